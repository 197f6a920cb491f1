//! What a node must be told in order to run a user's program.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tickline_history::{Header, NodeId};
use tickline_timing::Load;

use crate::keys::Settings;

/// The program of one node. The placeholders in its commands have been filled in.
#[derive(Serialize, Deserialize)]
pub struct ProgramSetup {
    /// The program and its arguments.
    pub command: Vec<String>,
    /// Whether the program itself speaks Maelstrom's protocol on its standard input and output.
    pub speaks_maelstrom: bool,
    /// The command of a program that speaks Maelstrom's protocol on this program's behalf.
    pub adapter: Option<Vec<String>>,
    /// How to tell that the program is ready. With no probe, it is ready as soon as it has started.
    pub probe: Option<Probe>,
    /// How long the program has to pass its probe and answer `init`.
    pub ready_timeout: Duration,
    /// Whether the drain waits for the program to exit.
    pub must_exit: bool,
    /// The working directory of every command. If it is absent, they inherit the node's.
    pub directory: Option<PathBuf>,
    /// The folder that the placeholder `{data}` stands for, which is kept across restarts.
    pub data: PathBuf,
    /// How many times the node has been restarted.
    pub restarts: u32,
    /// What the program's clients do. It is absent if the program has no clients.
    pub clients: Option<ClientSetup>,
}

/// A readiness probe, which is repeated until it passes.
#[derive(Serialize, Deserialize)]
pub enum Probe {
    /// The program is ready once it accepts a TCP connection at this address, or at the same port of localhost.
    Port(SocketAddr),
    /// The program is ready once this command succeeds.
    Command(Vec<String>),
}

/// What the clients of every node do.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClientSetup {
    /// The name of a workload in [`workloads::ALL`](crate::workloads::ALL).
    pub workload: String,
    /// The values of that workload's own keys.
    pub settings: Settings,
    /// How long a client waits for a reply.
    pub timeout: Duration,
    /// No node's clients send more requests than this during the load.
    pub max_requests: u32,
}

/// The node that runs the program, and its place in the run.
pub struct NodeContext {
    /// The start of the node's history, which names the node and the size of the cluster.
    pub header: Header,
    /// The seed of the run.
    pub seed: u64,
    /// How long clients send operations.
    pub duration: Duration,
    /// This node's share of the clients' operations.
    pub load: Load,
    /// A program that causes more events than this is taken to be flooding.
    pub max_events: u32,
    /// The path of the history file.
    pub history: PathBuf,
    /// Whether the node has been restarted, and so continues its history file.
    pub is_restart: bool,
}

impl NodeContext {
    pub(crate) fn me(&self) -> NodeId {
        self.header.node
    }

    pub(crate) fn nodes(&self) -> u16 {
        self.header.nodes
    }
}
