//! The verdict and the measurements of a run, as `summary.json` holds them.
//!
//! All times are in nanoseconds. A point in time counts from the start of the load, which is the period in which
//! clients send operations. A figure that was not measured is `None`, unless its own description says otherwise.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use tickline_history::clocks::{Breach, Hypothesis, Round, Stretch, Theorem};
use tickline_history::{Check, CheckName};
use tickline_netem::{Counters, Lateness};

/// The format version of `summary.json`.
pub(crate) const FORMAT: u32 = 1;

/// The result of a whole run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// The testbed worked, every check that counts came out as the config expects, and every limit was met.
    Pass,
    /// A check was violated, or the run did not meet an expectation in the config's `[expect]` table.
    Fail,
    /// The testbed could not run the experiment properly, or the run does not show whether the system is correct.
    Inconclusive,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::Inconclusive => "inconclusive",
        })
    }
}

/// What a pass requires of a check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Role {
    /// The check must hold. This is the default.
    MustHold,
    /// The check must be violated, because `expect.violated` names it.
    MustFail,
    /// The check is reported, but does not affect the verdict.
    Ignored,
}

/// The verdict of one run, the results of its checks, and its measurements.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The format version of `summary.json`, which is 1.
    pub format: u32,
    /// The name of the run.
    pub name: String,
    /// The seed from which every random choice of the run was derived.
    pub seed: u64,
    /// The result of the whole run.
    pub verdict: Verdict,
    /// The reasons why the run did not pass. The list is empty for a pass.
    pub reasons: Vec<String>,
    /// The problems that you should know about, but that do not affect the verdict.
    pub warnings: Vec<String>,
    /// The kind of workload, as `workload.kind` names it.
    pub workload: String,
    /// The protocol of your own program, as `cluster.protocol` names it. It is `None` for built-in nodes.
    pub protocol: Option<String>,
    /// The backend on which the nodes ran, such as `process` or `docker`.
    pub backend: String,
    /// The number of nodes in the cluster.
    pub nodes: u16,
    /// How long the load really ran. This is less than the config's `duration` if the run ended early.
    pub load_ns: u64,
    /// The result of each check, and what a pass requires of it.
    pub checks: Vec<Judged>,
    /// The throughput, the latency and the stalls.
    pub operations: Operations,
    /// The numbers of messages that the nodes sent.
    pub messages: Messages,
    /// The skew of the clocks, and its bound. These figures mean nothing unless [`Summary::has_clocks`] is true.
    pub clocks: Clocks,
    /// The faults that were really applied.
    pub faults: Vec<Fault>,
    /// The machines that ran containers. The list is empty unless the run used a container backend.
    pub machines: Vec<Machine>,
    /// The errors of the shim, which is tickline's network emulator. It is `None` if the run had no shim.
    pub shim: Option<Shim>,
    /// What each link carried. The list is empty if the run had no shim.
    pub links: Vec<Link>,
    /// QUIC's own statistics for each path from one built-in node to another.
    pub connections: Vec<Connection>,
}

impl Summary {
    /// Whether the figures in [`clocks`](Self::clocks) mean anything. They do not for your own program, which has
    /// its own clocks, or for a single node, which has no skew.
    pub fn has_clocks(&self) -> bool {
        self.nodes > 1 && self.protocol.is_none()
    }

    /// Returns what the counters of the shim and of the links count: `packets`, or the `messages` of Maelstrom nodes.
    #[doc(hidden)]
    pub fn traffic_unit(&self) -> &'static str {
        // In a run of format 1, Maelstrom messages travelled in the packets of QUIC connections.
        let carries_messages = self.protocol.as_deref() == Some("maelstrom") && self.connections.is_empty();
        if carries_messages { "messages" } else { "packets" }
    }

    /// Returns the result of the check with this name, or `None` if the summary has no such check.
    pub fn check(&self, name: CheckName) -> Option<&Check> {
        self.checks.iter().map(|judged| &judged.check).find(|check| check.name == name)
    }
}

/// The result of one check, together with what a pass requires of it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Judged {
    /// What the check found.
    #[serde(flatten)]
    pub check: Check,
    /// Whether the check must hold, must be violated or is ignored.
    pub role: Role,
}

/// The measurements of the operations that clients sent.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Operations {
    /// The number of operations that completed. An operation counts once, however many replicas apply it.
    pub completed: u64,
    /// The number of operations that your own program rejected. It is zero for built-in nodes.
    pub failed: u64,
    /// The number of operations to which your own program gave no definite answer. It is zero for built-in nodes.
    pub unknown: u64,
    /// The number of operations that completed each second. It is measured over the load, or up to the last
    /// completed operation if that came later.
    pub per_second: f64,
    /// The latency of the completed operations. It counts from when each was due, so it includes any wait for a
    /// free client.
    pub latency_ns: Percentiles,
    /// The number of operations that `workload.rate` scheduled, but that found no free client before the load ended.
    pub never_started: u64,
    /// The long periods in which operations were waiting and none completed, in order of time.
    pub stalls: Vec<Stall>,
}

/// The percentiles of a set of measurements. All are zero when nothing was measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Percentiles {
    /// The median.
    pub p50: u64,
    /// The 99th percentile.
    pub p99: u64,
    /// The 99.9th percentile.
    pub p999: u64,
    /// The maximum.
    pub max: u64,
}

/// A long period in which operations were waiting and none completed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Stall {
    /// When the stall began.
    pub from_ns: u64,
    /// When the next operation completed. It is `None` if the stall lasted to the end of the run.
    pub to_ns: Option<u64>,
}

/// The numbers of messages that the nodes sent.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Messages {
    /// The number of messages of each type. A message counts once for each recipient.
    pub by_type: BTreeMap<&'static str, u64>,
    /// For a mutex, the mean number of messages for each turn at holding the lock. It is `None` for other
    /// workloads, and if no operation completed.
    pub per_entry: Option<f64>,
    /// For each node, how often it came first among nodes with equal timestamps.
    pub ties_won: Vec<u64>,
}

/// How far apart the nodes' physical clocks were, and how far apart Lamport's clock theorem allows them to be.
///
/// The skew is the largest difference between two clocks at one moment. The theorem bounds it only within
/// [`stretches`](Self::stretches). The two bounds, `tau_ns` and `xi_ns` are those of the stretch with the widest
/// bound, and are `None` if there is no stretch.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Clocks {
    /// The maximum skew from `settled_at_ns` onwards, or over the whole load if the clocks never settled. After a
    /// fault it may exceed `bound_ns`. It is zero, and means nothing, unless [`Summary::has_clocks`] is true.
    #[serde(skip)]
    pub max_skew_ns: u64,
    /// The value of `max_skew_ns` in `summary.json`, where it is `null` if the skew was not measured.
    #[serde(rename = "max_skew_ns")]
    pub(crate) measured_skew_ns: Option<u64>,
    /// The maximum error in the measured skew. It is zero unless the nodes ran on several machines.
    pub skew_error_ns: u64,
    /// The theorem's exact bound on the skew.
    pub bound_ns: Option<u64>,
    /// The theorem's approximate bound on the skew, d(2 kappa tau + xi), where d is the diameter.
    pub approximate_bound_ns: Option<u64>,
    /// When the clocks first settled, so that the bound began to apply. It is `None` if they never did.
    pub settled_at_ns: Option<u64>,
    /// The maximum number of hops that sync messages need to get from one node to another.
    pub diameter: u32,
    /// The maximum error in a clock's rate, as a fraction of the true rate.
    pub kappa: f64,
    /// The longest time between two sync messages from one node to another, as measured in the run.
    pub tau_ns: Option<u64>,
    /// The minimum delay that a receiver assumes of a message. If the links differ, this is the largest such delay.
    pub mu_ns: u64,
    /// The most that a message took beyond the delay that its receiver assumed, as measured in the run.
    pub xi_ns: Option<u64>,
    /// The inputs of the theorem, as calculated from the config.
    pub configured: Theorem,
    /// Whether each hypothesis of the theorem held for the whole run.
    pub hypotheses: BTreeMap<Hypothesis, bool>,
    /// The periods in which a hypothesis did not hold.
    pub breaches: Vec<Breach>,
    /// The periods in which all the hypotheses held and the bound was checked.
    pub stretches: Vec<Stretch>,
    /// The measurements for each round of rapid resynchronization.
    pub resynchronizations: Vec<Round>,
}

/// A fault that was applied, and what it did to the system.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Fault {
    /// The kind of fault, as the config names it.
    pub kind: String,
    /// A description of the fault for people to read, which includes its target.
    pub text: String,
    /// When the fault started.
    pub at_ns: u64,
    /// When the fault ended.
    pub until_ns: u64,
    /// How many things the fault affected. It is `None` if the run's files cannot tell.
    pub touched: Option<u64>,
    /// What kind of thing `touched` counts, such as `messages` or `packets`.
    pub unit: &'static str,
    /// The time from the end of the fault to the next completed operation. It is `None` if no operation completed
    /// afterwards, or if the fault is not a temporary outage of a node or of links.
    pub resumed_after_ns: Option<u64>,
}

/// The shim's own errors, which the config did not ask for.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Shim {
    /// How late the shim released packets.
    pub lateness_ns: Lateness,
    /// The number of packets that the shim dropped because it ran out of memory or could not send them.
    pub dropped: u64,
    /// The number of packets that were dropped before they reached any link. Most are those that the kernel dropped
    /// before the shim could read them.
    pub socket_overflow: u64,
    /// The number of packets that had no known sender or no route.
    pub strays: u64,
}

/// The path from one node to another, in one direction. For Maelstrom nodes, what is said here of packets is true
/// of messages instead.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Link {
    /// The name of the sending node, such as `n0`.
    pub from: String,
    /// The name of the receiving node.
    pub to: String,
    /// What the shim did with the link's packets, over the whole run.
    #[serde(flatten)]
    pub counters: Counters,
    /// The link's messages, as the nodes recorded them. It is `None` where the histories hold no messages: with
    /// `record = "digest"`, and for programs that do their own networking.
    pub messages: Option<LinkMessages>,
    /// The periods in which the link's conditions stayed the same, in order of time.
    pub phases: Vec<Phase>,
}

/// What the two ends of a link recorded, whatever carried the messages between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LinkMessages {
    /// The number of messages that were sent.
    pub sent: u64,
    /// The number of messages that were received. A message that arrived twice counts twice.
    pub received: u64,
    /// The time from each send to its receipt, including any wait for a paused node. It is `None` if no message
    /// could be timed.
    pub delay_ns: Option<Delays>,
}

/// The percentiles of the delays of a link's messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Delays {
    /// The median delay.
    pub p50: u64,
    /// The 99th percentile delay.
    pub p99: u64,
    /// The maximum delay.
    pub max: u64,
}

/// A period in which a link's conditions stayed the same. It lasts until the next phase, or the end of the run.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Phase {
    /// When the phase began.
    pub from_ns: u64,
    /// The number of packets that entered the link during the phase.
    pub packets: u64,
    /// The conditions that the config asked for.
    pub asked: Figures,
    /// The conditions that the packets really met. It is `None` if no packet entered the link.
    pub measured: Option<Figures>,
}

/// A link's conditions, in figures that can be both asked for and measured. Each share is from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Figures {
    /// The mean delay. A measured delay includes any wait for capacity, and any wait for earlier packets on a link
    /// that keeps their order.
    pub delay_mean_ns: u64,
    /// The standard deviation of the delay.
    pub delay_deviation_ns: u64,
    /// The share of packets that were lost, including those lost to a partition.
    pub loss: f64,
    /// The share of packets that skipped the delay, and so could overtake others.
    pub reorder: f64,
    /// The share of packets that were duplicated.
    pub duplicate: f64,
    /// The share of packets that were corrupted.
    pub corrupt: f64,
    /// In [`Phase::asked`], this is the link's capacity, or `None` if it has no limit. In [`Phase::measured`], it
    /// is the rate at which the link delivered data.
    pub bits_per_second: Option<u64>,
}

/// QUIC's own statistics for the path from one node to another. The counts start again when a node is restarted.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Connection {
    /// The name of the node that measured the path, such as `n0`.
    pub from: String,
    /// The name of the node at the other end.
    pub to: String,
    /// The number of connections that were made. More than one means that the nodes had to reconnect.
    pub connections: u64,
    /// QUIC's estimate of the round-trip time.
    pub rtt_ns: u64,
    /// The minimum round-trip time that QUIC saw.
    pub min_rtt_ns: u64,
    /// The size of the congestion window, in bytes.
    pub congestion_window: u64,
    /// How often QUIC detected congestion.
    pub congestion_events: u64,
    /// The number of packets that QUIC sent.
    pub sent_packets: u64,
    /// The number of packets that QUIC considered lost.
    pub lost_packets: u64,
    /// The maximum packet size that QUIC found for the path, in bytes.
    pub mtu: u16,
}

/// A machine that ran containers.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Machine {
    /// The machine's host name.
    pub name: String,
    /// The names of the nodes that ran on the machine.
    pub nodes: Vec<String>,
    /// How far the machine's monotonic clock was ahead of the orchestrator's.
    pub offset_ns: i64,
    /// The maximum error in `offset_ns` during the run.
    pub error_ns: u64,
    /// The round-trip time to each other machine over the real network. The shim's delay comes on top of it.
    pub round_trips_ns: BTreeMap<String, u64>,
}
