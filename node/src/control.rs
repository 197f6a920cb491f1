//! What the orchestrator and a node say to each other, one JSON value a line.
//!
//! The order is `Setup`, `Listening`, `Connect`, `Connected`, `Start`, any number of `Status`, `Stop`,
//! `Stopped`. This is private to tickline, and both ends must speak the same [`PROTOCOL`].

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use tickline_proto::workload::Spec;
use tickline_proto::{ClockKind, NodeId, OperationId, Oscillator, TieBreak, Timestamp};

pub const PROTOCOL: u32 = 2;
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
        to: NodeId,
        message: serde_json::Value,
    },
    Messages(MessageReport),
    /// For the summary.
    Warning(String),
    /// A line for the TLS key log, if one was asked for.
    Secret(String),
    Stopped(Vec<ConnectionFigures>),
}

/// What a Maelstrom node tells the shim that carries its messages. All times are true times.
#[derive(Debug, Serialize, Deserialize)]
pub enum MessageReport {
    /// It can take deliveries from now on.
    Up {
        now_ns: u64,
    },
    Send(Arc<ProgramMessage>),
    /// The tickets of the deliveries that the program was given, each with its time.
    Received {
        receipts: Vec<(u64, u64)>,
        /// Before this the program was still starting, and messages had to wait for it.
        awake_since_ns: u64,
    },
    /// The program takes no more messages in this life of the node.
    Down,
    /// It has been told to stop. The shim answers with a second `Stop`, behind every delivery that is due by now.
    Stopping {
        now_ns: u64,
    },
}

/// A Unix socket that leads to that shim, where the control channel does not. A connection starts with the secret,
/// and then carries commands and reports as the control channel does.
#[derive(Serialize, Deserialize)]
pub struct MessageSocket {
    pub path: PathBuf,
    pub secret: [u8; 32],
}

/// A message from one node's program to another's.
#[derive(Debug, Serialize, Deserialize)]
pub struct ProgramMessage {
    pub to: NodeId,
    /// The number of its send event.
    pub sent: u32,
    pub stamp: Timestamp,
    /// The true time of that event, which is zero before the run begins.
    pub sent_ns: u64,
    /// Of the line as the program printed it.
    pub bytes: usize,
    pub line: Box<RawValue>,
}

/// A message that has crossed its link. The receiving node holds it until it is due, so that the time that it
/// spent on its way is part of its delay and not added to it.
#[derive(Serialize, Deserialize)]
pub struct Delivery {
    pub ticket: u64,
    pub from: NodeId,
    /// In true time. For a message that was sent before the run began, this is its delay.
    pub due_ns: u64,
    pub message: Arc<ProgramMessage>,
}

/// Private keys travel here, on a pipe, so that they are never in arguments or files.
#[derive(Serialize, Deserialize)]
pub struct Setup {
    pub bind: SocketAddr,
    pub credentials: Credentials,
    pub transport: Transport,
    pub member: Member,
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
    Guest(Guest),
}

/// A user's program. Commands have had their placeholders filled in.
#[derive(Serialize, Deserialize)]
pub struct Guest {
    pub command: Vec<String>,
    /// Whether it speaks Maelstrom's protocol itself.
    pub speaks: bool,
    pub adapter: Option<Vec<String>>,
    pub probe: Option<Probe>,
    /// For the probe and the first answers together.
    pub patience: Duration,
    pub must_exit: bool,
    pub directory: Option<PathBuf>,
    pub data: PathBuf,
    /// How many times the node has been restarted.
    pub restarts: u32,
    pub message_socket: Option<MessageSocket>,
    /// With how long each waits for an answer.
    pub clients: Option<(Asking, Duration)>,
}

#[derive(Serialize, Deserialize)]
pub enum Probe {
    Port(SocketAddr),
    Command(Vec<String>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Asking {
    Echo,
    UniqueIds,
    Broadcast {
        neighbours: Vec<Vec<u16>>,
    },
    LinKv {
        keys: u32,
        /// No node's clients make more requests than this during the load.
        max_requests: u32,
    },
}

impl Asking {
    /// Each phase of final requests begins once every node has finished the last. So a write cannot repair or cover
    /// what the reads before it were to show.
    pub fn final_phases(&self) -> usize {
        match self {
            Self::Echo | Self::UniqueIds => 1,
            Self::Broadcast { .. } => 2,
            Self::LinKv { .. } => 3,
        }
    }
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
pub struct Transport {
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
pub struct Member {
    pub me: NodeId,
    pub nodes: u16,
    pub seed: u64,
    pub duration: Duration,
    pub ordered: bool,
    pub load: Load,
    pub clocks: Clocks,
    /// From when until when this node backdates its requests.
    pub forging: Vec<(Duration, Duration)>,
    /// Whether to keep a digest in place of the workload's events.
    pub digest: bool,
    /// The load ends early once the history has this many events.
    pub most_events: u32,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Load {
    pub clients: u32,
    /// Without one, a client starts its next operation as soon as it is free.
    pub schedule: Option<Schedule>,
}

/// The cluster's operations fall due evenly, at `per_second`, and `turns` nodes take turns at them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Schedule {
    pub per_second: f64,
    pub turn: u16,
    pub turns: u16,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Clocks {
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
    /// After a broadcast's load: the messages that this node has acknowledged or shown in any read, and those in its
    /// latest read, in ascending order.
    pub owed: Vec<u64>,
    pub seen: Vec<u64>,
    /// The positions of the final requests that this node's program has not served, in ascending order.
    pub unserved: Vec<usize>,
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
