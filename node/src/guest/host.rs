//! What a node does for a user's program: starts it, carries its messages, and records what happens.

use std::collections::BTreeSet;
use std::rc::Rc;

use serde_json::{Value, json};
use tickline_history::{Closing, Fate, Kind, Label, NodeLog, TrueTime};
use tickline_proto::{NodeId, Timestamp};

use super::clients::Clients;
use super::fragments::{Assembler, Message};
use super::process::{Heard, Launcher, MOST_LINE_BYTES, Mouthpiece};
use super::starting::{Awaited, LOOK_EVERY, Starting};
use crate::control::{Guest, Member, Report, Status, Storage};
use crate::error::Error;
use crate::recorder::Recorder;
use crate::stdio::report;
use crate::time::monotonic_ns;
use crate::transport::Transport;

/// Of requests and answers, kept or passed to another node.
const MOST_CLIENT_BYTES: usize = 256 << 20;
const MOST_WARNINGS: usize = 4;
/// Maelstrom's code for "not supported".
const NOT_SUPPORTED: u32 = 10;

pub(super) struct Host<'a> {
    member: &'a Member,
    guest: &'a Guest,
    launcher: Launcher,
    recorder: Recorder,
    /// Absent for a program that does its own networking.
    pub(super) transport: Option<Rc<Transport>>,
    assembler: Assembler,
    /// The program's input, or its adapter's.
    mouthpiece: Option<Mouthpiece>,
    clients: Option<Clients>,
    epoch_ns: Option<u64>,
    /// A message from a node that heard of the start sooner. Its receipt has no time until this node hears too.
    early: Option<(NodeId, Message)>,
    /// Until it is ready.
    starting: Option<Starting>,
    has_exited: bool,
    /// A Lamport clock of the node's own, which the program never sees.
    clock: u64,
    latest: TrueTime,
    client_bytes: usize,
    warnings: BTreeSet<String>,
}

impl<'a> Host<'a> {
    pub(super) fn open(
        member: &'a Member,
        guest: &'a Guest,
        storage: &Storage,
        launcher: Launcher,
    ) -> Result<Self, Error> {
        std::fs::create_dir_all(&guest.data)
            .map_err(|error| Error::Guest(format!("cannot make {}: {error}", guest.data.display())))?;
        let earlier = storage
            .resume
            .then(|| NodeLog::read(&storage.history))
            .transpose()
            .map_err(Error::History)?
            .map(|log| log.events)
            .unwrap_or_default();
        let mut clients =
            guest.clients.clone().map(|(asking, timeout)| Clients::new(member, asking, timeout));
        if let Some(clients) = &mut clients {
            clients.recall(earlier.iter().map(|event| &event.kind));
        }
        // A program keeps state of its own, which may outlive a crash and be seen by other nodes' clients.
        let mut recorder = Recorder::open(member, storage)?.unbuffered();
        earlier
            .iter()
            .try_for_each(|event| recorder.record(event.at, Timestamp(event.clock), &event.kind).map(drop))?;
        let (latest, clock) = earlier.last().map(|event| (event.at, event.clock)).unwrap_or_default();

        Ok(Self {
            member,
            guest,
            launcher,
            recorder,
            transport: None,
            assembler: Assembler::default(),
            mouthpiece: None,
            clients,
            epoch_ns: None,
            early: None,
            starting: None,
            has_exited: false,
            clock,
            latest,
            client_bytes: 0,
            warnings: BTreeSet::new(),
        })
    }

    /// Zero until the run begins.
    fn now(&self) -> TrueTime {
        self.latest.max(TrueTime(self.epoch_ns.map_or(0, |epoch_ns| monotonic_ns().saturating_sub(epoch_ns))))
    }

    fn count_client_bytes(&mut self, bytes: usize) -> Result<(), Error> {
        self.client_bytes += bytes;
        if self.client_bytes > MOST_CLIENT_BYTES {
            let megabytes = MOST_CLIENT_BYTES >> 20;
            return Err(Error::Guest(format!("it floods its clients, past the limit of {megabytes} MB")));
        }
        Ok(())
    }

    fn record(&mut self, kind: &Kind) -> Result<u32, Error> {
        if let Kind::Ask { body, .. } | Kind::Answer { body, .. } = kind {
            self.count_client_bytes(body.len())?;
        }
        if self.recorder.events >= self.member.most_events {
            let events = self.member.most_events;
            return Err(Error::Guest(format!("the program floods: it passed the limit of {events} events")));
        }
        self.clock += 1;
        self.latest = self.now();
        let number = self.recorder.record(self.latest, Timestamp(self.clock), kind)?;
        // Before any effect of the event can be seen, in case this node dies.
        self.recorder.end_turn(self.latest).map(|()| number)
    }

    pub(super) fn start(&mut self) -> Result<(), Error> {
        self.mouthpiece = self.launcher.start("program", &self.guest.command, self.guest.speaks)?;
        self.starting = Some(Starting::new(self.guest.patience));
        match &self.guest.probe {
            Some(probe) => self.launcher.probe(probe),
            None => self.handle_heard(Heard::Ready),
        }
    }

    pub(super) fn is_ready(&self) -> bool {
        self.starting.is_none()
    }

    fn introduce(&mut self) {
        let Some(message) = self.clients.as_ref().and_then(Clients::introduction) else {
            self.starting = None;
            return;
        };
        self.say(&message);
        if let Some(starting) = &mut self.starting {
            starting.awaited = Awaited::Answer(message["body"]["type"].clone());
        }
    }

    fn say(&self, message: &Value) {
        if let Some(mouthpiece) = &self.mouthpiece {
            mouthpiece.say(message.to_string().into());
        }
    }

    pub(super) fn handle_heard(&mut self, heard: Heard) -> Result<(), Error> {
        match heard {
            Heard::Line(line) => self.handle_line(line.trim_ascii()),
            Heard::Ready => {
                if let Some(adapter) = &self.guest.adapter {
                    self.mouthpiece = self.launcher.start("adapter", adapter, true)?;
                }
                self.introduce();
                Ok(())
            }
            Heard::Exited(_, Ok(status)) if self.clients.is_none() && self.is_ready() => {
                self.has_exited = true;
                let fate = if status.success() { Fate::Succeeded } else { Fate::Failed };
                self.record(&Kind::Exit { fate, how: format!("ended with {status}").into() }).map(drop)
            }
            Heard::Exited(role, Ok(status)) => Err(Error::Guest(format!("the {role} exited ({status})"))),
            Heard::Exited(role, Err(error)) => Err(Error::Guest(format!("cannot run the {role}: {error}"))),
        }
    }

    fn handle_line(&mut self, line: &[u8]) -> Result<(), Error> {
        let refused = |why: &str| {
            Error::Guest(format!(
                "the program printed {:?}: {why}",
                String::from_utf8_lossy(&line[..line.len().min(200)])
            ))
        };
        if line.is_empty() {
            return Ok(());
        } else if line.len() > MOST_LINE_BYTES {
            return Err(refused(&format!(
                "the line is longer than the limit of {} MB",
                MOST_LINE_BYTES >> 20
            )));
        }
        let message: Value = serde_json::from_slice(line).map_err(|_| {
            refused("that is not JSON; write each message on one line, and log to standard error")
        })?;
        let (Some(dest), true) = (message["dest"].as_str(), message["body"].is_object()) else {
            return Err(refused("a message needs `dest` and `body`"));
        };
        let number = |prefix| dest.strip_prefix(prefix).and_then(|number: &str| number.parse::<u64>().ok());
        let nodes = u64::from(self.member.nodes);
        let node = |number: u64| NodeId((number % nodes) as u16);
        match (number('c').map(node), number('n').filter(|number| *number < nodes).map(node)) {
            (Some(home), _) if home == self.member.me => self
                .handle_reply(&message)
                .map_err(|error| if let Error::Guest(why) = error { refused(&why) } else { error }),
            // Clients are not behind the shim: delaying them would hide anomalies.
            (Some(to), _) => {
                self.count_client_bytes(line.len())?;
                report(&Report::Reply { to, message });
                Ok(())
            }
            (_, Some(to)) if to == self.member.me => {
                self.say(&message);
                Ok(())
            }
            (_, Some(to)) if self.transport.is_some() => self.send(to, &message, line),
            _ => {
                self.refuse(dest, &message);
                Ok(())
            }
        }
    }

    fn send(&mut self, to: NodeId, message: &Value, line: &[u8]) -> Result<(), Error> {
        let label = Label::Program(message["body"]["type"].as_str().unwrap_or("message").into());
        let sent = self.record(&Kind::Send { to: Some(tickline_history::NodeId(to.0)), label })?;
        let whole = Message {
            sent,
            stamp: Timestamp(self.clock),
            is_after_start: self.epoch_ns.is_some(),
            line: line.into(),
        };
        if let Some(transport) = &self.transport {
            whole.split().for_each(|fragment| transport.send_datagram(to, fragment));
        }
        Ok(())
    }

    fn warn(&mut self, text: String) {
        if self.warnings.len() < MOST_WARNINGS && self.warnings.insert(text.clone()) {
            report(&Report::Warning(text));
        }
    }

    fn refuse(&mut self, dest: &str, message: &Value) {
        let text = format!(
            "\"{}\" is not supported: tickline has no such node or service",
            dest.chars().take(40).collect::<String>()
        );
        self.warn(text.clone());
        // Answering a message that asks for no answer could start an endless exchange of errors.
        if let Some(id) =
            message["body"].get("msg_id").filter(|_| message["body"].get("in_reply_to").is_none())
        {
            let body = json!({ "type": "error", "code": NOT_SUPPORTED, "text": text, "in_reply_to": id });
            self.say(&json!({ "src": dest, "dest": self.member.me.to_string(), "body": body }));
        }
    }

    pub(super) fn handle_reply(&mut self, message: &Value) -> Result<(), Error> {
        let Some(clients) = &mut self.clients else { return Ok(()) };
        if clients.handle_introduced(&message["body"]).map_err(Error::Guest)? {
            self.introduce();
            return Ok(());
        }
        match clients.handle_reply(message) {
            Ok(answer) => answer.map_or(Ok(()), |answer| self.record(&answer).map(drop)),
            Err(why) => {
                self.warn(format!("a message to a client was dropped: {why}"));
                Ok(())
            }
        }
    }

    pub(super) fn handle_start(&mut self, epoch_ns: u64) -> Result<(), Error> {
        self.epoch_ns = Some(epoch_ns);
        self.early.take().map_or(Ok(()), |(from, message)| self.receive(from, message))
    }

    pub(super) fn takes_datagrams(&self) -> bool {
        self.early.is_none()
    }

    pub(super) fn handle_datagram(&mut self, from: NodeId, datagram: &[u8]) -> Result<(), Error> {
        match self.assembler.add(from, datagram) {
            Some(message) if message.is_after_start && self.epoch_ns.is_none() => {
                self.early = Some((from, message))
            }
            Some(message) => self.receive(from, message)?,
            None => {}
        }
        Ok(())
    }

    fn receive(&mut self, from: NodeId, Message { sent, stamp, line, .. }: Message) -> Result<(), Error> {
        self.clock = self.clock.max(stamp.0.min(u64::MAX / 2));
        self.record(&Kind::Recv { from: tickline_history::NodeId(from.0), sent })?;
        if let Some(mouthpiece) = &self.mouthpiece {
            mouthpiece.say(line);
        }
        Ok(())
    }

    /// Does what is due, and says when there will be more, on `CLOCK_MONOTONIC`.
    pub(super) fn turn(&mut self) -> Result<Option<u64>, Error> {
        if let Some(starting) = &mut self.starting {
            starting.look()?;
            return Ok(Some(monotonic_ns() + LOOK_EVERY.as_nanos() as u64));
        }
        let (Some(epoch_ns), now) = (self.epoch_ns, self.now()) else { return Ok(None) };
        while let Some((event, message)) = self.clients.as_mut().and_then(|clients| clients.poll(now)) {
            self.record(&event)?;
            if let Some(message) = &message {
                self.say(message);
            }
        }
        Ok(self
            .clients
            .as_ref()
            .and_then(|clients| clients.next_poll(now))
            .map(|at| epoch_ns.saturating_add(at.0)))
    }

    pub(super) fn status(&self) -> Status {
        let status = self.clients.as_ref().map(Clients::status).unwrap_or_default();
        let busy = status.busy || !self.is_ready() || (self.guest.must_exit && !self.has_exited);
        Status { busy, completed: self.recorder.completed, ..status }
    }

    pub(super) fn close(mut self) -> Result<(), Error> {
        if self.clients.is_none() && !self.has_exited && self.epoch_ns.is_some() {
            let fate = if self.guest.must_exit || !self.is_ready() { Fate::Overdue } else { Fate::Running };
            self.record(&Kind::Exit {
                fate,
                how: if self.is_ready() {
                    "was still running at the end"
                } else {
                    "was not ready again by the end"
                }
                .into(),
            })?;
        }
        let at = self.now();
        let never_started = self.clients.as_ref().map_or(0, |clients| clients.never_started(at));
        self.recorder.close(Closing { at, never_started, full: false })?;
        match self.starting.filter(|_| self.clients.is_some() && self.epoch_ns.is_some()) {
            Some(Starting { awaited, .. }) => Err(Error::Guest(format!(
                "after its restart, the program had yet to {awaited} when the run ended"
            ))),
            None => Ok(()),
        }
    }
}
