//! What a node does for a user's program: it starts the program, carries its messages, and records what happens.

mod envelope;
mod event_log;
mod exit;
mod inbox;
mod message_ids;
mod readiness;
mod reporter;
mod router;

use std::fs;
use std::process::ExitStatus;

use serde_json::Value;
use tickline_history::{NodeId, NodeLog, TrueTime};
use tickline_timing::monotonic_ns;
use tokio::sync::mpsc;

use self::envelope::{Destination, Envelope, invalid_line, is_cut_short, parse_reply};
use self::event_log::EventLog;
use self::exit::ProgramEnd;
use self::readiness::{READINESS_CHECK_INTERVAL_NS, ReadinessStep, ReadinessWait};
use self::reporter::Reporter;
use self::router::MessageRouter;
use crate::clients::{ClientStep, ProgramClients};
use crate::drain::ProgramStatus;
use crate::error::Error;
use crate::messages::{Delivery, HostReport, MessageReport};
use crate::process::{Launcher, MAX_LINE_BYTES, ProcessEvent, ProcessEventKind, ProcessLog, ProcessRole};
use crate::setup::{NodeContext, ProgramSetup};

/// A program with no clients is left running this long after a restart, so that a crash on recovery is seen.
const RESTART_WATCH_NS: u64 = 1_000_000_000;

/// Runs one node's program, its adapter and its clients. Dropping it ends their processes.
///
/// Call [`start`](Self::start) once. Call [`turn`](Self::turn) after every `handle_*` call, and again at the time
/// that it returns. End with [`close`](Self::close).
pub struct ProgramHost<'a> {
    me: NodeId,
    nodes: u16,
    setup: &'a ProgramSetup,
    /// This field is dropped before `router`, so the program is signalled before its input closes.
    launcher: Launcher,
    log: EventLog,
    reporter: Reporter<'a>,
    router: MessageRouter,
    clients: Option<ProgramClients>,
    /// The wait for the program to become ready. It is present from the program's start until then.
    readiness: Option<ReadinessWait>,
    started_at: Option<TrueTime>,
    /// Whether the program or its adapter has exited.
    has_exited: bool,
}

impl<'a> ProgramHost<'a> {
    /// Opens the history, but starts no process.
    ///
    /// What the processes do later is queued on `events`, for the caller to pass to
    /// [`handle_process_event`](Self::handle_process_event). The host calls `report` with whatever must be passed on.
    pub fn open(
        node: &NodeContext,
        setup: &'a ProgramSetup,
        events: mpsc::Sender<ProcessEvent>,
        report: &'a dyn Fn(HostReport),
    ) -> Result<Self, Error> {
        let launcher = Launcher::new(setup.directory.clone(), events)?;
        fs::create_dir_all(&setup.data)
            .map_err(|error| Error::Program(format!("cannot make {}: {error}", setup.data.display())))?;
        let earlier_events = if node.is_restart {
            NodeLog::read(&node.history).map_err(Error::History)?.events
        } else {
            Vec::new()
        };
        let clients = match &setup.clients {
            Some(client_setup) => {
                let mut clients = ProgramClients::new(node, client_setup)?;
                clients.replay(&earlier_events);
                Some(clients)
            }
            None => None,
        };
        Ok(Self {
            me: node.me(),
            nodes: node.nodes(),
            setup,
            launcher,
            log: EventLog::open(node, &earlier_events)?,
            reporter: Reporter::new(report, setup.speaks_maelstrom),
            router: MessageRouter::new(node.me(), node.nodes(), setup.restarts),
            clients,
            readiness: None,
            started_at: None,
            has_exited: false,
        })
    }

    /// Starts the program and its readiness probe.
    pub fn start(&mut self) -> Result<(), Error> {
        self.router.stdin =
            self.launcher.start(ProcessRole::Program, &self.setup.command, self.setup.speaks_maelstrom)?;
        self.started_at = Some(self.log.now());
        self.reporter.report_to_shim(MessageReport::Up { now_ns: self.log.now().0 });
        self.readiness = Some(ReadinessWait::new(self.setup.ready_timeout));
        match &self.setup.probe {
            Some(probe) => self.launcher.probe(probe),
            None => self.handle_process_event(ProcessEvent(ProcessEventKind::Ready)),
        }
    }

    /// Returns false while the node waits for the program to pass its probe or to answer an introduction, such as
    /// `init`. It returns true before the program has been started.
    pub fn is_ready(&self) -> bool {
        self.readiness.is_none()
    }

    /// Tells the host that the run began when `CLOCK_MONOTONIC` read `epoch_ns`.
    pub fn handle_start(&mut self, epoch_ns: u64) {
        self.log.epoch_ns = Some(epoch_ns);
        self.router.inbox.handle_start(epoch_ns);
    }

    /// Takes a message from another node's program, and holds it until it is due.
    pub fn handle_delivery(&mut self, delivery: Delivery) {
        self.router.inbox.add(monotonic_ns(), delivery);
    }

    /// Takes a message to one of this node's clients, from its own program or from that of another node.
    pub fn handle_reply(&mut self, message: &Value) -> Result<(), Error> {
        let now = self.log.now();
        let Some(clients) = &mut self.clients else { return Ok(()) };
        if clients.handle_introduction_reply(&message["body"]).map_err(Error::Program)? {
            return self.send_next_introduction();
        }
        match clients.handle_reply(message, now) {
            Ok(Some(answer)) => {
                self.log.record(&answer)?;
            }
            Ok(None) => {}
            Err(why) => self.reporter.warn(format!("a message to a client was dropped: {why}")),
        }
        Ok(())
    }

    /// Begins a phase of final requests. Every fault has ended, and every node has finished the earlier phases.
    pub fn handle_final_requests(&mut self, phase: usize) {
        if let Some(clients) = &mut self.clients {
            clients.begin_final_requests(phase);
        }
    }

    /// Takes a line of output, the success of the probe, or an exit.
    pub fn handle_process_event(&mut self, event: ProcessEvent) -> Result<(), Error> {
        match event.0 {
            // A program that dies while it prints leaves half a line. Its exit explains more than that line would.
            ProcessEventKind::Line(line) if line.len() <= MAX_LINE_BYTES && is_cut_short(&line) => Ok(()),
            ProcessEventKind::Line(line) => self.handle_line(line.trim_ascii()),
            ProcessEventKind::Ready | ProcessEventKind::Exited { .. } if self.has_exited => Ok(()),
            ProcessEventKind::Ready => {
                if let Some(adapter) = &self.setup.adapter {
                    self.router.stdin = self.launcher.start(ProcessRole::Adapter, adapter, true)?;
                }
                self.send_next_introduction()
            }
            ProcessEventKind::Exited { role, status: Ok(status), log } => {
                self.handle_exit(role, status, &log)
            }
            ProcessEventKind::Exited { role, status: Err(error), .. } => {
                Err(Error::Program(format!("cannot run the {role}: {error}")))
            }
        }
    }

    /// Does whatever is due. Returns the reading of `CLOCK_MONOTONIC` at which more will be, if there is one.
    pub fn turn(&mut self) -> Result<Option<u64>, Error> {
        if self.started_at.is_none() || self.has_exited {
            return Ok(None);
        }
        let next_delivery_ns = self.deliver_messages()?;
        let next_step_ns = if self.is_ready() {
            self.run_clients()?
        } else {
            self.check_ready_timeout()?;
            Some(monotonic_ns() + READINESS_CHECK_INTERVAL_NS)
        };
        Ok([next_delivery_ns, next_step_ns].into_iter().flatten().min())
    }

    /// Returns what the drain needs to know of this node.
    pub fn status(&self) -> ProgramStatus {
        let completed = self.log.completed();
        if self.has_exited {
            return ProgramStatus { completed, is_down: true, ..ProgramStatus::default() };
        }
        let now = self.log.now();
        let status = self.clients.as_ref().map(|clients| clients.status(now)).unwrap_or_default();
        let has_just_started = self.started_at.is_some_and(|at| now.0 < at.0 + RESTART_WATCH_NS);
        let may_crash_on_recovery = self.clients.is_none() && self.is_restart() && has_just_started;
        let is_busy = status.is_busy || !self.is_ready() || self.setup.must_exit || may_crash_on_recovery;
        ProgramStatus { is_busy, completed, ..status }
    }

    /// Tells the shim that the node is stopping. The shim sends every message that is due, and then a second `Stop`.
    pub fn ask_for_last_messages(&self) {
        self.reporter.report_to_shim(MessageReport::Stopping { now_ns: self.log.now().0 });
    }

    /// Delivers what is due, records the state of the program, closes the history, and ends the processes.
    pub fn close(mut self) -> Result<(), Error> {
        self.deliver_messages()?;
        if let Some(stdin) = &self.router.stdin
            && let Some(backlog) = stdin.backlog_warning()
        {
            self.reporter.warn(format!("{}'s program {backlog}", self.me));
        }
        if !self.has_exited && self.log.epoch_ns.is_some() {
            let end = match &self.readiness {
                Some(readiness) => {
                    self.reporter.report_to_shim(MessageReport::Down);
                    ProgramEnd::not_ready(&readiness.awaited)
                }
                None => ProgramEnd::still_running(self.setup.must_exit),
            };
            self.log.record(&end.into_event())?;
        }
        let at = self.log.now();
        let never_started = self.clients.as_ref().map_or(0, |clients| clients.never_started(at));
        self.log.close(at, never_started)
    }

    fn is_restart(&self) -> bool {
        self.setup.restarts > 0
    }

    /// Sends `init`, or the next of the messages that follow it. Once all are answered, the program is ready.
    fn send_next_introduction(&mut self) -> Result<(), Error> {
        let Some(message) = self.clients.as_ref().and_then(ProgramClients::next_introduction) else {
            self.readiness = None;
            return Ok(());
        };
        if let Some(readiness) = &mut self.readiness {
            readiness.awaited = ReadinessStep::Answer(message["body"]["type"].clone());
        }
        self.router.write_local(message.to_string().as_bytes())
    }

    /// Fails if the program has taken too long to become ready at its first start.
    fn check_ready_timeout(&mut self) -> Result<(), Error> {
        let Some(readiness) = &mut self.readiness else { return Ok(()) };
        let Err(overdue) = readiness.check_timeout() else { return Ok(()) };
        if !self.is_restart() {
            return Err(Error::Program(overdue));
        }
        // A fault that is still in force may be what delays a restarted program, so it has until the end of the drain.
        self.reporter.warn(format!("after a restart of {}, {overdue}", self.me));
        Ok(())
    }

    /// Records an exit, which is the system's own failure unless the program was meant to finish. An exit before the
    /// program was first ready is an error instead, since the experiment could not begin.
    fn handle_exit(&mut self, role: ProcessRole, status: ExitStatus, log: &ProcessLog) -> Result<(), Error> {
        if !self.is_ready() && !self.is_restart() {
            return Err(Error::Program(format!("the {role} exited ({status})")));
        }
        self.has_exited = true;
        self.readiness = None;
        self.router.stdin = None;
        let has_clients = self.clients.is_some();
        let end = if status.success() && !has_clients {
            ProgramEnd::succeeded(status)
        } else {
            self.reporter.report_to_shim(MessageReport::Down);
            ProgramEnd::failed(role, status, has_clients, log)
        };
        self.log.record(&end.into_event())?;
        Ok(())
    }

    /// Passes a line that the program printed to its destination.
    fn handle_line(&mut self, line: &[u8]) -> Result<(), Error> {
        if line.is_empty() {
            return Ok(());
        }
        if line.len() > MAX_LINE_BYTES {
            let megabytes = MAX_LINE_BYTES >> 20;
            return Err(invalid_line(line, &format!("the line is longer than the limit of {megabytes} MB")));
        }
        let envelope = Envelope::parse(line).map_err(|why| invalid_line(line, why))?;
        match Destination::parse(&envelope.dest, self.nodes) {
            Destination::Client(node) if node == self.me => self.handle_own_reply(line),
            // Clients are not behind the shim, because delaying their messages would hide anomalies.
            Destination::Client(to) => {
                self.log.count_client_bytes(line.len())?;
                self.reporter.report_reply(to, parse_reply(line)?);
                Ok(())
            }
            Destination::Node(to) if to == self.me => self.router.write_local(line),
            Destination::Node(to) if self.setup.speaks_maelstrom => {
                self.router.send(to, &envelope, line, &mut self.log, &self.reporter)
            }
            Destination::Node(_) | Destination::Unknown => self.router.reject(&envelope, &mut self.reporter),
        }
    }

    /// Takes a line for one of this node's clients. If the program is at fault, the error quotes the line.
    fn handle_own_reply(&mut self, line: &[u8]) -> Result<(), Error> {
        self.handle_reply(&parse_reply(line)?).map_err(|error| match error {
            Error::Program(why) => invalid_line(line, &why),
            Error::History(_) | Error::Io(_) => error,
        })
    }

    /// Gives the program the messages that are due, unless it is too early in its start. Returns when to try again.
    fn deliver_messages(&mut self) -> Result<Option<u64>, Error> {
        if let Some(readiness) = &self.readiness
            && readiness.holds_messages(self.is_restart())
        {
            self.router.held_until = TrueTime(self.log.now().0 + READINESS_CHECK_INTERVAL_NS);
            return Ok(None);
        }
        self.router.deliver_due(&mut self.log, &self.reporter)
    }

    /// Records the clients' timeouts, and sends their requests that are due. Returns when more will be.
    fn run_clients(&mut self) -> Result<Option<u64>, Error> {
        let Some(epoch_ns) = self.log.epoch_ns else { return Ok(None) };
        let Some(clients) = &mut self.clients else { return Ok(None) };
        let now = self.log.now();
        while let Some(ClientStep { event, message }) = clients.poll(now) {
            self.log.record(&event)?;
            if let Some(message) = &message {
                self.router.write_local(message.to_string().as_bytes())?;
            }
        }
        Ok(clients.next_poll(now).map(|at| epoch_ns.saturating_add(at.0)))
    }
}
