//! What a node does for a user's program: starts it, carries its messages, and records what happens.

mod envelope;
mod event_log;
mod inbox;
mod readiness;

use std::collections::BTreeSet;
use std::io;
use std::process::ExitStatus;

use envelope::{Destination, Envelope, MessageIds, is_cut_short};
use event_log::{EventLog, RecordedEvent};
use inbox::Inbox;
use readiness::{READINESS_CHECK_INTERVAL, ReadinessStep, ReadinessWait};
use serde_json::{Value, json};
use tickline_history::{Fate, Kind, Label, NodeId, NodeLog, TrueTime};
use tickline_timing::monotonic_ns;

use crate::clients::{ClientStep, ProgramClients};
use crate::drain::ProgramStatus;
use crate::error::Error;
use crate::messages::{Delivery, HostReport, MessageReport, ProgramMessage};
use crate::process::{
    Launcher, MAX_LINE_BYTES, ProcessEvent, ProcessEventKind, ProcessLog, ProcessRole, ProgramStdin,
};
use crate::setup::{NodeContext, ProgramSetup};

const MAX_WARNINGS: usize = 4;
/// Maelstrom's error code for "not supported".
const NOT_SUPPORTED: u32 = 10;
/// A program with no clients is left running this long after a restart, so that a crash on recovery is seen.
const RESTART_WATCH_NS: u64 = 1_000_000_000;
/// How soon to look again whether a program with a full input has read some of it.
const RETRY_DELIVERY_NS: u64 = 1_000_000;

/// Runs one node's program, its adapter and its clients. Dropping it ends their processes.
///
/// Call [`start`](Self::start) once. Call [`turn`](Self::turn) after every `handle_*` call, and again at the time
/// that it returns. End with [`close`](Self::close).
pub struct ProgramHost<'a> {
    me: NodeId,
    nodes: u16,
    setup: &'a ProgramSetup,
    launcher: Launcher,
    log: EventLog,
    report: &'a dyn Fn(HostReport),
    inbox: Inbox,
    ids: MessageIds,
    /// The standard input of the program, or of its adapter.
    stdin: Option<ProgramStdin>,
    clients: Option<ProgramClients>,
    /// The latest time at which messages were waiting for the program to start.
    awake_since: TrueTime,
    /// Present from the program's start until it is ready.
    starting: Option<ReadinessWait>,
    started_at: Option<TrueTime>,
    has_exited: bool,
    warnings: BTreeSet<String>,
}

impl<'a> ProgramHost<'a> {
    /// Opens the history, and starts nothing. What the processes do later is queued on `events`.
    pub fn open(
        node: &NodeContext,
        setup: &'a ProgramSetup,
        events: tokio::sync::mpsc::Sender<ProcessEvent>,
        report: &'a dyn Fn(HostReport),
    ) -> Result<Self, Error> {
        let launcher = Launcher::new(setup.directory.clone(), events)?;
        std::fs::create_dir_all(&setup.data)
            .map_err(|error| Error::Program(format!("cannot make {}: {error}", setup.data.display())))?;
        let earlier = if node.is_restart {
            NodeLog::read(&node.history).map_err(Error::History)?.events
        } else {
            Vec::new()
        };
        let mut clients =
            setup.clients.as_ref().map(|clients| ProgramClients::new(node, clients)).transpose()?;
        if let Some(clients) = &mut clients {
            clients.replay(&earlier);
        }
        Ok(Self {
            me: node.me(),
            nodes: node.nodes(),
            setup,
            launcher,
            log: EventLog::open(node, &earlier)?,
            report,
            inbox: Inbox::default(),
            ids: MessageIds::new(node.me(), node.nodes(), setup.restarts),
            stdin: None,
            clients,
            awake_since: TrueTime(0),
            starting: None,
            started_at: None,
            has_exited: false,
            warnings: BTreeSet::new(),
        })
    }

    /// Starts the program and its readiness probe.
    pub fn start(&mut self) -> Result<(), Error> {
        self.stdin =
            self.launcher.start(ProcessRole::Program, &self.setup.command, self.setup.speaks_maelstrom)?;
        self.started_at = Some(self.log.now());
        self.tell_shim(MessageReport::Up { now_ns: self.log.now().0 });
        self.starting = Some(ReadinessWait::new(self.setup.ready_timeout));
        match &self.setup.probe {
            Some(probe) => self.launcher.probe(probe),
            None => self.handle_process_event(ProcessEvent(ProcessEventKind::Ready)),
        }
    }

    /// Whether the node is not waiting for the program to pass its probe or to answer an introduction.
    pub fn is_ready(&self) -> bool {
        self.starting.is_none()
    }

    /// A program that does its own networking has no shim for messages.
    fn tell_shim(&self, report: MessageReport) {
        if self.setup.speaks_maelstrom {
            (self.report)(HostReport::Messages(report));
        }
    }

    /// Sends the next introduction. After the last one, the program is ready.
    fn introduce(&mut self) -> Result<(), Error> {
        let Some(message) = self.clients.as_ref().and_then(ProgramClients::next_introduction) else {
            self.starting = None;
            return Ok(());
        };
        if let Some(starting) = &mut self.starting {
            starting.awaited = ReadinessStep::Answer(message["body"]["type"].clone());
        }
        self.write_to_program(message.to_string().as_bytes())
    }

    /// Gives the program a message that crosses no link.
    fn write_to_program(&mut self, line: &[u8]) -> Result<(), Error> {
        let message = self.ids.stamp(line).map_err(io::Error::from)?;
        self.stdin.as_ref().map_or(Ok(()), |stdin| stdin.write(message.get()))
    }

    /// Takes a line of output, the success of the probe, or an exit.
    pub fn handle_process_event(&mut self, event: ProcessEvent) -> Result<(), Error> {
        match event.0 {
            // A program that dies while it prints leaves half a line, and its exit tells more than that would.
            ProcessEventKind::Line(line) if line.len() <= MAX_LINE_BYTES && is_cut_short(&line) => Ok(()),
            ProcessEventKind::Line(line) => self.handle_line(line.trim_ascii()),
            ProcessEventKind::Ready | ProcessEventKind::Exited(..) if self.has_exited => Ok(()),
            ProcessEventKind::Ready => {
                if let Some(adapter) = &self.setup.adapter {
                    self.stdin = self.launcher.start(ProcessRole::Adapter, adapter, true)?;
                }
                self.introduce()
            }
            ProcessEventKind::Exited(role, Ok(status), log) => self.handle_exit(role, status, &log),
            ProcessEventKind::Exited(role, Err(error), _) => {
                Err(Error::Program(format!("cannot run the {role}: {error}")))
            }
        }
    }

    /// An exit is the system's own failure, unless the program never got as far as being ready.
    fn handle_exit(&mut self, role: ProcessRole, status: ExitStatus, log: &ProcessLog) -> Result<(), Error> {
        if !self.is_ready() && self.setup.restarts == 0 {
            return Err(Error::Program(format!("the {role} exited ({status})")));
        }
        self.has_exited = true;
        self.starting = None;
        self.stdin = None;
        if status.success() && self.clients.is_none() {
            return self.record_exit(Fate::Succeeded, &format!("ended with {status}"));
        }
        self.tell_shim(MessageReport::Down);
        let how = match role {
            ProcessRole::Program if self.clients.is_none() => format!("ended with {status}"),
            ProcessRole::Program => format!("ended unasked with {status}"),
            ProcessRole::Adapter | ProcessRole::Probe => {
                format!("lost its {role}, which ended with {status}")
            }
        };
        self.record_exit(Fate::Failed, &[vec![how], log.last_lines()].concat().join("\n"))
    }

    fn record_exit(&mut self, fate: Fate, how: &str) -> Result<(), Error> {
        self.log.record(&Kind::Exit { fate, how: how.into() }).map(drop)
    }

    fn handle_line(&mut self, line: &[u8]) -> Result<(), Error> {
        let refused = |why: &str| {
            Error::Program(format!(
                "the program printed {:?}: {why}",
                String::from_utf8_lossy(&line[..line.len().min(200)])
            ))
        };
        if line.is_empty() {
            return Ok(());
        } else if line.len() > MAX_LINE_BYTES {
            return Err(refused(&format!(
                "the line is longer than the limit of {} MB",
                MAX_LINE_BYTES >> 20
            )));
        }
        let message = Envelope::parse(line).map_err(refused)?;
        let reply = || {
            serde_json::from_slice(line)
                .map_err(|error| refused(&format!("a client cannot read it: {error}")))
        };
        match Destination::parse(&message.dest, self.nodes) {
            Destination::Client(home) if home == self.me => self
                .handle_reply(&reply()?)
                .map_err(|error| if let Error::Program(why) = error { refused(&why) } else { error }),
            // Clients are not behind the shim: delaying them would hide anomalies.
            Destination::Client(to) => {
                self.log.count_client_bytes(line.len())?;
                (self.report)(HostReport::Reply { to, message: reply()? });
                Ok(())
            }
            Destination::Node(to) if to == self.me => self.write_to_program(line),
            Destination::Node(to) if self.setup.speaks_maelstrom => self.send(to, &message, line),
            Destination::Node(_) | Destination::Unknown => self.refuse(&message),
        }
    }

    fn send(&mut self, to: NodeId, message: &Envelope, printed: &[u8]) -> Result<(), Error> {
        let line = self.ids.stamp(printed).map_err(io::Error::from)?;
        let kind = message.body_field("type").unwrap_or_default();
        let label = Label::Program(kind.as_str().unwrap_or("message").into());
        let RecordedEvent { number, at, stamp } = self.log.record(&Kind::Send { to: Some(to), label })?;
        let message = ProgramMessage { to, sent: number, stamp, sent_ns: at.0, bytes: printed.len(), line };
        self.tell_shim(MessageReport::Send(message.into()));
        Ok(())
    }

    fn warn(&mut self, text: String) {
        if self.warnings.len() < MAX_WARNINGS && self.warnings.insert(text.clone()) {
            (self.report)(HostReport::Warning(text));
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
            let error = json!({ "src": dest, "dest": self.me.to_string(), "body": body });
            self.write_to_program(error.to_string().as_bytes())?;
        }
        Ok(())
    }

    /// Takes a message to one of this node's clients, from its own program or from that of another node.
    pub fn handle_reply(&mut self, message: &Value) -> Result<(), Error> {
        let now = self.log.now();
        let Some(clients) = &mut self.clients else { return Ok(()) };
        if clients.handle_introduction_reply(&message["body"]).map_err(Error::Program)? {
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

    /// The run began when `CLOCK_MONOTONIC` read `epoch_ns`.
    pub fn handle_start(&mut self, epoch_ns: u64) {
        self.log.epoch_ns = Some(epoch_ns);
        self.inbox.handle_start(epoch_ns);
    }

    /// Begins a phase of final requests. Every fault has ended, and every node has finished the earlier phases.
    pub fn handle_final_requests(&mut self, phase: usize) {
        if let Some(clients) = &mut self.clients {
            clients.begin_final_requests(phase);
        }
    }

    /// Takes a message from another node's program, and holds it until it is due.
    pub fn handle_delivery(&mut self, delivery: Delivery) {
        self.inbox.add(monotonic_ns(), delivery);
    }

    /// Gives the program the messages that are due, and says when there will be more.
    fn deliver(&mut self) -> Result<Option<u64>, Error> {
        if self.starting.as_ref().is_some_and(|starting| starting.holds_messages(self.setup.restarts > 0)) {
            self.awake_since = TrueTime(self.log.now().0 + READINESS_CHECK_INTERVAL.as_nanos() as u64);
            return Ok(None);
        }
        let now_ns = monotonic_ns();
        let mut receipts = Vec::new();
        while self.stdin.as_ref().is_some_and(|stdin| !stdin.is_full())
            && let Some(Delivery { ticket, from, message, .. }) = self.inbox.take_due(now_ns)
        {
            self.log.advance_clock(message.stamp);
            let receipt = self.log.record(&Kind::Recv { from, sent: message.sent })?;
            self.stdin.as_ref().map_or(Ok(()), |stdin| stdin.write(message.line.get()))?;
            receipts.push((ticket, receipt.at.0));
        }
        if !receipts.is_empty() {
            self.tell_shim(MessageReport::Received { receipts, awake_since_ns: self.awake_since.0 });
        }
        Ok(self
            .inbox
            .next_due_ns()
            .map(|due_ns| if due_ns > now_ns { due_ns } else { now_ns + RETRY_DELIVERY_NS }))
    }

    /// Does what is due, and says when there will be more, on `CLOCK_MONOTONIC`.
    pub fn turn(&mut self) -> Result<Option<u64>, Error> {
        if self.started_at.is_none() || self.has_exited {
            return Ok(None);
        }
        let delivery_ns = self.deliver()?;
        let other_ns = match &mut self.starting {
            Some(starting) => {
                match starting.check_timeout() {
                    Err(overdue) if self.setup.restarts == 0 => return Err(Error::Program(overdue)),
                    // A fault that is still in force may be what holds it up, so the end of the drain decides.
                    Err(overdue) => self.warn(format!("after a restart of {}, {overdue}", self.me)),
                    Ok(()) => {}
                }
                Some(monotonic_ns() + READINESS_CHECK_INTERVAL.as_nanos() as u64)
            }
            None => self.run_clients()?,
        };
        Ok(delivery_ns.into_iter().chain(other_ns).min())
    }

    fn run_clients(&mut self) -> Result<Option<u64>, Error> {
        let Some(epoch_ns) = self.log.epoch_ns else { return Ok(None) };
        let now = self.log.now();
        while let Some(ClientStep { event, message }) =
            self.clients.as_mut().and_then(|clients| clients.poll(now))
        {
            self.log.record(&event)?;
            if let Some(message) = &message {
                self.write_to_program(message.to_string().as_bytes())?;
            }
        }
        let next = self.clients.as_ref().and_then(|clients| clients.next_poll(now));
        Ok(next.map(|at| epoch_ns.saturating_add(at.0)))
    }

    /// What the drain needs to know of this node.
    pub fn status(&self) -> ProgramStatus {
        let completed = self.log.completed();
        if self.has_exited {
            return ProgramStatus { completed, is_down: true, ..ProgramStatus::default() };
        }
        let now = self.log.now();
        let status = self.clients.as_ref().map(|clients| clients.status(now)).unwrap_or_default();
        let has_just_started = self.started_at.is_some_and(|at| now.0 < at.0 + RESTART_WATCH_NS);
        let is_watched = self.clients.is_none() && self.setup.restarts > 0 && has_just_started;
        let is_busy = status.is_busy || !self.is_ready() || self.setup.must_exit || is_watched;
        ProgramStatus { is_busy, completed, ..status }
    }

    /// Tells the shim that the node is stopping. The shim sends every message that is due, and then a second `Stop`.
    pub fn ask_for_last_messages(&self) {
        self.tell_shim(MessageReport::Stopping { now_ns: self.log.now().0 });
    }

    /// Delivers what is due, records the state of the program, closes the history, and ends the processes.
    pub fn close(mut self) -> Result<(), Error> {
        self.deliver()?;
        if let Some(backlog) = self.stdin.as_ref().and_then(ProgramStdin::backlog_warning) {
            self.warn(format!("{}'s program {backlog}", self.me));
        }
        if !self.has_exited && self.log.epoch_ns.is_some() {
            let (fate, how) = match &self.starting {
                Some(ReadinessWait { awaited, .. }) => {
                    self.tell_shim(MessageReport::Down);
                    (Fate::Overdue, format!("was not ready again by the end: it had yet to {awaited}"))
                }
                None if self.setup.must_exit => (Fate::Overdue, "was still running at the end".into()),
                None => (Fate::Running, "was still running at the end".into()),
            };
            self.record_exit(fate, &how)?;
        }
        let at = self.log.now();
        let never_started = self.clients.as_ref().map_or(0, |clients| clients.never_started(at));
        self.log.close(at, never_started)
    }
}
