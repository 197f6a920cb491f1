//! A config as it is written. An `Option` is a key whose default depends on others; planning fills it in.

mod document;
mod either;
mod explain;
mod keyword;
mod network;
mod overrides;
mod problems;
pub(crate) mod text;
pub(crate) mod values;

use std::path::PathBuf;

pub(crate) use document::read;
pub(crate) use either::Either;
pub use keyword::find_keyword;
pub(crate) use keyword::{closest, suggest};
pub(crate) use network::{Fault, HasLinkKeys, LinkKeys, LossModel, Network, RoundTrips};
pub(crate) use problems::Problems;
pub use problems::{ConfigError, Problem};
use serde::{Deserialize, Serialize};
use values::{
    BackendKind, ClockKind, Congestion, Drift, FaultKind, NamedCheck, Node, Protocol, Reads, Record,
    Scheduler, Shape, Shift, Size, TieBreak, Time, WorkloadKind,
};

pub(crate) const FORMAT: u32 = 1;

/// Declares a table: each key, its type, and its default.
macro_rules! table {
    ($(#[$doc:meta])* $name:ident { $($(#[$key_doc:meta])* $key:ident: $type:ty $(= $default:expr)?,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
        #[serde(default, deny_unknown_fields, expecting = "a table")]
        pub(crate) struct $name {
            $($(#[$key_doc])* pub(crate) $key: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($key: table!(@default $($default)?),)* }
            }
        }
    };
    (@default) => { Default::default() };
    (@default $default:expr) => { $default };
}

table!(
    /// One experiment.
    Config {
        /// The version of this format.
        format: u32 = FORMAT,
        name: Option<String>,
        /// Absent: random.
        seed: Option<u64>,
        /// Of load. Start-up and the drain come on top.
        duration: Time = Time::ms(5_000),
        /// The longest wait for outstanding operations after the load.
        drain: Option<Time>,
        record: Record,
        cluster: Cluster,
        transport: Transport,
        network: Network,
        clocks: Clocks,
        workload: Workload,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        fault: Vec<Fault>,
        random_faults: Option<RandomFaults>,
        expect: Expect,
        budget: Budget,
    }
);

table!(
    /// The nodes, which are named n0, n1 and so on.
    Cluster {
        nodes: u64 = 3,
        backend: BackendKind,
        /// Another build of the node, such as `tickline-node`.
        binary: Option<PathBuf>,
        /// Your own program and its arguments, in place of the built-in node.
        command: Option<Vec<String>>,
        protocol: Option<Protocol>,
        /// Where commands run. Absent: the config's folder.
        directory: Option<PathBuf>,
        /// A program that speaks Maelstrom's JSON lines, and calls your system.
        adapter: Option<Vec<String>>,
        /// A command that succeeds once the program is ready.
        ready: Option<Vec<String>>,
        /// Or a TCP port that it then listens on.
        ready_port: Option<u64>,
        ready_timeout: Option<Time>,
        /// Whether a program that has no clients must have exited by the end of the drain.
        must_exit: Option<bool>,
        /// The nodes take these in turn.
        regions: Option<Vec<String>>,
        /// The image that containers start from. Absent: an empty one.
        image: Option<String>,
        /// Limits on each node's container.
        cpus: Option<f64>,
        memory: Option<Size>,
        /// For a Swarm: a repository to push the image to.
        registry: Option<String>,
        /// For a Swarm: the other engines to load the image into, each written as `DOCKER_HOST` is.
        engines: Option<Vec<String>>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        node: Vec<NodeSettings>,
    }
);

table!(
    /// What is different about one node.
    NodeSettings {
        name: Option<Node>,
        command: Option<Vec<String>>,
        must_exit: Option<bool>,
        cpus: Option<f64>,
        memory: Option<Size>,
        /// For a Swarm: a label that its machine must have, as "KEY=VALUE".
        label: Option<String>,
    }
);

table!(
    /// QUIC.
    Transport {
        /// With `false` each message has a stream of its own, which breaks the FIFO assumption.
        ordered: bool = true,
        congestion: Congestion,
        /// How many later packets must arrive before QUIC takes one for lost.
        reorder_threshold: u64 = 3,
        /// The congestion window that a connection starts with, in bytes.
        initial_window: u64 = 12_000,
        /// Whether to keep the packets and the TLS keys that decrypt them.
        pcap: bool,
    }
);

table!(
    /// What stamps events, and how the virtual physical clocks are kept together.
    Clocks {
        kind: ClockKind,
        tie_break: TieBreak,
        /// Kappa: each node's rate error is drawn within plus or minus this.
        drift: Drift = Drift(100_000),
        /// Each node's error at the start is drawn within plus or minus this.
        offset: Time = Time::ms(50),
        sync: bool = true,
        /// Tau.
        sync_period: Option<Time>,
        /// Who sends sync messages to whom: a shape, or a list of `[from, to]`.
        topology: Either<Shape, Vec<Vec<Node>>> = Either::Text(Shape::Mesh),
        /// Mu. Absent: the least delay that each link can have.
        min_delay: Option<Time>,
        /// When rounds of rapid resynchronization start, and at which node.
        resync_at: Vec<Time>,
        resync_from: Node = Node(0),
        #[serde(skip_serializing_if = "Vec::is_empty")]
        node: Vec<NodeClock>,
    }
);

table!(
    /// One node's clock, set by hand.
    NodeClock {
        name: Option<Node>,
        offset: Option<Shift>,
        drift: Option<Drift>,
    }
);

table!(
    /// What the clients do.
    Workload {
        kind: Option<WorkloadKind>,
        /// For each node, each with one operation outstanding.
        clients: Option<u64>,
        /// The nodes that have clients. Absent: all.
        client_nodes: Option<Vec<Node>>,
        /// Operations a second over the cluster, in an open loop.
        rate: Option<f64>,
        hold: Option<Time>,
        resources: Option<u64>,
        scheduler: Option<Scheduler>,
        /// Whether a later message serves as an acknowledgment.
        save_acks: Option<bool>,
        /// A node that is told of each request, and then makes one.
        friend: Option<Node>,
        keys: Option<u64>,
        /// Bytes in each command.
        payload: Option<u64>,
        reads: Option<Reads>,
        /// How long a client waits for a program of your own.
        timeout: Option<Time>,
        /// The neighbours that a broadcast is told of.
        topology: Option<Shape>,
        call_delay: Option<Time>,
        pass_timestamp: Option<bool>,
        /// Each node's tokens at the start.
        balance: Option<u64>,
        snapshot_period: Option<Time>,
        /// With `false`, a snapshot just reads each node's state.
        markers: Option<bool>,
        jobs: Option<u64>,
        /// How long each job takes.
        work: Option<Time>,
        opposite_orders: Option<bool>,
    }
);

table!(
    /// Faults drawn from the seed, one in each equal part of the load.
    RandomFaults {
        count: u64 = 3,
        kinds: Vec<FaultKind> = vec![FaultKind::Partition, FaultKind::Pause, FaultKind::Kill],
        shortest: Time = Time::ms(50),
        longest: Time = Time::ms(2_000),
    }
);

table!(
    /// What a pass means, beyond every check holding.
    Expect {
        /// Checks that must fail: a negative control.
        violated: Vec<NamedCheck>,
        /// Checks that are reported, and do not decide the verdict.
        ignored: Vec<NamedCheck>,
        /// In operations a second.
        min_throughput: Option<f64>,
        max_p99: Option<Time>,
        max_skew: Option<Time>,
    }
);

table!(
    /// For the search behind `linearizable`, whose result is unknown past either.
    Budget {
        time: Time = Time::ms(60_000),
        memory: Size = Size(1 << 30),
    }
);

/// The keys of a table that are set.
pub(crate) fn given_keys(table: &impl Serialize) -> Vec<String> {
    toml::Table::try_from(table)
        .map(|table| table.into_iter().map(|(key, _)| key).collect())
        .unwrap_or_default()
}

/// A JSON Schema of the config, for editors.
pub fn config_schema() -> serde_json::Value {
    let settings = schemars::generate::SchemaSettings::draft07();
    settings.into_generator().into_root_schema_for::<Config>().to_value()
}
