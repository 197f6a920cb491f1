//! The tables of a config. Editors show each doc comment here as the description of its key.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::either::Either;
use super::fault::{FaultKind, FaultTable};
use super::network::NetworkTable;
use super::values::{
    BackendKind, ClockKind, Congestion, Drift, NamedCheck, NodeName, Protocol, RecordMode, Shape, SignedTime,
    Size, TieBreak, Time,
};
use super::workload::WorkloadTable;

/// The only version of the config format that this tickline reads.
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
    /// A config describes one experiment.
    Config {
        /// This is the version of the config format.
        format: u32 = FORMAT,
        /// The run has this name in every output. The default is the name of the file, without its extension.
        name: Option<String>,
        /// The seed fixes each link's decisions, the clocks, the clients' choices and random faults. The default is a
        /// random one, which is printed.
        seed: Option<u64>,
        /// Clients send operations for this long. Start-up and the drain are extra.
        duration: Time = Time::ms(5_000),
        /// After the load, the run waits at most this long for outstanding operations. The default is at least
        /// 10 s, and grows with a large cluster, a slow network, slow operations or a program that restarts.
        drain: Option<Time>,
        /// With "full" every event is kept. With "digest" the `kv` workload keeps only counters and hashes, which is
        /// faster. Other workloads, and `kv` with local reads, always keep every event.
        record: RecordMode,
        /// This table says how many nodes there are, what they run, and where.
        cluster: ClusterTable,
        /// This table sets up QUIC between the built-in nodes, and packet captures.
        transport: TransportTable,
        /// This table gives the conditions of the links between nodes, such as latency and loss.
        network: NetworkTable,
        /// This table sets up the clocks of the built-in nodes.
        clocks: ClocksTable,
        /// This table says what the clients do.
        workload: WorkloadTable,
        /// Each of these tables is one fault, such as a partition or a kill, at a set time in the load.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        fault: Vec<FaultTable>,
        /// This table adds faults that are drawn from the seed, one in each equal part of the load.
        random_faults: Option<RandomFaultsTable>,
        /// This table says what a pass requires, besides every check holding.
        expect: ExpectTable,
        /// This table limits the search behind the `linearizable` check.
        budget: BudgetTable,
    }
);

table!(
    /// The nodes of the cluster are named n0, n1 and so on.
    ClusterTable {
        /// The cluster has this many nodes, from 1 to 256.
        nodes: u64 = 3,
        /// The backend decides whether nodes run as plain processes, in network namespaces, or in containers.
        backend: BackendKind,
        /// This is the path of another build of the node, such as `tickline-node`. The default is the running
        /// executable.
        binary: Option<PathBuf>,
        /// Each node runs this program of your own, with these arguments, in place of the built-in node. No shell
        /// reads them.
        command: Option<Vec<String>>,
        /// With "maelstrom" your program speaks JSON lines on standard input and output. With "none" it opens its own
        /// sockets.
        protocol: Option<Protocol>,
        /// Commands run in this folder. The default is the folder of the config. In a container, they run in
        /// the image's working directory instead.
        directory: Option<PathBuf>,
        /// This program runs beside each node, and answers Maelstrom's JSON lines by calling your system.
        adapter: Option<Vec<String>>,
        /// Your program counts as ready once this command succeeds.
        ready: Option<Vec<String>>,
        /// Your program counts as ready once it listens on this TCP port.
        ready_port: Option<u64>,
        /// Your program has this long to become ready and answer `init`, each time that it starts.
        ready_timeout: Option<Time>,
        /// With `true`, a program that has no clients must have exited by the end of the drain.
        must_exit: Option<bool>,
        /// The nodes are placed in these regions in turn, and `network.round_trips` gives the latency between them.
        regions: Option<Vec<String>>,
        /// Containers start from this image. The default is an empty image.
        image: Option<String>,
        /// Each node's container may use this many cores.
        cpus: Option<f64>,
        /// Each node's container may use this much memory.
        memory: Option<Size>,
        /// On a Swarm, the image is pushed to this repository so that every machine can pull it.
        registry: Option<String>,
        /// On a Swarm, the image is loaded into these other engines. Write each as you would `DOCKER_HOST`.
        engines: Option<Vec<String>>,
        /// Each of these tables overrides some settings for one node.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        node: Vec<NodeTable>,
    }
);

table!(
    /// These settings apply to one node only.
    NodeTable {
        /// The settings are for the node with this name.
        name: Option<NodeName>,
        /// This node runs this program in place of `cluster.command`.
        command: Option<Vec<String>>,
        /// With `true`, this node's program must have exited by the end of the drain.
        must_exit: Option<bool>,
        /// This node's container may use this many cores.
        cpus: Option<f64>,
        /// This node's container may use this much memory.
        memory: Option<Size>,
        /// On a Swarm, this node runs on a machine that has this label, written as "KEY=VALUE".
        label: Option<String>,
    }
);

table!(
    /// The built-in nodes talk QUIC with these settings. Only `pcap` applies to a program of your own.
    TransportTable {
        /// With `false` each message has a stream of its own, so messages can overtake each other. That breaks an
        /// assumption of the built-in algorithms.
        ordered: bool = true,
        /// QUIC uses this congestion controller.
        congestion: Congestion,
        /// QUIC treats a packet as lost once this many later packets have arrived. The minimum is 3.
        reorder_threshold: u64 = 3,
        /// A connection starts with a congestion window of this many bytes.
        initial_window: u64 = 12_000,
        /// With `true`, the run keeps a capture of the packets, and the TLS keys that decrypt those of the
        /// built-in nodes.
        pcap: bool,
    }
);

table!(
    /// Each built-in node has a virtual physical clock, which sync messages keep close to the others.
    ClocksTable {
        /// Events get their timestamps from this kind of clock.
        kind: ClockKind,
        /// This rule orders events that have the same timestamp: by node number, or by a priority that rotates.
        tie_break: TieBreak,
        /// The error in each clock's rate is drawn within plus or minus this. Lamport's paper calls it kappa.
        drift: Drift = Drift(100_000),
        /// The error of each clock at the start is drawn within plus or minus this.
        offset: Time = Time::ms(50),
        /// With `false`, nodes send no periodic sync messages, and their clocks drift apart.
        sync: bool = true,
        /// Each node sends a sync message to its neighbours this often. Lamport's paper calls it tau.
        sync_period: Option<Time>,
        /// This says who sends sync messages to whom, as a shape or as a list of `[from, to]` pairs.
        topology: Either<Shape, Vec<Vec<NodeName>>> = Either::Text(Shape::Mesh),
        /// A node adds this to each clock reading that it receives. The default is the minimum delay of the link.
        /// Lamport's paper calls it mu.
        min_delay: Option<Time>,
        /// A round of rapid resynchronization starts at each of these times.
        resync_at: Vec<Time>,
        /// This node starts each round of rapid resynchronization.
        resync_from: NodeName = NodeName(0),
        /// Each of these tables sets the clock of one node, in place of a random draw.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        node: Vec<NodeClockTable>,
    }
);

table!(
    /// This sets the clock of one node.
    NodeClockTable {
        /// The clock belongs to the node with this name.
        name: Option<NodeName>,
        /// The clock starts this far ahead of true time, or behind it if negative.
        offset: Option<SignedTime>,
        /// The clock runs this much too fast, or too slow if negative.
        drift: Option<Drift>,
    }
);

table!(
    /// The seed places one fault in each equal part of the load.
    RandomFaultsTable {
        /// The load is divided into this many parts, each with one fault.
        count: u64 = 3,
        /// Each fault is of one of these kinds.
        kinds: Vec<FaultKind> = vec![FaultKind::Partition, FaultKind::Pause, FaultKind::Kill],
        /// Each fault lasts at least this long.
        shortest: Time = Time::ms(50),
        /// Each fault lasts at most this long.
        longest: Time = Time::ms(2_000),
    }
);

table!(
    /// A pass requires all that this table asks for, and that every check which it does not name holds.
    ExpectTable {
        /// These checks must be violated for the run to pass. Use it to show that a known bug is caught.
        violated: Vec<NamedCheck>,
        /// These checks are reported, but do not decide the verdict.
        ignored: Vec<NamedCheck>,
        /// The run fails if fewer operations than this complete each second.
        min_throughput: Option<f64>,
        /// The run fails if more than 1% of operations take longer than this, or never finish.
        max_p99: Option<Time>,
        /// The run fails if two clocks are further apart than this, once they have settled.
        max_skew: Option<Time>,
    }
);

table!(
    /// If the search behind `linearizable` exceeds either limit, the result of that check is unknown.
    BudgetTable {
        /// The search may take this long.
        time: Time = Time::ms(60_000),
        /// The search may use this much memory.
        memory: Size = Size(1 << 30),
    }
);

/// Returns the names of the keys that have a value in a table.
pub(crate) fn given_keys(table: &impl Serialize) -> Vec<String> {
    let table = toml::Table::try_from(table).unwrap_or_default();
    table.into_iter().map(|(key, _)| key).collect()
}

/// Returns a JSON Schema of the config, with which an editor can complete, describe and check its keys.
pub fn config_schema() -> serde_json::Value {
    let settings = schemars::generate::SchemaSettings::draft07();
    settings.into_generator().into_root_schema_for::<Config>().to_value()
}
