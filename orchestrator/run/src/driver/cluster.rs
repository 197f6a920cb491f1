//! The nodes of a run, and what each has last said.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::net::SocketAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use tickline_node::control::{
    Command, ConnectionFigures, Credentials, OLDEST_WITHOUT_PROGRAMS, PROTOCOL, Report, Setup, Status,
    Storage,
};

use crate::backend::Backend;
use crate::channel::Channel;
use crate::control::{self, CommandSender};
use crate::shim::MessageShim;
use tickline_plan::Plan;
use tickline_plan::{Carries, Fault};
use tickline_store::RunDirectory;

const INBOX_REPORTS: usize = 256;
const MAX_WARNINGS: usize = 8;
/// A node's output stays open if it left a child behind, so exits are also looked for this often.
const LOOK_EVERY: Duration = Duration::from_millis(250);

enum NodeOutput {
    Report(Report),
    /// The start of a line that is no report.
    Garbage(String),
    Closed,
}

/// With the node that it is from, and which of that node's lives.
type InboxItem = ((u16, u32), NodeOutput);

/// What went wrong with the testbed, in words.
pub(super) type RunError = String;

#[derive(Default)]
pub(super) struct NodeState {
    /// Absent while it is not running.
    commands: Option<CommandSender>,
    incarnation: u32,
    pub(super) listening: Option<SocketAddr>,
    pub(super) connected: bool,
    /// Whether it has been told to start, and so can take any other command.
    pub(super) serving: bool,
    pub(super) paused: bool,
    pub(super) killed: bool,
    pub(super) round: u64,
    pub(super) status: Status,
    pub(super) connections: Vec<ConnectionFigures>,
}

impl NodeState {
    pub(super) fn is_running(&self) -> bool {
        self.commands.is_some()
    }
}

pub(super) struct Cluster<'a> {
    plan: &'a Plan,
    directory: &'a RunDirectory,
    pub(super) backend: Box<dyn Backend + 'a>,
    pub(super) nodes: Vec<NodeState>,
    /// For Maelstrom nodes, unless the backend carries their messages.
    pub(super) messages: Option<MessageShim>,
    credentials: Vec<Credentials>,
    /// For each node, where it reaches the others, and what its machine's clock read as the run began.
    addresses: Vec<Vec<SocketAddr>>,
    epochs_ns: Vec<u64>,
    pub(super) epoch_ns: Option<u64>,
    inbox: (mpsc::SyncSender<InboxItem>, mpsc::Receiver<InboxItem>),
    key_log: Option<File>,
    pub(super) warnings: Vec<String>,
    stopping: bool,
    looked: Instant,
}

impl<'a> Cluster<'a> {
    pub(super) fn new(plan: &'a Plan, directory: &'a RunDirectory, backend: Box<dyn Backend + 'a>) -> Self {
        Self {
            plan,
            directory,
            backend,
            nodes: (0..plan.nodes).map(|_| NodeState::default()).collect(),
            messages: None,
            credentials: Vec::new(),
            addresses: Vec::new(),
            epochs_ns: Vec::new(),
            epoch_ns: None,
            inbox: mpsc::sync_channel(INBOX_REPORTS),
            key_log: None,
            warnings: Vec::new(),
            stopping: false,
            looked: Instant::now(),
        }
    }

    fn member(&mut self, node: u16) -> &mut NodeState {
        &mut self.nodes[usize::from(node)]
    }

    /// Makes all that must exist before a node starts: certificates, the backend's containers, and the shim.
    pub(super) fn prepare(&mut self) -> Result<(), RunError> {
        let issued = tickline_node::issue_credentials(self.plan.nodes);
        self.credentials = issued.map_err(|error| format!("cannot make certificates: {error}"))?;
        if self.plan.cluster.captures_packets {
            let file =
                OpenOptions::new().write(true).create_new(true).mode(0o600).open(self.directory.key_log());
            self.key_log = Some(file.map_err(|error| format!("cannot write the key log: {error}"))?);
        }
        if self.plan.cluster.speaks_maelstrom() && !self.backend.carries_messages() {
            let capture = self.plan.cluster.captures_packets.then(|| self.directory.capture());
            let shim = MessageShim::new(self.plan, capture.as_deref());
            self.messages = Some(shim.map_err(|error| format!("cannot start the shim: {error}"))?);
        }
        self.backend.prepare().map_err(|error| error.to_string())
    }

    /// As [`Backend::set_link_faults`], for every shim of the run.
    pub(super) fn set_link_faults(&mut self, faults: &[Fault]) -> Result<(), RunError> {
        if let Some(shim) = &self.messages {
            shim.set_phases(self.plan.network.changes(faults, Carries::Messages));
        }
        self.backend.set_link_faults(faults).map_err(|error| format!("cannot change the links: {error}"))
    }

    /// A node that has been killed carries on from its journal, and joins as soon as it listens.
    pub(super) fn launch(&mut self, node: u16) -> Result<(), RunError> {
        let NodeState { incarnation, killed: resume, .. } = *self.member(node);
        let failed = |error| format!("cannot start n{node}: {error}");
        let (channel, place) = self.backend.launch(node).map_err(failed)?;
        self.member(node).commands = Some(self.attach(channel, node, incarnation).map_err(failed)?);
        self.member(node).killed = false;
        let setup = Setup {
            bind: place.bind,
            credentials: self.credentials[usize::from(node)].clone(),
            transport: self.plan.transport(),
            member: self.plan.node_settings(node),
            work: self.plan.work(node, &place.scratch, incarnation, place.message_socket),
            storage: Storage {
                history: place.history,
                scratch: place.scratch,
                journal: self.plan.kills(node),
                resume,
            },
        };
        self.send(node, &Command::Setup(Box::new(setup)))
    }

    /// Starts the threads that write a node's commands and read its reports.
    fn attach(&self, channel: Channel, node: u16, incarnation: u32) -> std::io::Result<CommandSender> {
        let commands = CommandSender::open(node, channel.commands)?;
        let mut connection = self.messages.as_ref().map(|shim| shim.connect(node, commands.clone()));
        let inbox = self.inbox.0.clone();
        control::thread(format!("n{node} reports")).spawn(move || {
            for report in control::reports(channel.reports) {
                let report = match (report, &mut connection) {
                    (Ok(report), Some(connection)) => connection.intercept(report),
                    (Ok(report), None) => Some(report),
                    (Err(line), _) => {
                        inbox.send(((node, incarnation), NodeOutput::Garbage(line))).ok()?;
                        break;
                    }
                };
                if let Some(report) = report {
                    inbox.send(((node, incarnation), NodeOutput::Report(report))).ok()?;
                }
            }
            drop(connection);
            inbox.send(((node, incarnation), NodeOutput::Closed)).ok()
        })?;
        Ok(commands)
    }

    pub(super) fn wire(&mut self) -> Result<(), RunError> {
        let listening: Vec<_> = self.nodes.iter().filter_map(|member| member.listening).collect();
        self.addresses =
            self.backend.wire(&listening).map_err(|error| format!("cannot start the shim: {error}"))?;
        (0..self.plan.nodes).try_for_each(|node| self.connect(node))
    }

    fn connect(&self, node: u16) -> Result<(), RunError> {
        self.send(node, &Command::Connect(self.addresses[usize::from(node)].clone()))
    }

    pub(super) fn begin(&mut self) -> Result<(), RunError> {
        let epoch_ns = tickline_timing::monotonic_ns();
        self.epochs_ns = self.backend.begin(epoch_ns).map_err(|error| error.to_string())?;
        self.epoch_ns = Some(epoch_ns);
        (0..self.plan.nodes).try_for_each(|node| self.start(node))
    }

    fn start(&mut self, node: u16) -> Result<(), RunError> {
        self.member(node).serving = true;
        self.send(node, &Command::Start { epoch_ns: self.epochs_ns[usize::from(node)] })
    }

    /// True time.
    pub(super) fn now(&self) -> Duration {
        Duration::from_nanos(
            self.epoch_ns.map_or(0, |epoch_ns| tickline_timing::monotonic_ns().saturating_sub(epoch_ns)),
        )
    }

    fn send(&self, node: u16, command: &Command) -> Result<(), RunError> {
        let Some(commands) = &self.nodes[usize::from(node)].commands else { return Ok(()) };
        commands.send(command).map_err(|error| format!("cannot write a command for n{node}: {error}"))
    }

    pub(super) fn begin_final_requests(&self, phase: usize) -> Result<(), RunError> {
        (0..self.plan.nodes).try_for_each(|node| self.send(node, &Command::FinalRequests { phase }))
    }

    pub(super) fn ask_status(&self, round: u64) -> Result<(), RunError> {
        let awake = (0..).zip(&self.nodes).filter(|(_, member)| member.serving && !member.paused);
        awake.map(|(node, _)| node).try_for_each(|node| self.send(node, &Command::Status { round }))
    }

    pub(super) fn set_paused(&mut self, node: u16, paused: bool) -> Result<(), RunError> {
        self.member(node).paused = paused;
        if let Some(shim) = self.messages.as_ref().filter(|_| !paused) {
            shim.handle_resume(node, self.now().as_nanos() as u64);
        }
        self.backend
            .set_paused(node, paused)
            .map_err(|error| format!("cannot pause or resume n{node}: {error}"))
    }

    pub(super) fn kill(&mut self, node: u16) -> Result<(), RunError> {
        if self.backend.has_exited(node) {
            return self.handle_exit(node);
        }
        // Its input closes only afterwards, or it would have the chance to stop in good order.
        let reaped = self.backend.reap(node);
        self.retire(node).killed = true;
        reaped.map(drop).map_err(|error| format!("cannot kill n{node}: {error}"))
    }

    /// Whatever else this incarnation of the node has said is of no more interest.
    fn retire(&mut self, node: u16) -> &mut NodeState {
        let member = self.member(node);
        member.commands = None;
        member.serving = false;
        member.paused = false;
        member.incarnation += 1;
        member
    }

    /// From now on, an exit is expected.
    pub(super) fn ask_to_stop(&mut self) {
        self.stopping = true;
        for node in 0..self.plan.nodes {
            if self.member(node).paused {
                let _ = self.set_paused(node, false);
            }
            let _ = self.send(node, &Command::Stop);
        }
    }

    /// Takes in the next report, if one comes in time.
    pub(super) fn listen(&mut self, timeout: Duration) -> Result<(), RunError> {
        if let Ok(((node, incarnation), output)) = self.inbox.1.recv_timeout(timeout)
            && incarnation == self.member(node).incarnation
        {
            match output {
                NodeOutput::Report(report) => self.handle_report(node, report)?,
                NodeOutput::Garbage(line) => {
                    return Err(self.with_log(
                        node,
                        format!("n{node} does not speak as a tickline node; it said {line:?}"),
                    ));
                }
                NodeOutput::Closed => self.handle_exit(node)?,
            }
        }
        if self.looked.elapsed() < LOOK_EVERY || self.stopping {
            return Ok(());
        }
        self.looked = Instant::now();
        match (0..self.plan.nodes)
            .find(|node| self.member(*node).is_running() && self.backend.has_exited(*node))
        {
            Some(node) => self.handle_exit(node),
            None => self.backend.check().map_err(|error| error.to_string()),
        }
    }

    fn handle_report(&mut self, node: u16, report: Report) -> Result<(), RunError> {
        let oldest = if self.plan.cluster.has_program() { PROTOCOL } else { OLDEST_WITHOUT_PROGRAMS };
        match report {
            Report::Listening { protocol, .. } if !(oldest..=PROTOCOL).contains(&protocol) => {
                return Err(format!("n{node} is a build of another version of tickline; rebuild it"));
            }
            Report::Listening { address, .. } => {
                self.member(node).listening = Some(address);
                if self.epoch_ns.is_some() && !self.stopping {
                    self.backend.rewire(node, address).map_err(|error| error.to_string())?;
                    self.connect(node)?;
                    self.start(node)?;
                }
            }
            Report::Connected => self.member(node).connected = true,
            // Nobody answers the phone at a node that is down.
            Report::Phone(call) if self.nodes.get(call.to.index()).is_some_and(|callee| callee.serving) => {
                self.send(call.to.0, &Command::Phone(call))?;
            }
            Report::Reply { to, message } if self.nodes.get(to.index()).is_some_and(|home| home.serving) => {
                self.send(to.0, &Command::Reply(message))?
            }
            Report::Phone(_) | Report::Reply { .. } | Report::Messages(_) => {}
            Report::Warning(text) => {
                if self.warnings.len() < MAX_WARNINGS && !self.warnings.contains(&text) {
                    self.warnings.push(text);
                }
            }
            Report::Status { round, status } => {
                (self.member(node).round, self.member(node).status) = (round, status)
            }
            Report::Secret(line) => {
                if let Some(file) = &mut self.key_log {
                    writeln!(file, "{line}").map_err(|error| format!("cannot write the key log: {error}"))?;
                }
            }
            Report::Stopped(connections) => self.member(node).connections = connections,
        }
        Ok(())
    }

    fn handle_exit(&mut self, node: u16) -> Result<(), RunError> {
        let exit = self.backend.reap(node).map_err(|error| format!("lost track of n{node}: {error}"));
        self.retire(node);
        match (exit?, self.stopping) {
            (exit, true) if exit.clean => Ok(()),
            (exit, true) => Err(self.with_log(node, format!("n{node} failed as it stopped ({})", exit.how))),
            (exit, false) if self.plan.cluster.has_program() => Err(self.with_log(
                node,
                format!(
                    "n{node} could not go on with its program, so tickline's own process for it ended ({})",
                    exit.how
                ),
            )),
            (exit, false) => Err(self.with_log(node, format!("n{node} exited unasked ({})", exit.how))),
        }
    }

    pub(super) fn with_log(&self, node: u16, error: RunError) -> RunError {
        match self.directory.log_tail(node) {
            lines if lines.is_empty() => format!("{error}, and its log is empty"),
            lines => format!("{error}. Its log ends:\n  {}", lines.join("\n  ")),
        }
    }
}
