//! What the orchestrator and a node say to each other, one JSON value a line.
//!
//! The order is `Setup`, `Listening`, `Connect`, `Connected`, `Start`, any number of `Status`, `Stop`,
//! `Stopped`. This is private to tickline, and both ends must speak the same [`PROTOCOL`].

use std::net::SocketAddr;
use std::path::PathBuf;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tickline_programs::{Delivery, FinalStatus, MessageReport, ProgramSetup};
use tickline_proto::workload::Spec;
use tickline_proto::{ClockKind, NodeId, OperationId, Oscillator, TieBreak, Timestamp};
use tickline_timing::Load;

pub const PROTOCOL: u32 = 3;
/// A user's state machine may have been built with an earlier release. Only what concerns programs has changed since.
pub const OLDEST_WITHOUT_PROGRAMS: u32 = 1;

#[derive(Serialize, Deserialize)]
pub enum Command {
    Setup(Box<Setup>),
    /// Where to reach each node, this one included.
    Connect(Vec<SocketAddr>),
    /// The run began at this reading of `CLOCK_MONOTONIC`.
    Start {
        epoch_ns: u64,
    },
    Phone(PhoneCall),
    /// From another node's program, to one of this node's clients.
    Reply(serde_json::Value),
    Deliver(Delivery),
    /// Every fault has ended, and the cluster has been through the earlier phases of its final requests.
    FinalRequests {
        phase: usize,
    },
    Status {
        round: u64,
    },
    Stop,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Report {
    Listening {
        protocol: u32,
        address: SocketAddr,
    },
    Connected,
    Phone(PhoneCall),
    Status {
        round: u64,
        status: Status,
    },
    Reply {
        to: tickline_history::NodeId,
        message: serde_json::Value,
    },
    Messages(MessageReport),
    /// For the summary.
    Warning(String),
    /// A line for the TLS key log, if one was asked for.
    Secret(String),
    Stopped(Vec<ConnectionFigures>),
}

/// A Unix socket that leads to the shim for messages, where the control channel does not. A connection starts with the secret,
/// and then carries commands and reports as the control channel does.
#[derive(Serialize, Deserialize)]
pub struct MessageSocket {
    pub path: PathBuf,
    pub secret: [u8; 32],
}

/// Private keys travel here, on a pipe, so that they are never in arguments or files.
#[derive(Serialize, Deserialize)]
pub struct Setup {
    pub bind: SocketAddr,
    pub credentials: Credentials,
    pub transport: TransportSettings,
    pub member: NodeSettings,
    pub storage: Storage,
    pub work: Work,
}

#[derive(Serialize, Deserialize)]
pub enum Work {
    BuiltIn(Spec),
    /// The state machine that this build of the node was made for.
    Custom,
    /// Bare QUIC, with commands of this many bytes: the floor of a benchmark.
    Floor(u32),
    /// A user's program.
    Program {
        /// How to run it.
        setup: Box<ProgramSetup>,
        /// Where its messages go, if not over the control channel.
        message_socket: Option<MessageSocket>,
    },
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Credentials {
    pub(crate) authority: Vec<u8>,
    pub(crate) certificate: Vec<u8>,
    pub(crate) key: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Congestion {
    Cubic,
    NewReno,
    Bbr,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TransportSettings {
    pub congestion: Congestion,
    pub reorder_threshold: u32,
    pub initial_window: u32,
    /// A guess at the round trip, for the first retransmission.
    pub round_trip: Duration,
    /// A connection that is silent for this long is made again.
    pub idle_timeout: Duration,
    pub log_secrets: bool,
}

/// All that decides what a node does with its inputs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodeSettings {
    pub me: NodeId,
    pub nodes: u16,
    pub seed: u64,
    pub duration: Duration,
    pub ordered: bool,
    pub load: Load,
    pub clocks: ClockSettings,
    /// From when until when this node backdates its requests.
    pub forging: Vec<(Duration, Duration)>,
    /// Whether to keep a digest in place of the workload's events.
    pub digest: bool,
    /// The load ends early once the history has this many events.
    #[serde(rename = "most_events")]
    pub max_events: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClockSettings {
    pub kind: ClockKind,
    pub tie_break: TieBreak,
    pub oscillator: Oscillator,
    /// The least delay of a message from each node.
    pub min_delays: Vec<Duration>,
    /// Where sync messages go, and how often.
    pub neighbours: Vec<NodeId>,
    pub sync_period: Option<Duration>,
    /// When this node starts each round of rapid resynchronization.
    pub resync_at: Vec<Duration>,
    /// When the oscillator jumps, and by how many nanoseconds.
    pub jumps: Vec<(Duration, i64)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Storage {
    pub history: PathBuf,
    /// A folder, which may have to be made, for what outlives a restart and not the run.
    pub scratch: PathBuf,
    /// Only a node that will be killed keeps a journal.
    pub journal: bool,
    /// Whether to carry on from those files.
    pub resume: bool,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct PhoneCall {
    pub to: NodeId,
    pub after: OperationId,
    pub stamp: Option<Timestamp>,
    /// The true time before which it must not arrive.
    pub arrives_ns: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    /// Whether the load or any timer is still running.
    pub busy: bool,
    pub completed: u64,
    /// Reliable messages, by peer.
    pub sent: Vec<u64>,
    pub received: Vec<u64>,
    /// The state of the final requests to a user's program.
    pub finals: FinalStatus,
    /// Whether its program has exited, with any status, so that nothing more is expected of it.
    pub is_down: bool,
}

/// What QUIC saw of the path to one peer. Counts cover all of this process's connections to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ConnectionFigures {
    pub peer: u16,
    pub connections: u64,
    pub rtt_ns: u64,
    pub min_rtt_ns: u64,
    pub congestion_window: u64,
    pub congestion_events: u64,
    pub sent_packets: u64,
    pub lost_packets: u64,
    pub mtu: u16,
}
