//! All that a built-in node decides, as a function of its inputs and their times. It touches no socket and no clock.

mod input;
mod journal;
mod timers;
mod translate;

use std::fmt::Display;
use std::fs;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tickline_history::{Closing, Kind, Label, ResetCause, TrueTime};
use tickline_proto::resync::{Relay, Resync};
use tickline_proto::workload::Workload;
use tickline_proto::{Effect, Labelled, NodeId, PhysicalTime, Process, Received, Recipients, Timestamp};
use tickline_timing::ClientPool;

pub(crate) use self::input::Input;
use self::journal::Journal;
use self::timers::{TimerQueue, TimerTask, time_after};
use crate::control::{NodeSettings, PhoneCall, Status, Storage};
use crate::error::Error;
use crate::recorder::Recorder;
use crate::session::{Session, Sessions};
use crate::wire::{Body, Envelope, Frame};

/// A message that does not travel in a session, and so may be lost.
pub(crate) enum Output {
    Datagram(NodeId, Bytes),
    Phone(PhoneCall),
}

/// One node's algorithms, clocks, clients and history.
///
/// Call [`handle`](Self::handle) with each input, and with `Input::Turn` after each batch of them and at
/// [`next_turn`](Self::next_turn). Nothing may be sent between an input and the turn after it.
pub(crate) struct Member<W: Workload> {
    settings: NodeSettings,
    process: Process<W::Message>,
    workload: W,
    resync: Resync,
    clients: ClientPool,
    timers: TimerQueue,
    recorder: Recorder,
    journal: Option<Journal>,
    sessions: Sessions,
    /// The caller takes these and sends them after each turn.
    pub(crate) outputs: Vec<Output>,
    /// The allocation that outgoing payloads are cut from.
    encode_buffer: BytesMut,
    /// The latest time that any input has had.
    now: TrueTime,
    has_started: bool,
    /// Whether the load ended early because the history reached its limit.
    is_history_full: bool,
}

impl<W: Workload> Member<W> {
    /// Opens the history, and replays the journal if there is one.
    pub(crate) fn open(
        settings: NodeSettings,
        storage: &Storage,
        workload: W,
        sessions: Sessions,
    ) -> Result<Self, Error> {
        let mut member = Self {
            process: Process::new(
                settings.me,
                settings.nodes,
                settings.clocks.kind,
                settings.clocks.tie_break,
            ),
            workload,
            resync: Resync::new(settings.me),
            clients: ClientPool::new(settings.load, time_after(TrueTime(0), settings.duration)),
            timers: initial_timers(&settings),
            recorder: Recorder::open(&settings, storage)?,
            journal: None,
            sessions,
            outputs: Vec::new(),
            encode_buffer: BytesMut::new(),
            now: TrueTime(0),
            has_started: false,
            is_history_full: false,
            settings,
        };
        if storage.journal {
            fs::create_dir_all(&storage.scratch).map_err(Error::Journal)?;
            let journal = Journal::open(&storage.scratch.join("journal"), |now, input| {
                member.handle(now, input)?;
                // These outputs were sent or lost before the kill, and must not be sent again.
                member.outputs.clear();
                Ok(())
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
        if !self.has_started {
            self.has_started = true;
            self.workload.start(&mut self.process);
            self.apply_effects(0)?;
        }
        match input {
            Input::Frame(from, frame) => self.handle_frame(from, &frame),
            Input::Datagram(from, payload) => self.receive(from, &payload),
            Input::Phone(PhoneCall { after, stamp, arrives_ns, .. }) => {
                self.timers.once(TrueTime(arrives_ns), TimerTask::Phone { after, stamp });
                Ok(())
            }
            Input::Turn => self.turn(),
        }
    }

    /// When the member next has something to do, unless an input comes first.
    pub(crate) fn next_turn(&self) -> Option<TrueTime> {
        let load_end = if self.clients.has_ended() { None } else { Some(self.load_end()) };
        [self.timers.next_due(), self.clients.next_due(self.now), load_end].into_iter().flatten().min()
    }

    pub(crate) fn status(&self) -> Status {
        Status {
            busy: self.next_turn().is_some(),
            completed: self.recorder.completed,
            sent: self.count_by_peer(Session::sent),
            received: self.count_by_peer(Session::received),
            ..Status::default()
        }
    }

    fn count_by_peer(&self, count: fn(&Session) -> u64) -> Vec<u64> {
        self.sessions.iter().map(|session| count(&session.borrow())).collect()
    }

    pub(crate) fn close(mut self, now: TrueTime) -> Result<(), Error> {
        let never_started = self.clients.never_started(now);
        self.recorder.close(Closing { at: now, never_started, full: self.is_history_full })
    }

    fn load_end(&self) -> TrueTime {
        time_after(TrueTime(0), self.settings.duration)
    }

    /// Brings the physical clock up to `self.now`.
    fn read_oscillator(&mut self) {
        let reading = self.settings.clocks.oscillator.read(Duration::from_nanos(self.now.0));
        self.process.advance(reading);
    }

    fn turn(&mut self) -> Result<(), Error> {
        while let Some(task) = self.timers.poll(self.now) {
            self.run_timer(task)?;
        }
        self.workload.settle(&mut self.process);
        self.apply_effects(0)?;
        self.start_due_operations()?;
        self.workload.settle(&mut self.process);
        self.workload.flush(&mut self.process);
        self.apply_effects(0)?;
        self.end_load_if_over();
        self.recorder.end_turn(self.now)
    }

    fn start_due_operations(&mut self) -> Result<(), Error> {
        // A lone node's operations finish at once and free their clients, so the loop needs this bound to end.
        for _ in 0..self.clients.free() {
            let Some(due) = self.clients.next_due(self.now) else { break };
            if due > self.now {
                break;
            }
            let operation = self.process.next_operation();
            self.clients.start(operation.number);
            self.workload.handle_client(&mut self.process, operation);
            self.apply_effects(self.now.0 - due.0)?;
        }
        Ok(())
    }

    /// Ends the load once its time is up or the history is full.
    fn end_load_if_over(&mut self) {
        if self.clients.has_ended() {
            return;
        }
        let is_time_up = self.now >= self.load_end();
        if is_time_up || self.recorder.events >= self.settings.max_events {
            self.is_history_full = !is_time_up;
            self.clients.end();
            self.timers.cancel_repeating();
        }
    }

    fn run_timer(&mut self, task: TimerTask) -> Result<(), Error> {
        match task {
            TimerTask::Jump { by_ns } => {
                let before = self.process.physical_time();
                self.settings.clocks.oscillator.offset_ns += by_ns;
                self.read_oscillator();
                self.record_reset(before, ResetCause::Jump)?;
            }
            TimerTask::Forge(forging) => self.process.set_forging(forging),
            TimerTask::Sync => self.send_clock_reading(None)?,
            TimerTask::Resync { round } => {
                if let Some(relay) = self.resync.join(round) {
                    self.send_clock_reading(Some(relay))?;
                }
            }
            TimerTask::Period => self.workload.handle_period(&mut self.process),
            TimerTask::Operation(operation) => self.workload.handle_timer(&mut self.process, operation),
            TimerTask::Phone { after, stamp } => {
                self.workload.handle_phone(&mut self.process, after, stamp)?
            }
        }
        self.apply_effects(0)
    }

    fn handle_frame(&mut self, from: NodeId, frame: &Frame) -> Result<(), Error> {
        let is_new = self.sessions[from.index()]
            .borrow_mut()
            .handle_frame(frame, self.settings.ordered)
            .map_err(|why| Error::Peer(from, why))?;
        if is_new {
            self.receive(from, &frame.payload)?;
        }
        Ok(())
    }

    /// Advances the clocks for a peer's message, records its receipt, and acts on it.
    fn receive(&mut self, from: NodeId, payload: &[u8]) -> Result<(), Error> {
        let peer_error = |why: &dyn Display| Error::Peer(from, why.to_string());
        let Envelope { sent, stamp, body } =
            postcard::from_bytes(payload).map_err(|error| peer_error(&error))?;
        let min_delay = self.settings.clocks.min_delays.get(from.index()).copied().unwrap_or_default();
        let before = self.process.physical_time();
        if let Body::Sync(reading) | Body::Resync(reading, _) = body {
            self.process.synchronize(reading, min_delay).map_err(|error| peer_error(&error))?;
        }
        let receipt_stamp = self.process.receive(stamp, min_delay).map_err(|error| peer_error(&error))?;
        self.record_reset(before, ResetCause::Message)?;
        self.recorder.note_received_stamp(stamp);
        self.recorder.record(self.now, receipt_stamp, &Kind::Recv { from: translate::node(from), sent })?;
        match body {
            Body::Workload(message) => {
                self.workload.handle_message(&mut self.process, Received { from, id: sent, stamp }, message)
            }
            Body::Resync(_, relay) => {
                for onward in self.resync.handle_relay(relay) {
                    self.send_clock_reading(Some(onward))?;
                }
            }
            Body::Sync(_) => {}
        }
        self.apply_effects(0)
    }

    /// Records a reset of the physical clock, if the clock no longer reads `before`.
    fn record_reset(&mut self, before: PhysicalTime, cause: ResetCause) -> Result<(), Error> {
        let after = self.process.physical_time();
        if after == before {
            return Ok(());
        }
        self.recorder.record_reset(self.now, before, after, cause)
    }

    /// Sends the physical clock's reading to each neighbour, which is rule IR2'(a) of Lamport's paper. With a
    /// `relay`, the messages belong to a round of rapid resynchronization.
    fn send_clock_reading(&mut self, relay: Option<Relay>) -> Result<(), Error> {
        let neighbours = &self.settings.clocks.neighbours;
        let reaches_all = !neighbours.is_empty() && neighbours.len() + 1 == usize::from(self.settings.nodes);
        let recipients = if reaches_all {
            vec![Recipients::AllOthers]
        } else {
            neighbours.iter().copied().map(Recipients::One).collect()
        };
        for to in recipients {
            let stamp = self.process.tick();
            let reading = self.process.physical_time();
            let body = match relay {
                Some(relay) => Body::Resync(reading, relay),
                None => Body::Sync(reading),
            };
            self.send(stamp, to, body)?;
        }
        Ok(())
    }

    /// Records one send event, and queues its message for each recipient.
    fn send(&mut self, stamp: Timestamp, to: Recipients, body: Body<W::Message>) -> Result<(), Error> {
        let label = match &body {
            Body::Workload(message) => translate::label(message.label()),
            Body::Sync(_) => Label::Sync,
            Body::Resync(_, relay) => {
                Label::Resync { round: relay.round, origin: translate::node(relay.origin) }
            }
        };
        let sole_recipient = match to {
            Recipients::One(peer) => Some(translate::node(peer)),
            Recipients::AllOthers => None,
        };
        let peers = match to {
            Recipients::One(peer) => peer.0..peer.0.saturating_add(1),
            Recipients::AllOthers => 0..self.settings.nodes,
        };
        let sent = self.recorder.record(self.now, stamp, &Kind::Send { to: sole_recipient, label })?;
        let payload = Envelope { sent, stamp, body }.encode(&mut self.encode_buffer)?;
        for peer in peers.map(NodeId).filter(|peer| *peer != self.settings.me) {
            let Some(session) = self.sessions.get(peer.index()) else {
                return Err(Error::Peer(peer, "it does not exist".into()));
            };
            // A periodic reading goes as a datagram: it would be stale if it were retransmitted, and the next period
            // brings a fresh one.
            if label == Label::Sync {
                self.outputs.push(Output::Datagram(peer, payload.clone()));
            } else if !session.borrow_mut().push(payload.clone()) {
                return Err(Error::Backlog(peer));
            }
        }
        Ok(())
    }

    /// Does all that the algorithms have asked for. If the start of a client's operation caused the effects,
    /// `late_ns` is how long after its due time the operation began. Otherwise it is zero.
    fn apply_effects(&mut self, late_ns: u64) -> Result<(), Error> {
        while let Some(effect) = self.process.poll_effect() {
            match effect {
                Effect::Send { stamp, to, message } => self.send(stamp, to, Body::Workload(message))?,
                Effect::Record { stamp, event } => {
                    self.recorder.record(self.now, stamp, &translate::event(event, late_ns))?;
                }
                Effect::Wake { after, operation } => {
                    self.timers.once(time_after(self.now, after), TimerTask::Operation(operation))
                }
                Effect::Repeat { first, period } => {
                    self.timers.repeat(time_after(TrueTime(0), first), period, TimerTask::Period)
                }
                Effect::Free(operation) => self.clients.finish(operation.number),
                Effect::Phone { to, after, stamp, delay } => {
                    let arrives_ns = time_after(self.now, delay).0;
                    self.outputs.push(Output::Phone(PhoneCall { to, after, stamp, arrives_ns }));
                }
            }
        }
        Ok(())
    }
}

/// The timers that the settings call for: those of clock synchronization, and those of the node's own faults.
fn initial_timers(settings: &NodeSettings) -> TimerQueue {
    let mut timers = TimerQueue::default();
    let at = |time| time_after(TrueTime(0), time);
    if let Some(period) = settings.clocks.sync_period {
        // Nodes take turns, since a burst from all at once would add to the unpredictable delay.
        let offset = period / u32::from(settings.nodes) * u32::from(settings.me.0);
        timers.repeat(at(offset), period, TimerTask::Sync);
    }
    for (round, time) in (0..).zip(&settings.clocks.resync_at) {
        timers.once(at(*time), TimerTask::Resync { round });
    }
    for &(time, by_ns) in &settings.clocks.jumps {
        timers.once(at(time), TimerTask::Jump { by_ns });
    }
    for &(from, until) in &settings.forging {
        timers.once(at(from), TimerTask::Forge(true));
        timers.once(at(until), TimerTask::Forge(false));
    }
    timers
}
