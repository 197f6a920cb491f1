//! Gathers all that the judge may look at.

use tickline_history::{History, NodeLog, TrueTime};
use tickline_netem::{Conditions, Counters};
use tickline_plan::{Fault, NetworkPlan, Plan};
use tickline_store::Record;

/// What one run stored.
pub(crate) struct Evidence<'a> {
    /// What the run was asked to do. Use `faults` and `network` for what really happened.
    pub(crate) plan: &'a Plan,
    pub(crate) record: &'a Record,
    pub(crate) history: &'a History,
    /// The faults that were applied.
    pub(crate) faults: &'a [Fault],
    /// The conditions of the links under the faults that were applied.
    pub(crate) network: NetworkPlan,
    /// The true time at which the run ended.
    pub(crate) ended_ns: u64,
    /// How long the load really ran.
    pub(crate) load_ns: u64,
    /// If any history is cut short, the true time up to which all of them are whole.
    pub(crate) cut_short_at: Option<TrueTime>,
}

impl<'a> Evidence<'a> {
    pub(crate) fn new(plan: &'a Plan, record: &'a Record, faults: &'a [Fault], history: &'a History) -> Self {
        let last_recorded_ns = history.logs().iter().map(|log| log.end().0).max().unwrap_or(0);
        let ended_ns = record.ended_ns.unwrap_or(last_recorded_ns);
        let cut_short = history.logs().iter().filter(|log| record.is_truncated(log));
        Self {
            plan,
            record,
            history,
            faults,
            network: plan.network.with_faults(faults),
            ended_ns,
            load_ns: ended_ns.min(plan.duration().as_nanos() as u64),
            cut_short_at: cut_short.map(NodeLog::end).min(),
        }
    }

    /// Returns the first fault of the plan that did not happen.
    pub(crate) fn first_unapplied_fault(&self) -> Option<&'a Fault> {
        let is_applied = |planned: &Fault| self.faults.iter().any(|fault| fault.position == planned.position);
        self.plan.faults.iter().find(|planned| !is_applied(planned))
    }

    /// Whether a fault killed this node at any time.
    pub(crate) fn was_killed(&self, node: u16) -> bool {
        self.faults.iter().any(|fault| fault.kills(node))
    }

    /// Whether the histories have an event for each message between nodes.
    pub(crate) fn has_messages(&self) -> bool {
        !self.plan.keeps_digests()
            && !self.plan.cluster.does_own_networking()
            && self.plan.floor_bytes.is_none()
    }

    /// Returns what the shim counted on one link, in each of its phases. The list is empty if there was no shim.
    pub(crate) fn counters(&self, from: u16, to: u16) -> &'a [Counters] {
        let Some(audit) = &self.record.audit else { return &[] };
        audit.links.get(self.network.index(from, to)).map_or(&[], Vec::as_slice)
    }
}

/// Whether packets can have to wait for the capacity of a link, so that its delay has no upper bound.
pub(crate) fn has_rate_limit(conditions: &Conditions) -> bool {
    conditions.has_limited_capacity()
        || conditions.uplink.is_some()
        || conditions.downlink.is_some()
        || conditions.ports.iter().any(|rule| has_rate_limit(&rule.conditions))
}
