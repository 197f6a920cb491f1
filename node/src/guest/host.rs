//! What a node does for a user's program: starts it, carries its messages, and records what happens.

use std::collections::BTreeSet;
use std::io;
use std::process::ExitStatus;

use serde_json::{Value, json};
use tickline_history::{Fate, Kind, Label, NodeLog, TrueTime};
use tickline_proto::NodeId;

use super::clients::Clients;
use super::envelope::{Destination, Envelope, MessageIds, is_cut_short};
use super::event_log::{EventLog, Recorded};
use super::inbox::Inbox;
use super::output::ProcessLog;
use super::process::{Heard, Launcher, MOST_LINE_BYTES, Role};
use super::shim::ShimChannel;
use super::starting::{Awaited, LOOK_EVERY, Starting};
use super::stdin::ProgramStdin;
use crate::control::{Delivery, Guest, Member, MessageReport, ProgramMessage, Report, Status, Storage};
use crate::error::Error;
use crate::stdio::report;
use crate::time::monotonic_ns;

const MOST_WARNINGS: usize = 4;
/// Maelstrom's code for "not supported".
const NOT_SUPPORTED: u32 = 10;
/// A program with no clients is left running this long after a restart, so that a crash on recovery is seen.
const RESTART_WATCH_NS: u64 = 1_000_000_000;
/// How soon to look again whether a program with a full input has read some of it.
const RETRY_DELIVERY_NS: u64 = 1_000_000;

pub(super) struct Host<'a> {
    member: &'a Member,
    guest: &'a Guest,
    launcher: Launcher,
    log: EventLog,
    shim: ShimChannel,
    inbox: Inbox,
    ids: MessageIds,
    /// The program's input, or its adapter's.
    stdin: Option<ProgramStdin>,
    clients: Option<Clients>,
    /// The latest time at which messages were waiting for the program to start.
    awake_since: TrueTime,
    /// Until it is ready.
    starting: Option<Starting>,
    started_at: Option<TrueTime>,
    has_exited: bool,
    warnings: BTreeSet<String>,
}

impl<'a> Host<'a> {
    pub(super) fn open(
        member: &'a Member,
        guest: &'a Guest,
        storage: &Storage,
        launcher: Launcher,
        shim: ShimChannel,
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
        Ok(Self {
            member,
            guest,
            launcher,
            log: EventLog::open(member, storage, &earlier)?,
            shim,
            inbox: Inbox::default(),
            ids: MessageIds::new(member.me, member.nodes, guest.restarts),
            stdin: None,
            clients,
            awake_since: TrueTime(0),
            starting: None,
            started_at: None,
            has_exited: false,

            warnings: BTreeSet::new(),
        })
    }

    pub(super) fn start(&mut self) -> Result<(), Error> {
        self.stdin = self.launcher.start(Role::Program, &self.guest.command, self.guest.speaks)?;
        self.started_at = Some(self.log.now());
        self.shim.tell(MessageReport::Up { now_ns: self.log.now().0 });
        self.starting = Some(Starting::new(self.guest.patience));
        match &self.guest.probe {
            Some(probe) => self.launcher.probe(probe),
            None => self.handle_heard(Heard::Ready),
        }
    }

    pub(super) fn is_ready(&self) -> bool {
        self.starting.is_none()
    }

    fn introduce(&mut self) -> Result<(), Error> {
        let Some(message) = self.clients.as_ref().and_then(Clients::introduction) else {
            self.starting = None;
            return Ok(());
        };
        if let Some(starting) = &mut self.starting {
            starting.awaited = Awaited::Answer(message["body"]["type"].clone());
        }
        self.say(message.to_string().as_bytes())
    }

    /// Gives the program a message that crosses no link.
    fn say(&mut self, line: &[u8]) -> Result<(), Error> {
        let message = self.ids.stamp(line).map_err(io::Error::from)?;
        self.stdin.as_ref().map_or(Ok(()), |stdin| stdin.write(message.get()))
    }

    pub(super) fn handle_heard(&mut self, heard: Heard) -> Result<(), Error> {
        match heard {
            // A program that dies while it prints leaves half a line, and its exit tells more than that would.
            Heard::Line(line) if line.len() <= MOST_LINE_BYTES && is_cut_short(&line) => Ok(()),
            Heard::Line(line) => self.handle_line(line.trim_ascii()),
            Heard::Ready | Heard::Exited(..) if self.has_exited => Ok(()),
            Heard::Ready => {
                if let Some(adapter) = &self.guest.adapter {
                    self.stdin = self.launcher.start(Role::Adapter, adapter, true)?;
                }
                self.introduce()
            }
            Heard::Exited(role, Ok(status), log) => self.handle_exit(role, status, &log),
            Heard::Exited(role, Err(error), _) => {
                Err(Error::Guest(format!("cannot run the {role}: {error}")))
            }
        }
    }

    /// An exit is the system's own failure, unless the program never got as far as being ready.
    fn handle_exit(&mut self, role: Role, status: ExitStatus, log: &ProcessLog) -> Result<(), Error> {
        if !self.is_ready() && self.guest.restarts == 0 {
            return Err(Error::Guest(format!("the {role} exited ({status})")));
        }
        self.has_exited = true;
        self.starting = None;
        self.stdin = None;
        if status.success() && self.clients.is_none() {
            return self.record_exit(Fate::Succeeded, &format!("ended with {status}"));
        }
        self.shim.tell(MessageReport::Down);
        let how = match role {
            Role::Program if self.clients.is_none() => format!("ended with {status}"),
            Role::Program => format!("ended unasked with {status}"),
            Role::Adapter | Role::Probe => format!("lost its {role}, which ended with {status}"),
        };
        self.record_exit(Fate::Failed, &[vec![how], log.last_lines()].concat().join("\n"))
    }

    fn record_exit(&mut self, fate: Fate, how: &str) -> Result<(), Error> {
        self.log.record(&Kind::Exit { fate, how: how.into() }).map(drop)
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
        let message = Envelope::parse(line).map_err(refused)?;
        let reply = || {
            serde_json::from_slice(line)
                .map_err(|error| refused(&format!("a client cannot read it: {error}")))
        };
        match Destination::parse(&message.dest, self.member.nodes) {
            Destination::Client(home) if home == self.member.me => self
                .handle_reply(&reply()?)
                .map_err(|error| if let Error::Guest(why) = error { refused(&why) } else { error }),
            // Clients are not behind the shim: delaying them would hide anomalies.
            Destination::Client(to) => {
                self.log.count_client_bytes(line.len())?;
                report(&Report::Reply { to, message: reply()? });
                Ok(())
            }
            Destination::Node(to) if to == self.member.me => self.say(line),
            Destination::Node(to) if self.guest.speaks => self.send(to, &message, line),
            Destination::Node(_) | Destination::Unknown => self.refuse(&message),
        }
    }

    fn send(&mut self, to: NodeId, message: &Envelope, printed: &[u8]) -> Result<(), Error> {
        let line = self.ids.stamp(printed).map_err(io::Error::from)?;
        let kind = message.body_field("type").unwrap_or_default();
        let label = Label::Program(kind.as_str().unwrap_or("message").into());
        let Recorded { number, at, stamp } =
            self.log.record(&Kind::Send { to: Some(tickline_history::NodeId(to.0)), label })?;
        let message = ProgramMessage { to, sent: number, stamp, sent_ns: at.0, bytes: printed.len(), line };
        self.shim.tell(MessageReport::Send(message.into()));
        Ok(())
    }

    fn warn(&mut self, text: String) {
        if self.warnings.len() < MOST_WARNINGS && self.warnings.insert(text.clone()) {
            report(&Report::Warning(text));
        }
    }

    fn refuse(&mut self, message: &Envelope) -> Result<(), Error> {
        let dest = &message.dest;
        let text = format!(
            "\"{}\" is not supported: tickline has no such node or service",
            dest.chars().take(40).collect::<String>()
        );
        self.warn(text.clone());
        // Answering a message that asks for no answer could start an endless exchange of errors.
        if let Some(id) = message.body_field("msg_id").filter(|_| message.body_field("in_reply_to").is_none())
        {
            let body = json!({ "type": "error", "code": NOT_SUPPORTED, "text": text, "in_reply_to": id });
            let error = json!({ "src": dest, "dest": self.member.me.to_string(), "body": body });
            self.say(error.to_string().as_bytes())?;
        }
        Ok(())
    }

    pub(super) fn handle_reply(&mut self, message: &Value) -> Result<(), Error> {
        let now = self.log.now();
        let Some(clients) = &mut self.clients else { return Ok(()) };
        if clients.handle_introduced(&message["body"]).map_err(Error::Guest)? {
            return self.introduce();
        }
        match clients.handle_reply(message, now) {
            Ok(answer) => answer.map_or(Ok(()), |answer| self.log.record(&answer).map(drop)),
            Err(why) => {
                self.warn(format!("a message to a client was dropped: {why}"));
                Ok(())
            }
        }
    }

    pub(super) fn handle_start(&mut self, epoch_ns: u64) {
        self.log.epoch_ns = Some(epoch_ns);
        self.inbox.handle_start(epoch_ns);
    }

    pub(super) fn handle_final_requests(&mut self, phase: usize) {
        self.clients.iter_mut().for_each(|clients| clients.begin_final_requests(phase));
    }

    pub(super) fn handle_delivery(&mut self, delivery: Delivery) {
        self.inbox.add(monotonic_ns(), delivery);
    }

    /// Gives the program the messages that are due, and says when there will be more.
    fn deliver(&mut self) -> Result<Option<u64>, Error> {
        if self.starting.as_ref().is_some_and(|starting| starting.holds_messages(self.guest.restarts > 0)) {
            self.awake_since = TrueTime(self.log.now().0 + LOOK_EVERY.as_nanos() as u64);
            return Ok(None);
        }
        let now_ns = monotonic_ns();
        let mut receipts = Vec::new();
        while self.stdin.as_ref().is_some_and(|stdin| !stdin.is_full())
            && let Some(Delivery { ticket, from, message, .. }) = self.inbox.take_due(now_ns)
        {
            self.log.hear(message.stamp);
            let receipt = self
                .log
                .record(&Kind::Recv { from: tickline_history::NodeId(from.0), sent: message.sent })?;
            self.stdin.as_ref().map_or(Ok(()), |stdin| stdin.write(message.line.get()))?;
            receipts.push((ticket, receipt.at.0));
        }
        if !receipts.is_empty() {
            self.shim.tell(MessageReport::Received { receipts, awake_since_ns: self.awake_since.0 });
        }
        Ok(self
            .inbox
            .next_due_ns()
            .map(|due_ns| if due_ns > now_ns { due_ns } else { now_ns + RETRY_DELIVERY_NS }))
    }

    /// Does what is due, and says when there will be more, on `CLOCK_MONOTONIC`.
    pub(super) fn turn(&mut self) -> Result<Option<u64>, Error> {
        if self.started_at.is_none() || self.has_exited {
            return Ok(None);
        }
        let delivery_ns = self.deliver()?;
        let other_ns = match &mut self.starting {
            Some(starting) => {
                match starting.look() {
                    Err(overdue) if self.guest.restarts == 0 => return Err(Error::Guest(overdue)),
                    // A fault that is still in force may be what holds it up, so the end of the drain decides.
                    Err(overdue) => self.warn(format!("after a restart of {}, {overdue}", self.member.me)),
                    Ok(()) => {}
                }
                Some(monotonic_ns() + LOOK_EVERY.as_nanos() as u64)
            }
            None => self.run_clients()?,
        };
        Ok(delivery_ns.into_iter().chain(other_ns).min())
    }

    fn run_clients(&mut self) -> Result<Option<u64>, Error> {
        let Some(epoch_ns) = self.log.epoch_ns else { return Ok(None) };
        let now = self.log.now();
        while let Some((event, message)) = self.clients.as_mut().and_then(|clients| clients.poll(now)) {
            self.log.record(&event)?;
            if let Some(message) = &message {
                self.say(message.to_string().as_bytes())?;
            }
        }
        let next = self.clients.as_ref().and_then(|clients| clients.next_poll(now));
        Ok(next.map(|at| epoch_ns.saturating_add(at.0)))
    }

    pub(super) fn status(&self) -> Status {
        let completed = self.log.completed();
        if self.has_exited {
            return Status { completed, is_down: true, ..Status::default() };
        }
        let status = self.clients.as_ref().map(|clients| clients.status(self.log.now())).unwrap_or_default();
        let is_fresh = self.started_at.is_some_and(|at| self.log.now().0 < at.0 + RESTART_WATCH_NS);
        let is_watched = self.clients.is_none() && self.guest.restarts > 0 && is_fresh;
        Status {
            busy: status.busy || !self.is_ready() || self.guest.must_exit || is_watched,
            completed,
            ..status
        }
    }

    /// The shim answers with a second `Stop`, once it has sent every message that is due.
    pub(super) fn ask_for_last_messages(&self) {
        self.shim.tell(MessageReport::Stopping { now_ns: self.log.now().0 });
    }

    pub(super) fn close(mut self) -> Result<(), Error> {
        self.deliver()?;
        if let Some(backlog) = self.stdin.as_ref().and_then(ProgramStdin::backlog_warning) {
            self.warn(format!("{}'s program {backlog}", self.member.me));
        }
        if !self.has_exited && self.log.epoch_ns.is_some() {
            let (fate, how) = match &self.starting {
                Some(Starting { awaited, .. }) => {
                    self.shim.tell(MessageReport::Down);
                    (Fate::Overdue, format!("was not ready again by the end: it had yet to {awaited}"))
                }
                None if self.guest.must_exit => (Fate::Overdue, "was still running at the end".into()),
                None => (Fate::Running, "was still running at the end".into()),
            };
            self.record_exit(fate, &how)?;
        }
        let at = self.log.now();
        let never_started = self.clients.as_ref().map_or(0, |clients| clients.never_started(at));
        self.log.close(at, never_started)
    }
}
