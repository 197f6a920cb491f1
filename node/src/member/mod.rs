//! All that a node decides, as a function of its inputs and their times. It touches no socket and no clock.

mod input;
mod journal;
mod timers;
mod translate;

use std::time::Duration;

use bytes::{Bytes, BytesMut};
pub(crate) use input::Input;
use journal::Journal;
use tickline_history::{Closing, Kind, Label, ResetCause, TrueTime};
use tickline_proto::resync::{Relay, Resync};
use tickline_proto::workload::Workload;
use tickline_proto::{Effect, Labelled, NodeId, PhysicalTime, Process, Received, Recipients, Timestamp};
use timers::{TimerQueue, TimerTask, time_after};

use tickline_timing::ClientPool;

use crate::control::{self, PhoneCall, Status, Storage};
use crate::error::Error;

use crate::recorder::Recorder;
use crate::session::{Session, Sessions};
use crate::wire::{Body, Envelope};

/// What leaves by some other way than a session, and so may be lost.
pub(crate) enum Output {
    Datagram(NodeId, Bytes),
    Phone(PhoneCall),
}

/// Call [`handle`](Self::handle) with each input, and with `Input::Turn` after each batch of them and at
/// [`next_turn`](Self::next_turn). Nothing may be sent between an input and the turn after it.
pub(crate) struct Member<W: Workload> {
    setup: control::NodeSettings,
    process: Process<W::Message>,
    workload: W,
    resync: Resync,
    clients: ClientPool,
    timers: TimerQueue,
    recorder: Recorder,
    journal: Option<Journal>,
    sessions: Sessions,
    pub(crate) outputs: Vec<Output>,
    outgoing: BytesMut,
    now: TrueTime,
    started: bool,
    history_full: bool,
}

impl<W: Workload> Member<W> {
    /// Replays the journal, if there is one.
    pub(crate) fn open(
        setup: control::NodeSettings,
        storage: &Storage,
        workload: W,
        sessions: Sessions,
    ) -> Result<Self, Error> {
        let mut member = Self {
            process: Process::new(setup.me, setup.nodes, setup.clocks.kind, setup.clocks.tie_break),
            workload,
            resync: Resync::new(setup.me),
            clients: ClientPool::new(setup.load, time_after(TrueTime(0), setup.duration)),
            timers: initial_timers(&setup),
            recorder: Recorder::open(&setup, storage)?,
            journal: None,
            sessions,
            outputs: Vec::new(),
            outgoing: BytesMut::new(),
            now: TrueTime(0),
            started: false,
            history_full: false,
            setup,
        };
        if storage.journal {
            std::fs::create_dir_all(&storage.scratch).map_err(Error::Journal)?;
            let journal = Journal::open(&storage.scratch.join("journal"), |now, input| {
                member.handle(now, input).map(|()| member.outputs.clear())
            })?;
            member.journal = Some(journal);
        }
        Ok(member)
    }

    pub(crate) fn handle(&mut self, now: TrueTime, input: Input) -> Result<(), Error> {
        if let Some(journal) = &mut self.journal {
            journal.append(now, &input)?;
        }
        self.now = self.now.max(now);
        self.read_oscillator();
        if !std::mem::replace(&mut self.started, true) {
            self.workload.start(&mut self.process);
            self.apply_effects(0)?;
        }
        match input {
            Input::Frame(from, frame) => {
                let is_new =
                    self.sessions[from.index()].borrow_mut().handle_frame(&frame, self.setup.ordered);
                if is_new.map_err(|why| Error::Peer(from, why))? {
                    self.receive(from, &frame.payload)
                } else {
                    Ok(())
                }
            }
            Input::Datagram(from, payload) => self.receive(from, &payload),
            Input::Phone(PhoneCall { after, stamp, arrives_ns, .. }) => {
                self.timers.once(TrueTime(arrives_ns), TimerTask::Phone { after, stamp });
                Ok(())
            }
            Input::Turn => self.turn(),
        }
    }

    pub(crate) fn next_turn(&self) -> Option<TrueTime> {
        let load_end = (!self.clients.has_ended()).then(|| self.load_end());
        [self.timers.next(), self.clients.next_due(self.now), load_end].into_iter().flatten().min()
    }

    pub(crate) fn status(&self) -> Status {
        let count = |count: fn(&Session) -> u64| {
            self.sessions.iter().map(|session| count(&session.borrow())).collect()
        };
        let (sent, received) = (count(Session::sent), count(Session::received));
        Status {
            busy: self.next_turn().is_some(),
            completed: self.recorder.completed,
            sent,
            received,
            ..Status::default()
        }
    }

    pub(crate) fn close(mut self, now: TrueTime) -> Result<(), Error> {
        self.recorder.close(Closing {
            at: now,
            never_started: self.clients.never_started(now),
            full: self.history_full,
        })
    }

    fn load_end(&self) -> TrueTime {
        time_after(TrueTime(0), self.setup.duration)
    }

    fn read_oscillator(&mut self) {
        self.process.advance(self.setup.clocks.oscillator.read(Duration::from_nanos(self.now.0)));
    }

    fn turn(&mut self) -> Result<(), Error> {
        while let Some(task) = self.timers.poll(self.now) {
            self.run(task)?;
        }
        self.workload.settle(&mut self.process);
        self.apply_effects(0)?;
        // A lone node's operations finish at once, so only the clients that are free now get to start.
        for _ in 0..self.clients.free() {
            let Some(due) = self.clients.next_due(self.now).filter(|due| *due <= self.now) else { break };
            let operation = self.process.next_operation();
            self.clients.start(operation.number);
            self.workload.handle_client(&mut self.process, operation);
            self.apply_effects(self.now.0 - due.0)?;
        }
        self.workload.settle(&mut self.process);
        self.workload.flush(&mut self.process);
        self.apply_effects(0)?;
        if !self.clients.has_ended()
            && (self.now >= self.load_end() || self.recorder.events >= self.setup.max_events)
        {
            self.history_full = self.now < self.load_end();
            self.clients.end();
            self.timers.stop_repeating();
        }
        self.recorder.end_turn(self.now)
    }

    fn run(&mut self, task: TimerTask) -> Result<(), Error> {
        match task {
            TimerTask::Jump { by_ns } => {
                let before = self.process.physical_time();
                self.setup.clocks.oscillator.offset_ns += by_ns;
                self.read_oscillator();
                self.record_reset(before, ResetCause::Jump)?;
            }
            TimerTask::Forge(forging) => self.process.set_forging(forging),
            TimerTask::Sync => self.send_time(None)?,
            TimerTask::Resync { round } => {
                self.resync.join(round).map_or(Ok(()), |relay| self.send_time(Some(relay)))?
            }
            TimerTask::Period => self.workload.handle_period(&mut self.process),
            TimerTask::Operation(operation) => self.workload.handle_timer(&mut self.process, operation),
            TimerTask::Phone { after, stamp } => {
                self.workload.handle_phone(&mut self.process, after, stamp)?
            }
        }
        self.apply_effects(0)
    }

    fn receive(&mut self, from: NodeId, payload: &[u8]) -> Result<(), Error> {
        let broke = |why: &dyn std::fmt::Display| Error::Peer(from, why.to_string());
        let Envelope { sent, stamp, body } = postcard::from_bytes(payload).map_err(|error| broke(&error))?;
        let min_delay = self.setup.clocks.min_delays.get(from.index()).copied().unwrap_or_default();
        let before = self.process.physical_time();
        if let Body::Sync(reading) | Body::Resync(reading, _) = body {
            self.process.synchronize(reading, min_delay).map_err(|error| broke(&error))?;
        }
        let received = self.process.receive(stamp, min_delay).map_err(|error| broke(&error))?;
        self.record_reset(before, ResetCause::Message)?;
        self.recorder.note_received_stamp(stamp);
        self.recorder.record(self.now, received, &Kind::Recv { from: translate::node(from), sent })?;
        match body {
            Body::Workload(message) => {
                self.workload.handle_message(&mut self.process, Received { from, id: sent, stamp }, message)
            }
            Body::Resync(_, relay) => {
                self.resync.handle_relay(relay).try_for_each(|relay| self.send_time(Some(relay)))?
            }
            Body::Sync(_) => {}
        }
        self.apply_effects(0)
    }

    fn record_reset(&mut self, before: PhysicalTime, cause: ResetCause) -> Result<(), Error> {
        let after = self.process.physical_time();
        if after == before {
            return Ok(());
        }
        self.recorder.record_reset(self.now, before, after, cause)
    }

    /// IR2'(a): sends the physical time over each outgoing arc.
    fn send_time(&mut self, relay: Option<Relay>) -> Result<(), Error> {
        let neighbours = &self.setup.clocks.neighbours;
        let sends = if !neighbours.is_empty() && neighbours.len() + 1 == usize::from(self.setup.nodes) {
            vec![Recipients::AllOthers]
        } else {
            neighbours.iter().copied().map(Recipients::One).collect()
        };
        for to in sends {
            let stamp = self.process.tick();
            let reading = self.process.physical_time();
            self.send(stamp, to, relay.map_or(Body::Sync(reading), |relay| Body::Resync(reading, relay)))?;
        }
        Ok(())
    }

    fn send(&mut self, stamp: Timestamp, to: Recipients, body: Body<W::Message>) -> Result<(), Error> {
        let label = match &body {
            Body::Workload(message) => translate::label(message.label()),
            Body::Sync(_) => Label::Sync,
            Body::Resync(_, relay) => {
                Label::Resync { round: relay.round, origin: translate::node(relay.origin) }
            }
        };
        let (named, peers) = match to {
            Recipients::One(peer) => (Some(translate::node(peer)), peer.0..peer.0.saturating_add(1)),
            Recipients::AllOthers => (None, 0..self.setup.nodes),
        };
        let sent = self.recorder.record(self.now, stamp, &Kind::Send { to: named, label })?;
        let payload = Envelope { sent, stamp, body }.encode(&mut self.outgoing)?;
        for peer in peers.map(NodeId).filter(|peer| *peer != self.setup.me) {
            let session = self
                .sessions
                .get(peer.index())
                .ok_or_else(|| Error::Peer(peer, "it does not exist".into()))?;
            // A retransmitted reading would be stale, and the next period brings a fresh one.
            if label == Label::Sync {
                self.outputs.push(Output::Datagram(peer, payload.clone()));
            } else if !session.borrow_mut().push(payload.clone()) {
                return Err(Error::Backlog(peer));
            }
        }
        Ok(())
    }

    /// `late_ns` is how long after it was due the client's operation that caused these effects began.
    fn apply_effects(&mut self, late_ns: u64) -> Result<(), Error> {
        while let Some(effect) = self.process.poll_effect() {
            match effect {
                Effect::Send { stamp, to, message } => self.send(stamp, to, Body::Workload(message))?,
                Effect::Record { stamp, event } => {
                    self.recorder.record(self.now, stamp, &translate::event(event, late_ns))?;
                }
                Effect::Wake { after: wait, operation } => {
                    self.timers.once(time_after(self.now, wait), TimerTask::Operation(operation))
                }
                Effect::Repeat { first, period } => {
                    self.timers.repeat(time_after(TrueTime(0), first), period, TimerTask::Period)
                }
                Effect::Free(operation) => self.clients.finish(operation.number),
                Effect::Phone { to, after: operation, stamp, delay } => {
                    let call =
                        PhoneCall { to, after: operation, stamp, arrives_ns: time_after(self.now, delay).0 };
                    self.outputs.push(Output::Phone(call));
                }
            }
        }
        Ok(())
    }
}

fn initial_timers(setup: &control::NodeSettings) -> TimerQueue {
    let mut timers = TimerQueue::default();
    let at = |time| time_after(TrueTime(0), time);
    if let Some(period) = setup.clocks.sync_period {
        // Nodes take turns, since a burst from all at once would add to the unpredictable delay.
        timers.repeat(at(period / u32::from(setup.nodes) * u32::from(setup.me.0)), period, TimerTask::Sync);
    }
    for (round, time) in (0..).zip(&setup.clocks.resync_at) {
        timers.once(at(*time), TimerTask::Resync { round });
    }
    for &(time, by_ns) in &setup.clocks.jumps {
        timers.once(at(time), TimerTask::Jump { by_ns });
    }
    for &(from, until) in &setup.forging {
        timers.once(at(from), TimerTask::Forge(true));
        timers.once(at(until), TimerTask::Forge(false));
    }
    timers
}
