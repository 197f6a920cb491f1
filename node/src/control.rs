//! The control channel: what the orchestrator and a node say to each other, one JSON value a line.
//!
//! The orchestrator writes each [`Command`] to the node's standard input, and the node writes each [`Report`] to
//! its standard output. A node takes the end of its input as `Stop`. The channel never crosses the faulty network.
//!
//! The format is private to tickline, but nodes that were built with an earlier release still speak it, so no
//! serialized name may change. See [`PROTOCOL`].
//!
//! # A built-in node
//!
//! 1. The orchestrator sends `Setup`. The node binds its socket, and reports `Listening`.
//! 2. Once all nodes listen, the orchestrator sends `Connect`. The node reports `Connected` when it has a
//!    connection to every peer.
//! 3. Once all nodes are connected, the orchestrator sends `Start`, and the load begins.
//! 4. The node answers each `Status` command with a `Status` report. It may also report `Phone`, which the
//!    orchestrator passes on to the node that is called.
//! 5. The orchestrator sends `Stop`. The node closes its history, reports `Stopped`, and exits.
//!
//! The node may report `Secret` at any time after `Connect`. `Stop` may come at any time after `Setup`, but a node that
//! gets it before `Connect` does not report `Stopped`. Any other command that is out of order is an error.
//!
//! A node that runs [`Work::Floor`] follows the same steps, but never reports `Phone` or `Stopped`. It takes a command
//! that is out of order as `Stop`.
//!
//! # A node that runs a user's program
//!
//! 1. The orchestrator sends `Setup`. The node opens its history, and reports `Listening`.
//! 2. Once all nodes listen, the orchestrator sends `Connect`. The node starts the program, and reports `Connected`
//!    when the program is ready. If the program has neither clients nor a readiness probe, the node reports
//!    `Connected` at once, and starts the program at `Start`.
//! 3. Once all nodes are connected, the orchestrator sends `Start`, and the load begins.
//! 4. The node answers each `Status` command with a `Status` report. It may also report `Reply`, which the
//!    orchestrator passes on to the client's node.
//! 5. If the program has clients, the orchestrator sends one `FinalRequests` for each phase of the drain.
//! 6. The orchestrator sends `Stop`. The node closes its history, ends the program, and exits. It does not report
//!    `Stopped`.
//!
//! The node may report `Warning` at any time after `Connect`. Before `Stop`, it takes a command that is out of order,
//! such as a second `Connect`, as `Stop`.
//!
//! If the program speaks Maelstrom's protocol, the node also talks to the shim, over the [`MessageSocket`] if there
//! is one. From the program's start, the node reports `Messages` and the shim sends `Deliver`. After `Stop`, the node
//! reports [`MessageReport::Stopping`] and waits for a second `Stop`, which the shim sends after its last `Deliver`.
//!
//! # After a restart
//!
//! A node that was killed comes back as a new process, and its `Setup` has [`Storage::resume`] set. As soon as it
//! reports `Listening`, the orchestrator sends `Connect` and `Start`, without waiting for `Connected`. A user's
//! program is then started at `Start`, and its node does not report `Connected`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tickline_programs::{Delivery, FinalStatus, MessageReport, ProgramSetup};
use tickline_proto::workload::Spec;
use tickline_proto::{ClockKind, NodeId, OperationId, Oscillator, TieBreak, Timestamp};
use tickline_timing::Load;

/// The version of the control protocol that this build speaks. A node that runs a user's program must speak the
/// same version as the orchestrator.
pub const PROTOCOL: u32 = 3;
/// The oldest version that the orchestrator accepts in a run without users' programs. A user's state machine may
/// have been built with an earlier release, and only the messages that concern programs have changed since.
pub const OLDEST_WITHOUT_PROGRAMS: u32 = 1;

/// A message to a node, from the orchestrator or the shim.
#[derive(Serialize, Deserialize)]
pub enum Command {
    /// Tells the node who it is and what to run. This is always the first command.
    Setup(Box<Setup>),
    /// Gives the address at which to reach each node, this one included. A node that runs a user's program ignores
    /// the addresses.
    Connect(Vec<SocketAddr>),
    /// Begins the load, or tells a restarted node when the load began.
    Start {
        /// What `CLOCK_MONOTONIC` read on the node's machine as the run began. True time counts from here.
        epoch_ns: u64,
    },
    /// Passes on a call that a built-in node reported with [`Report::Phone`].
    Phone(PhoneCall),
    /// Passes on a message from another node's program to one of this node's clients.
    Reply(Value),
    /// Hands over a message from another node's program, which has crossed its link.
    Deliver(Delivery),
    /// Begins a phase of the final requests to a user's program. Every fault has ended, and the cluster has finished
    /// the earlier phases.
    FinalRequests {
        /// The number of the phase, from zero.
        phase: usize,
    },
    /// Asks for a [`Report::Status`].
    Status {
        /// A number that the report repeats, so that the orchestrator can tell a fresh answer from an old one.
        round: u64,
    },
    /// Tells the node to close its history and exit.
    Stop,
}

/// A message from a node, to the orchestrator or the shim.
#[derive(Debug, Serialize, Deserialize)]
pub enum Report {
    /// The node has accepted its `Setup`, and waits for `Connect`.
    Listening {
        /// The [`PROTOCOL`] that the node was built with.
        protocol: u32,
        /// The address of the node's QUIC socket. A node that runs a user's program repeats [`Setup::bind`].
        address: SocketAddr,
    },
    /// The node is ready for `Start`: it has a connection to every peer, or its program is ready.
    Connected,
    /// The node calls another. The call is lost if that node is down.
    Phone(PhoneCall),
    /// The node answers a [`Command::Status`].
    Status {
        /// The `round` of that command.
        round: u64,
        /// How far the node has come.
        status: Status,
    },
    /// The node's program has answered a client of another node. The reply is lost if that node is down.
    Reply {
        /// The node of that client.
        to: tickline_history::NodeId,
        /// The whole message, with its `src`, `dest` and `body`.
        message: Value,
    },
    /// The node has something to tell the shim that carries the messages between programs.
    Messages(MessageReport),
    /// The node has a warning for the run's summary.
    Warning(String),
    /// The node has a line for the TLS key log. It sends these only under [`TransportSettings::log_secrets`].
    Secret(String),
    /// A built-in node has closed its history, and gives QUIC's figures for each peer. This is its last report.
    Stopped(Vec<ConnectionFigures>),
}

/// A Unix socket that leads to the shim for programs' messages, for a backend whose control channel does not.
///
/// The node connects and writes the secret. The connection then carries commands and reports as the control channel
/// does.
#[derive(Serialize, Deserialize)]
pub struct MessageSocket {
    /// The path of the socket, as the node sees it.
    pub path: PathBuf,
    /// The bytes by which the shim recognizes the node.
    pub secret: [u8; 32],
}

/// All that a node is told as it starts.
///
/// The node's private key travels in here, on a pipe, so that it is never in an argument or a file.
#[derive(Serialize, Deserialize)]
pub struct Setup {
    /// The address to which the node binds its QUIC socket. With port 0, the kernel picks a port.
    pub bind: SocketAddr,
    /// The node's identity in TLS.
    pub credentials: Credentials,
    /// The settings of the node's QUIC connections.
    pub transport: TransportSettings,
    /// The node's place in the cluster, its load and its clocks.
    pub member: NodeSettings,
    /// Where the node keeps its files.
    pub storage: Storage,
    /// What the node runs.
    pub work: Work,
}

/// What a node runs.
#[derive(Serialize, Deserialize)]
pub enum Work {
    /// The node runs one of the built-in workloads.
    BuiltIn(Spec),
    /// The node replicates the state machine that its executable passed to [`replicate`](crate::replicate).
    Custom,
    /// The node sends commands of this many bytes over bare QUIC. That is the floor of a benchmark: the cost of the
    /// traffic with no algorithm on top.
    Floor(u32),
    /// The node runs a user's program.
    Program {
        /// How to run the program.
        setup: Box<ProgramSetup>,
        /// Where the program's messages go, if not over the control channel.
        message_socket: Option<MessageSocket>,
    },
}

/// One node's identity in TLS. [`issue_credentials`](crate::issue_credentials) makes those of a run.
#[derive(Clone, Serialize, Deserialize)]
pub struct Credentials {
    /// The certificate of the run's authority, in DER.
    pub(crate) authority: Vec<u8>,
    /// The node's own certificate, in DER.
    pub(crate) certificate: Vec<u8>,
    /// The node's private key, in PKCS #8 DER.
    pub(crate) key: Vec<u8>,
}

/// One of QUIC's congestion controllers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Congestion {
    /// CUBIC shrinks its window at a loss, and grows it again along a cubic curve.
    Cubic,
    /// NewReno halves its window at a loss, and grows it again linearly.
    NewReno,
    /// BBR sets its window from the bandwidth and the round trip that it measures.
    Bbr,
}

/// The settings of a built-in node's QUIC connections.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct TransportSettings {
    /// The congestion controller of each connection.
    pub congestion: Congestion,
    /// QUIC takes a packet for lost once this many later packets have been acknowledged.
    pub reorder_threshold: u32,
    /// A connection starts with a congestion window of this many bytes.
    pub initial_window: u32,
    /// A guess at the round trip, which times retransmissions until QUIC has measured one.
    pub round_trip: Duration,
    /// A connection that is silent for this long is closed and made again.
    pub idle_timeout: Duration,
    /// Whether the node reports its TLS secrets, so that a packet capture can be decrypted.
    pub log_secrets: bool,
}

/// All that decides what a node does with its inputs. Times count from the start of the load.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NodeSettings {
    /// The id of this node.
    pub me: NodeId,
    /// The number of nodes in the cluster.
    pub nodes: u16,
    /// The seed of the run.
    pub seed: u64,
    /// How long clients send operations. Start-up and the drain are extra.
    pub duration: Duration,
    /// Whether the messages to a peer arrive in order. If not, each has a QUIC stream of its own.
    pub ordered: bool,
    /// This node's share of the clients' operations.
    pub load: Load,
    /// The settings of this node's clocks.
    pub clocks: ClockSettings,
    /// The start and the end of each period in which this node puts falsely early timestamps on its requests.
    pub forging: Vec<(Duration, Duration)>,
    /// Whether the history keeps a digest in place of the workload's events.
    pub digest: bool,
    /// The limit on the events in this node's history. On reaching it, a built-in node ends its load early, and a
    /// node that runs a user's program fails.
    #[serde(rename = "most_events")]
    pub max_events: u32,
}

/// How a built-in node's clocks run, and how they are synchronized. Times count from the start of the load.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClockSettings {
    /// The kind of clock that stamps the node's events.
    pub kind: ClockKind,
    /// How events with equal timestamps are ordered.
    pub tie_break: TieBreak,
    /// The offset and the drift of the node's physical clock.
    pub oscillator: Oscillator,
    /// The minimum delay that this node assumes of a message from each node.
    pub min_delays: Vec<Duration>,
    /// The nodes to which this node sends its clock readings.
    pub neighbours: Vec<NodeId>,
    /// How often the node sends its clock reading. It is absent if the clocks are not synchronized periodically.
    pub sync_period: Option<Duration>,
    /// When this node starts each round of rapid resynchronization.
    pub resync_at: Vec<Duration>,
    /// When the oscillator jumps, and by how many nanoseconds.
    pub jumps: Vec<(Duration, i64)>,
}

/// Where a node keeps its files. The paths are as the node sees them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Storage {
    /// The path of the node's history.
    pub history: PathBuf,
    /// A folder for files that outlive a restart but not the run. The node may have to create it.
    pub scratch: PathBuf,
    /// Whether a built-in node keeps a journal of its inputs. Only a node that will be killed needs one.
    pub journal: bool,
    /// Whether the node has been restarted, and so continues from its history and its journal.
    pub resume: bool,
}

/// A message between two built-in nodes that travels outside the cluster, where their clocks cannot see it.
///
/// It stands for one user phoning another to say "I have made my request, so now make yours".
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct PhoneCall {
    /// The node that is called.
    pub to: NodeId,
    /// The operation that the caller began just before the call.
    pub after: OperationId,
    /// That operation's timestamp, if the caller passes it on.
    pub stamp: Option<Timestamp>,
    /// The true time before which the call must not arrive.
    pub arrives_ns: u64,
}

/// How far a node has come. The drain ends when the statuses of all nodes show that no work is left.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    /// Whether the drain must still wait for this node, as it must while the load or any timer is running.
    pub busy: bool,
    /// The number of operations that the node's clients have completed.
    pub completed: u64,
    /// The number of reliable messages that this node has sent to each node. It is empty for a program or a floor.
    pub sent: Vec<u64>,
    /// The number of reliable messages that this node has received from each node. It is empty when `sent` is.
    pub received: Vec<u64>,
    /// The state of the final requests to a user's program.
    pub finals: FinalStatus,
    /// Whether the node's program has exited, with any status, so that nothing more is expected of it.
    pub is_down: bool,
}

/// What QUIC saw of the path to one peer.
///
/// The counts cover all of this process's connections to the peer. The other figures are those of the latest one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ConnectionFigures {
    /// The number of the peer.
    pub peer: u16,
    /// The number of connections that were made.
    pub connections: u64,
    /// QUIC's estimate of the round trip.
    pub rtt_ns: u64,
    /// The shortest round trip that QUIC measured.
    pub min_rtt_ns: u64,
    /// The congestion window, in bytes.
    pub congestion_window: u64,
    /// The number of times that QUIC detected congestion.
    pub congestion_events: u64,
    /// The number of packets that were sent.
    pub sent_packets: u64,
    /// The number of packets that QUIC took for lost.
    pub lost_packets: u64,
    /// The largest UDP payload that the path was found to carry, in bytes.
    pub mtu: u16,
}
