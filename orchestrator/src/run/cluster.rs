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

use crate::Plan;
use crate::backend::control::{self, Commands};
use crate::backend::messages::MessageShim;
use crate::backend::{Backend, Channel};
use crate::store::Directory;

const INBOX_REPORTS: usize = 256;
const MOST_WARNINGS: usize = 8;
/// A node's output stays open if it left a child behind, so exits are also looked for this often.
const LOOK_EVERY: Duration = Duration::from_millis(250);

enum Heard {
    Report(Report),
    /// The start of a line that is no report.
    Garbage(String),
    Closed,
}

/// With the node that it is from, and which of that node's lives.
type Mail = ((u16, u32), Heard);

/// What went wrong with the testbed, in words.
pub(super) type Trouble = String;

#[derive(Default)]
pub(super) struct Member {
    /// Absent while it is not running.
    commands: Option<Commands>,
    life: u32,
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

impl Member {
    pub(super) fn is_running(&self) -> bool {
        self.commands.is_some()
    }
}

pub(super) struct Cluster<'a> {
    plan: &'a Plan,
    directory: &'a Directory,
    pub(super) backend: Box<dyn Backend + 'a>,
    pub(super) members: Vec<Member>,
    /// For Maelstrom nodes, unless the backend carries their messages.
    pub(super) messages: Option<MessageShim>,
    credentials: Vec<Credentials>,
    /// For each node, where it reaches the others, and what its machine's clock read as the run began.
    addresses: Vec<Vec<SocketAddr>>,
    epochs_ns: Vec<u64>,
    pub(super) epoch_ns: Option<u64>,
    inbox: (mpsc::SyncSender<Mail>, mpsc::Receiver<Mail>),
    key_log: Option<File>,
    pub(super) warnings: Vec<String>,
    stopping: bool,
    looked: Instant,
}

impl<'a> Cluster<'a> {
    pub(super) fn new(plan: &'a Plan, directory: &'a Directory, backend: Box<dyn Backend + 'a>) -> Self {
        Self {
            plan,
            directory,
            backend,
            members: (0..plan.nodes).map(|_| Member::default()).collect(),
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

    fn member(&mut self, node: u16) -> &mut Member {
        &mut self.members[usize::from(node)]
    }

    pub(super) fn launch_all(&mut self) -> Result<(), Trouble> {
        let issued = tickline_node::issue_credentials(self.plan.nodes);
        self.credentials = issued.map_err(|error| format!("cannot make certificates: {error}"))?;
        if self.plan.config.transport.pcap {
            let file =
                OpenOptions::new().write(true).create_new(true).mode(0o600).open(self.directory.key_log());
            self.key_log = Some(file.map_err(|error| format!("cannot write the key log: {error}"))?);
        }
        if self.plan.speaks_maelstrom() && !self.backend.carries_messages() {
            let capture = self.plan.config.transport.pcap.then(|| self.directory.capture());
            let shim = MessageShim::new(self.plan, capture.as_deref());
            self.messages = Some(shim.map_err(|error| format!("cannot start the shim: {error}"))?);
        }
        self.backend.prepare().map_err(|error| error.to_string())?;
        (0..self.plan.nodes).try_for_each(|node| self.launch(node))
    }

    /// A node that has been killed carries on from its journal, and joins as soon as it listens.
    pub(super) fn launch(&mut self, node: u16) -> Result<(), Trouble> {
        let Member { life, killed: resume, .. } = *self.member(node);
        let failed = |error| format!("cannot start n{node}: {error}");
        let (channel, place) = self.backend.launch(node).map_err(failed)?;
        self.member(node).commands = Some(self.attach(channel, node, life).map_err(failed)?);
        self.member(node).killed = false;
        let setup = Setup {
            bind: place.bind,
            credentials: self.credentials[usize::from(node)].clone(),
            transport: self.plan.transport(),
            member: self.plan.member(node),
            work: self.plan.work(node, &place.scratch, life, place.message_socket),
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
    fn attach(&self, channel: Channel, node: u16, life: u32) -> std::io::Result<Commands> {
        let commands = Commands::open(node, channel.commands)?;
        let mut connection = self.messages.as_ref().map(|shim| shim.connect(node, commands.clone()));
        let inbox = self.inbox.0.clone();
        control::thread(format!("n{node} reports")).spawn(move || {
            for report in control::reports(channel.reports) {
                let report = match (report, &mut connection) {
                    (Ok(report), Some(connection)) => connection.intercept(report),
                    (Ok(report), None) => Some(report),
                    (Err(line), _) => {
                        inbox.send(((node, life), Heard::Garbage(line))).ok()?;
                        break;
                    }
                };
                if let Some(report) = report {
                    inbox.send(((node, life), Heard::Report(report))).ok()?;
                }
            }
            drop(connection);
            inbox.send(((node, life), Heard::Closed)).ok()
        })?;
        Ok(commands)
    }

    pub(super) fn wire(&mut self) -> Result<(), Trouble> {
        let listening: Vec<_> = self.members.iter().filter_map(|member| member.listening).collect();
        self.addresses =
            self.backend.wire(&listening).map_err(|error| format!("cannot start the shim: {error}"))?;
        (0..self.plan.nodes).try_for_each(|node| self.connect(node))
    }

    fn connect(&self, node: u16) -> Result<(), Trouble> {
        self.send(node, &Command::Connect(self.addresses[usize::from(node)].clone()))
    }

    pub(super) fn begin(&mut self) -> Result<(), Trouble> {
        let epoch_ns = tickline_node::monotonic_ns();
        self.epochs_ns = self.backend.begin(epoch_ns).map_err(|error| error.to_string())?;
        self.epoch_ns = Some(epoch_ns);
        (0..self.plan.nodes).try_for_each(|node| self.start(node))
    }

    fn start(&mut self, node: u16) -> Result<(), Trouble> {
        self.member(node).serving = true;
        self.send(node, &Command::Start { epoch_ns: self.epochs_ns[usize::from(node)] })
    }

    /// True time.
    pub(super) fn now(&self) -> Duration {
        Duration::from_nanos(
            self.epoch_ns.map_or(0, |epoch_ns| tickline_node::monotonic_ns().saturating_sub(epoch_ns)),
        )
    }

    fn send(&self, node: u16, command: &Command) -> Result<(), Trouble> {
        let Some(commands) = &self.members[usize::from(node)].commands else { return Ok(()) };
        commands.send(command).map_err(|error| format!("cannot write a command for n{node}: {error}"))
    }

    pub(super) fn begin_final_requests(&self, phase: usize) -> Result<(), Trouble> {
        (0..self.plan.nodes).try_for_each(|node| self.send(node, &Command::FinalRequests { phase }))
    }

    pub(super) fn ask_status(&self, round: u64) -> Result<(), Trouble> {
        let awake = (0..).zip(&self.members).filter(|(_, member)| member.serving && !member.paused);
        awake.map(|(node, _)| node).try_for_each(|node| self.send(node, &Command::Status { round }))
    }

    pub(super) fn set_paused(&mut self, node: u16, paused: bool) -> Result<(), Trouble> {
        self.member(node).paused = paused;
        if let Some(shim) = self.messages.as_ref().filter(|_| !paused) {
            shim.handle_resume(node, self.now().as_nanos() as u64);
        }
        self.backend
            .set_paused(node, paused)
            .map_err(|error| format!("cannot pause or resume n{node}: {error}"))
    }

    pub(super) fn kill(&mut self, node: u16) -> Result<(), Trouble> {
        if self.backend.has_exited(node) {
            return self.handle_exit(node);
        }
        // Its input closes only afterwards, or it would have the chance to stop in good order.
        let reaped = self.backend.reap(node);
        self.retire(node).killed = true;
        reaped.map(drop).map_err(|error| format!("cannot kill n{node}: {error}"))
    }

    /// Whatever else this life of the node has said is of no more interest.
    fn retire(&mut self, node: u16) -> &mut Member {
        let member = self.member(node);
        member.commands = None;
        member.serving = false;
        member.paused = false;
        member.life += 1;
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
    pub(super) fn listen(&mut self, patience: Duration) -> Result<(), Trouble> {
        if let Ok(((node, life), heard)) = self.inbox.1.recv_timeout(patience)
            && life == self.member(node).life
        {
            match heard {
                Heard::Report(report) => self.handle_report(node, report)?,
                Heard::Garbage(line) => {
                    return Err(self.with_log(
                        node,
                        format!("n{node} does not speak as a tickline node; it said {line:?}"),
                    ));
                }
                Heard::Closed => self.handle_exit(node)?,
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

    fn handle_report(&mut self, node: u16, report: Report) -> Result<(), Trouble> {
        let oldest =
            if self.plan.config.cluster.protocol.is_some() { PROTOCOL } else { OLDEST_WITHOUT_PROGRAMS };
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
            Report::Phone(call) if self.members.get(call.to.index()).is_some_and(|callee| callee.serving) => {
                self.send(call.to.0, &Command::Phone(call))?;
            }
            Report::Reply { to, message }
                if self.members.get(to.index()).is_some_and(|home| home.serving) =>
            {
                self.send(to.0, &Command::Reply(message))?
            }
            Report::Phone(_) | Report::Reply { .. } | Report::Messages(_) => {}
            Report::Warning(text) => {
                if self.warnings.len() < MOST_WARNINGS && !self.warnings.contains(&text) {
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

    fn handle_exit(&mut self, node: u16) -> Result<(), Trouble> {
        let exit = self.backend.reap(node).map_err(|error| format!("lost track of n{node}: {error}"));
        self.retire(node);
        match (exit?, self.stopping) {
            (exit, true) if exit.clean => Ok(()),
            (exit, true) => Err(self.with_log(node, format!("n{node} failed as it stopped ({})", exit.how))),
            (exit, false) if self.plan.config.cluster.protocol.is_some() => Err(self.with_log(
                node,
                format!(
                    "n{node} could not go on with its program, so tickline's own process for it ended ({})",
                    exit.how
                ),
            )),
            (exit, false) => Err(self.with_log(node, format!("n{node} exited unasked ({})", exit.how))),
        }
    }

    pub(super) fn with_log(&self, node: u16, trouble: Trouble) -> Trouble {
        match self.directory.log_tail(node) {
            lines if lines.is_empty() => format!("{trouble}, and its log is empty"),
            lines => format!("{trouble}. Its log ends:\n  {}", lines.join("\n  ")),
        }
    }
}
