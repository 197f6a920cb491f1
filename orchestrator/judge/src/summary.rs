//! The answer of a run, as `summary.json` holds it. A figure that was not measured is `None`.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use tickline_history::clocks::{Breach, Hypothesis, Round, Stretch, Theorem};
use tickline_history::{Check, CheckName};
use tickline_netem::{Counters, Lateness};

pub(crate) const FORMAT: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Pass,
    /// A check or an expectation failed.
    Fail,
    /// The testbed could not run, or could not tell.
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

/// What a pass asks of a check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Role {
    MustHold,
    MustFail,
    Ignored,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    pub format: u32,
    pub name: String,
    pub seed: u64,
    pub verdict: Verdict,
    /// Why the verdict is not a pass.
    pub reasons: Vec<String>,
    /// What does not decide the verdict, and should be known.
    pub warnings: Vec<String>,
    pub workload: String,
    /// How a user's program was spoken to. Absent for the built-in node.
    pub protocol: Option<String>,
    pub backend: String,
    pub nodes: u16,
    /// How long the load really ran.
    pub load_ns: u64,
    pub checks: Vec<Judged>,
    pub operations: Operations,
    pub messages: Messages,
    pub clocks: Clocks,
    pub faults: Vec<Fault>,
    pub machines: Vec<Machine>,
    pub shim: Option<Shim>,
    pub links: Vec<Link>,
    pub connections: Vec<Connection>,
}

impl Summary {
    /// Whether the clocks' figures mean anything. A user's program has clocks of its own, and a lone node no skew.
    pub fn has_clocks(&self) -> bool {
        self.nodes > 1 && self.protocol.is_none()
    }

    /// What the counters of the shim and of the links count: `packets`, or the `messages` of Maelstrom nodes.
    #[doc(hidden)]
    pub fn traffic_unit(&self) -> &'static str {
        let is_whole = self.protocol.as_deref() == Some("maelstrom") && self.connections.is_empty();
        if is_whole { "messages" } else { "packets" }
    }

    pub fn check(&self, name: CheckName) -> Option<&Check> {
        self.checks.iter().map(|judged| &judged.check).find(|check| check.name == name)
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Judged {
    #[serde(flatten)]
    pub check: Check,
    pub role: Role,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Operations {
    pub completed: u64,
    /// Of a user's program: those that it refused, and those whose outcome is not known.
    pub failed: u64,
    pub unknown: u64,
    /// Over the load, or up to the last completion if that came later.
    pub per_second: f64,
    /// From when each was due.
    pub latency_ns: Percentiles,
    /// At a fixed rate, those that fell due and found no free client before the load ended.
    pub never_started: u64,
    pub stalls: Vec<Stall>,
}

/// All are zero when nothing was measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Percentiles {
    pub p50: u64,
    pub p99: u64,
    pub p999: u64,
    pub max: u64,
}

/// A long time in which operations were waiting and none completed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Stall {
    pub from_ns: u64,
    /// Absent if it lasted to the end of the run.
    pub to_ns: Option<u64>,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Messages {
    /// Each counts once for each recipient.
    pub by_type: BTreeMap<&'static str, u64>,
    /// What one entry of a mutex cost.
    pub per_entry: Option<f64>,
    /// For each node, how often it came first among nodes that had one timestamp.
    pub ties_won: Vec<u64>,
}

/// The bound, tau and xi are those of the stretch with the widest bound.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Clocks {
    /// From `settled_at_ns` on, or over the whole load if the clocks never settled. It is zero, and means nothing,
    /// unless [`Summary::has_clocks`].
    #[serde(skip)]
    pub max_skew_ns: u64,
    /// The same, and `null` where the skew is not measured.
    #[serde(rename = "max_skew_ns")]
    pub(crate) measured_skew_ns: Option<u64>,
    /// By how much that can be wrong, when the nodes ran on several machines.
    pub skew_error_ns: u64,
    pub bound_ns: Option<u64>,
    pub approximate_bound_ns: Option<u64>,
    pub settled_at_ns: Option<u64>,
    pub diameter: u32,
    pub kappa: f64,
    pub tau_ns: Option<u64>,
    pub mu_ns: u64,
    pub xi_ns: Option<u64>,
    pub configured: Theorem,
    /// Whether each held throughout.
    pub hypotheses: BTreeMap<Hypothesis, bool>,
    pub breaches: Vec<Breach>,
    pub stretches: Vec<Stretch>,
    pub resynchronizations: Vec<Round>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Fault {
    pub kind: String,
    pub text: String,
    pub at_ns: u64,
    pub until_ns: u64,
    /// How many of `unit` it affected, where the history tells.
    pub touched: Option<u64>,
    pub unit: &'static str,
    /// From the end of an outage to the next completed operation.
    pub resumed_after_ns: Option<u64>,
}

/// What the shim did that nobody asked for.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Shim {
    pub lateness_ns: Lateness,
    pub dropped: u64,
    pub socket_overflow: u64,
    pub strays: u64,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Link {
    pub from: String,
    pub to: String,
    /// Over the whole run.
    #[serde(flatten)]
    pub counters: Counters,
    /// Absent where the histories hold no messages: for digests, and for programs that do their own networking.
    pub messages: Option<LinkMessages>,
    /// One for each set of conditions that the link had.
    pub phases: Vec<Phase>,
}

/// What the two ends of a link recorded, whatever carried the messages between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LinkMessages {
    pub sent: u64,
    /// A message that arrived twice counts twice.
    pub received: u64,
    /// From each send to its receipt, including any wait for a paused node. Absent if none was timed.
    pub delay_ns: Option<Delays>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Delays {
    pub p50: u64,
    pub p99: u64,
    pub max: u64,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Phase {
    pub from_ns: u64,
    pub packets: u64,
    pub asked: Figures,
    /// Absent if no packet came.
    pub measured: Option<Figures>,
}

/// A link's conditions, in figures that can be both asked for and measured. Shares run from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Figures {
    /// A measured delay includes any wait for capacity, and for earlier packets where order is kept.
    pub delay_mean_ns: u64,
    pub delay_deviation_ns: u64,
    /// Includes partitions.
    pub loss: f64,
    /// The share that skipped the delay.
    pub reorder: f64,
    pub duplicate: f64,
    pub corrupt: f64,
    /// Asked: the capacity, if it has a limit. Measured: what was delivered.
    pub bits_per_second: Option<u64>,
}

/// What QUIC saw, at `from`, of its path to `to`. Counts start again when a node is restarted.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Connection {
    pub from: String,
    pub to: String,
    /// More than one means that it was lost and made again.
    pub connections: u64,
    pub rtt_ns: u64,
    pub min_rtt_ns: u64,
    pub congestion_window: u64,
    pub congestion_events: u64,
    pub sent_packets: u64,
    pub lost_packets: u64,
    pub mtu: u16,
}

/// A machine that ran containers.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Machine {
    pub name: String,
    pub nodes: Vec<String>,
    /// How far its monotonic clock was ahead of the orchestrator's, and the most by which that was wrong during the run.
    pub offset_ns: i64,
    pub error_ns: u64,
    /// Over the real network, to each other machine. The shim's delay comes on top.
    pub round_trips_ns: BTreeMap<String, u64>,
}
