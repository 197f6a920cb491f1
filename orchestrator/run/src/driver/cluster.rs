//! The nodes of a run: starts them, sends them commands, and handles their reports.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::time::{Duration, Instant};

use tickline_node::control::{
    Command, Credentials, OLDEST_WITHOUT_PROGRAMS, PROTOCOL, Report, Setup, Storage,
};
use tickline_node::issue_credentials;
use tickline_plan::{Fault, Plan, ShimPayload};
use tickline_store::RunDirectory;
use tickline_timing::monotonic_ns;

use super::inbox::{Inbox, InboxItem, NodeOutput};
use super::node_state::NodeState;
use crate::backend::Backend;
use crate::channel::Channel;
use crate::control::CommandSender;
use crate::group::Exit;
use crate::shim::MessageShim;

const MAX_WARNINGS: usize = 8;
/// How often the processes and the backend are checked. Waiting for a node's output to close is not enough,
/// because the output stays open if the node left a child behind.
const HEALTH_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// A description of a failure of the testbed.
pub(super) type RunError = String;

pub(super) struct Cluster<'a> {
    plan: &'a Plan,
    directory: &'a RunDirectory,
    pub(super) backend: Box<dyn Backend + 'a>,
    pub(super) nodes: Vec<NodeState>,
    /// The shim for Maelstrom nodes, unless the backend carries their messages.
    pub(super) message_shim: Option<MessageShim>,
    credentials: Vec<Credentials>,
    /// For each node, the addresses at which it reaches the others.
    peer_addresses: Vec<Vec<SocketAddr>>,
    /// For each node, what its machine's monotonic clock read as the load began.
    node_epochs_ns: Vec<u64>,
    /// What this host's monotonic clock read as the load began.
    epoch_ns: Option<u64>,
    inbox: Inbox,
    /// The file for the TLS keys that decrypt the packet capture, if there is a capture.
    key_log: Option<File>,
    pub(super) warnings: Vec<String>,
    /// Whether the nodes have been asked to stop, so that their exits are expected.
    is_stopping: bool,
    health_checked_at: Instant,
}

impl<'a> Cluster<'a> {
    pub(super) fn new(plan: &'a Plan, directory: &'a RunDirectory, backend: Box<dyn Backend + 'a>) -> Self {
        Self {
            plan,
            directory,
            backend,
            nodes: (0..plan.nodes).map(|_| NodeState::default()).collect(),
            message_shim: None,
            credentials: Vec::new(),
            peer_addresses: Vec::new(),
            node_epochs_ns: Vec::new(),
            epoch_ns: None,
            inbox: Inbox::new(),
            key_log: None,
            warnings: Vec::new(),
            is_stopping: false,
            health_checked_at: Instant::now(),
        }
    }

    fn state(&self, node: u16) -> &NodeState {
        &self.nodes[usize::from(node)]
    }

    fn state_mut(&mut self, node: u16) -> &mut NodeState {
        &mut self.nodes[usize::from(node)]
    }

    /// Makes all that must exist before a node starts: certificates, the backend's containers, and the shim.
    pub(super) fn prepare(&mut self) -> Result<(), RunError> {
        let issued = issue_credentials(self.plan.nodes);
        self.credentials = issued.map_err(|error| format!("cannot make certificates: {error}"))?;
        if self.plan.cluster.captures_packets {
            let file =
                OpenOptions::new().write(true).create_new(true).mode(0o600).open(self.directory.key_log());
            self.key_log = Some(file.map_err(|error| format!("cannot write the key log: {error}"))?);
        }
        if self.plan.cluster.speaks_maelstrom() && !self.backend.carries_messages() {
            let capture = self.plan.cluster.captures_packets.then(|| self.directory.capture());
            let shim = MessageShim::new(self.plan, capture.as_deref());
            self.message_shim = Some(shim.map_err(|error| format!("cannot start the shim: {error}"))?);
        }
        self.backend.prepare().map_err(|error| error.to_string())
    }

    /// Gives every shim of the run all the link faults so far. See [`Backend::set_link_faults`].
    pub(super) fn set_link_faults(&mut self, faults: &[Fault]) -> Result<(), RunError> {
        if let Some(shim) = &self.message_shim {
            shim.set_phases(self.plan.network.changes(faults, ShimPayload::Messages));
        }
        self.backend.set_link_faults(faults).map_err(|error| format!("cannot change the links: {error}"))
    }

    /// Starts a node's process. A node that was killed resumes from its journal, and rejoins as soon as it
    /// listens.
    pub(super) fn launch(&mut self, node: u16) -> Result<(), RunError> {
        let incarnation = self.state(node).incarnation;
        let is_restart = self.state(node).is_killed;
        let cannot_start = |error| format!("cannot start n{node}: {error}");
        let (channel, placement) = self.backend.launch(node).map_err(cannot_start)?;
        let commands = self.attach(channel, node, incarnation).map_err(cannot_start)?;
        self.state_mut(node).commands = Some(commands);
        self.state_mut(node).is_killed = false;
        let setup = Setup {
            bind: placement.bind,
            credentials: self.credentials[usize::from(node)].clone(),
            transport: self.plan.transport(),
            member: self.plan.node_settings(node),
            work: self.plan.work(node, &placement.scratch, incarnation, placement.message_socket),
            storage: Storage {
                history: placement.history,
                scratch: placement.scratch,
                journal: self.plan.kills(node),
                resume: is_restart,
            },
        };
        self.send(node, &Command::Setup(Box::new(setup)))
    }

    /// Starts the threads that write a node's commands and read its reports.
    fn attach(&self, channel: Channel, node: u16, incarnation: u32) -> io::Result<CommandSender> {
        let commands = CommandSender::spawn(node, channel.writer)?;
        let shim_connection = self.message_shim.as_ref().map(|shim| shim.connect(node, commands.clone()));
        self.inbox.spawn_reader(node, incarnation, channel.reader, shim_connection)?;
        Ok(commands)
    }

    /// Puts the shim between the nodes, and has each node connect to its peers. Every node must be listening.
    pub(super) fn wire(&mut self) -> Result<(), RunError> {
        let listening: Vec<_> = self.nodes.iter().filter_map(|state| state.address).collect();
        self.peer_addresses =
            self.backend.wire(&listening).map_err(|error| format!("cannot start the shim: {error}"))?;
        for node in 0..self.plan.nodes {
            self.connect(node)?;
        }
        Ok(())
    }

    fn connect(&self, node: u16) -> Result<(), RunError> {
        self.send(node, &Command::Connect(self.peer_addresses[usize::from(node)].clone()))
    }

    /// Starts true time, and has every node begin the load.
    pub(super) fn begin(&mut self) -> Result<(), RunError> {
        let epoch_ns = monotonic_ns();
        self.node_epochs_ns = self.backend.begin(epoch_ns).map_err(|error| error.to_string())?;
        self.epoch_ns = Some(epoch_ns);
        for node in 0..self.plan.nodes {
            self.start(node)?;
        }
        Ok(())
    }

    fn start(&mut self, node: u16) -> Result<(), RunError> {
        self.state_mut(node).is_started = true;
        self.send(node, &Command::Start { epoch_ns: self.node_epochs_ns[usize::from(node)] })
    }

    /// Whether the load has begun.
    pub(super) fn has_begun(&self) -> bool {
        self.epoch_ns.is_some()
    }

    /// The true time, which is zero until the load begins.
    pub(super) fn now(&self) -> Duration {
        let Some(epoch_ns) = self.epoch_ns else { return Duration::ZERO };
        Duration::from_nanos(monotonic_ns().saturating_sub(epoch_ns))
    }

    /// Sends a command to a node, or does nothing if the node is not running.
    fn send(&self, node: u16, command: &Command) -> Result<(), RunError> {
        let Some(commands) = &self.state(node).commands else { return Ok(()) };
        commands.send(command).map_err(|error| format!("cannot write a command for n{node}: {error}"))
    }

    /// Passes on a command that another node asked for. It is lost if there is no such node, or the node is
    /// down.
    fn relay(&self, to: u16, command: &Command) -> Result<(), RunError> {
        let is_started = self.nodes.get(usize::from(to)).is_some_and(|state| state.is_started);
        if is_started { self.send(to, command) } else { Ok(()) }
    }

    pub(super) fn begin_final_requests(&self, phase: usize) -> Result<(), RunError> {
        for node in 0..self.plan.nodes {
            self.send(node, &Command::FinalRequests { phase })?;
        }
        Ok(())
    }

    /// Requests the status of every node that is able to answer.
    pub(super) fn request_statuses(&self, round: u64) -> Result<(), RunError> {
        for (node, state) in (0..).zip(&self.nodes) {
            if state.is_started && !state.is_paused {
                self.send(node, &Command::Status { round })?;
            }
        }
        Ok(())
    }

    pub(super) fn set_paused(&mut self, node: u16, paused: bool) -> Result<(), RunError> {
        self.state_mut(node).is_paused = paused;
        if !paused && let Some(shim) = &self.message_shim {
            shim.handle_resume(node, self.now().as_nanos() as u64);
        }
        self.backend
            .set_paused(node, paused)
            .map_err(|error| format!("cannot pause or resume n{node}: {error}"))
    }

    /// Kills a node for a fault. It is an error if the node has already exited by itself.
    pub(super) fn kill(&mut self, node: u16) -> Result<(), RunError> {
        if self.backend.has_exited(node) {
            return self.handle_exit(node);
        }
        // The node is killed before its input is closed, or it would have the chance to stop cleanly.
        let reaped = self.backend.reap(node);
        self.state_mut(node).end_incarnation();
        self.state_mut(node).is_killed = true;
        reaped.map_err(|error| format!("cannot kill n{node}: {error}"))?;
        Ok(())
    }

    /// Resumes any paused node, and asks every node to stop. From now on, an exit is expected.
    pub(super) fn ask_to_stop(&mut self) {
        self.is_stopping = true;
        for node in 0..self.plan.nodes {
            if self.state(node).is_paused {
                let _ = self.set_paused(node, false);
            }
            let _ = self.send(node, &Command::Stop);
        }
    }

    /// Handles the next output of any node, if one comes within `timeout`. Then checks the cluster's health,
    /// if that is due.
    pub(super) fn poll(&mut self, timeout: Duration) -> Result<(), RunError> {
        if let Some(InboxItem { node, incarnation, output }) = self.inbox.receive(timeout)
            && incarnation == self.state(node).incarnation
        {
            self.handle_output(node, output)?;
        }
        if self.health_checked_at.elapsed() < HEALTH_CHECK_INTERVAL || self.is_stopping {
            return Ok(());
        }
        self.check_health()
    }

    /// Fails if a node has exited or the backend has failed.
    fn check_health(&mut self) -> Result<(), RunError> {
        self.health_checked_at = Instant::now();
        for node in 0..self.plan.nodes {
            if self.state(node).is_running() && self.backend.has_exited(node) {
                return self.handle_exit(node);
            }
        }
        self.backend.check().map_err(|error| error.to_string())
    }

    fn handle_output(&mut self, node: u16, output: NodeOutput) -> Result<(), RunError> {
        match output {
            NodeOutput::Report(report) => self.handle_report(node, report),
            NodeOutput::InvalidLine(line) => {
                let error = format!("n{node} does not speak as a tickline node; it said {line:?}");
                Err(self.with_log_tail(node, error))
            }
            NodeOutput::Closed => self.handle_exit(node),
        }
    }

    fn handle_report(&mut self, node: u16, report: Report) -> Result<(), RunError> {
        match report {
            Report::Listening { protocol, address } => self.handle_listening(node, protocol, address)?,
            Report::Connected => self.state_mut(node).is_connected = true,
            Report::Phone(call) => self.relay(call.to.0, &Command::Phone(call))?,
            Report::Reply { to, message } => self.relay(to.0, &Command::Reply(message))?,
            // The message shim takes these reports before they reach the inbox.
            Report::Messages(_) => {}
            Report::Warning(text) => {
                if self.warnings.len() < MAX_WARNINGS && !self.warnings.contains(&text) {
                    self.warnings.push(text);
                }
            }
            Report::Status { round, status } => {
                let state = self.state_mut(node);
                state.status_round = round;
                state.status = status;
            }
            Report::Secret(line) => {
                if let Some(file) = &mut self.key_log {
                    writeln!(file, "{line}").map_err(|error| format!("cannot write the key log: {error}"))?;
                }
            }
            Report::Stopped(connections) => self.state_mut(node).connections = connections,
        }
        Ok(())
    }

    fn handle_listening(&mut self, node: u16, protocol: u32, address: SocketAddr) -> Result<(), RunError> {
        let oldest = if self.plan.cluster.has_program() { PROTOCOL } else { OLDEST_WITHOUT_PROGRAMS };
        if !(oldest..=PROTOCOL).contains(&protocol) {
            return Err(format!("n{node} is a build of another version of tickline; rebuild it"));
        }
        self.state_mut(node).address = Some(address);
        // A node that starts to listen after the load has begun was restarted, and rejoins at once.
        if self.has_begun() && !self.is_stopping {
            self.backend.rewire(node, address).map_err(|error| error.to_string())?;
            self.connect(node)?;
            self.start(node)?;
        }
        Ok(())
    }

    /// Reaps a node that has exited. That is an error, unless the node was asked to stop and did so cleanly.
    fn handle_exit(&mut self, node: u16) -> Result<(), RunError> {
        let reaped = self.backend.reap(node);
        self.state_mut(node).end_incarnation();
        let Exit { is_success, description } =
            reaped.map_err(|error| format!("lost track of n{node}: {error}"))?;
        if self.is_stopping && is_success {
            return Ok(());
        }
        let what_happened = if self.is_stopping {
            "failed as it stopped"
        } else if self.plan.cluster.has_program() {
            "could not go on with its program, so tickline's own process for it ended"
        } else {
            "exited unasked"
        };
        Err(self.with_log_tail(node, format!("n{node} {what_happened} ({description})")))
    }

    /// Adds the last lines of a node's log to an error about that node.
    pub(super) fn with_log_tail(&self, node: u16, error: RunError) -> RunError {
        let lines = self.directory.log_tail(node);
        if lines.is_empty() {
            format!("{error}, and its log is empty")
        } else {
            format!("{error}. Its log ends:\n  {}", lines.join("\n  "))
        }
    }
}
