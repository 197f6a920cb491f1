//! What the orchestrator knows about one node.

use std::net::SocketAddr;

use tickline_node::control::{ConnectionFigures, Status};

use crate::control::CommandSender;

/// The state of a node's process, and what the node has last reported.
#[derive(Default)]
pub(super) struct NodeState {
    /// Sends commands to the node. It is `None` while the node is not running.
    pub(super) commands: Option<CommandSender>,
    /// How many times the node's process has ended.
    pub(super) incarnation: u32,
    /// The address at which the node has reported that it listens.
    pub(super) address: Option<SocketAddr>,
    /// Whether the node has connected to its peers.
    pub(super) is_connected: bool,
    /// Whether the node has been sent `Start`, and so can take any other command.
    pub(super) is_started: bool,
    pub(super) is_paused: bool,
    /// Whether a fault has killed the node, and it has not been restarted since.
    pub(super) is_killed: bool,
    /// The round of status requests that `status` answers.
    pub(super) status_round: u64,
    pub(super) status: Status,
    /// What QUIC saw of the path to each peer. The node reports this as it stops.
    pub(super) connections: Vec<ConnectionFigures>,
}

impl NodeState {
    pub(super) fn is_running(&self) -> bool {
        self.commands.is_some()
    }

    /// Records that the node's process has ended. Any of its reports that are still in the inbox will be
    /// ignored.
    pub(super) fn end_incarnation(&mut self) {
        self.commands = None;
        self.is_started = false;
        self.is_paused = false;
        self.incarnation += 1;
    }
}
