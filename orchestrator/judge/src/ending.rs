//! Decides how a run ended, which tells a checker whether an unfinished operation is the system's fault.

use tickline_history::{TrueTime, check};
use tickline_store::Ending;

use crate::evidence::{Evidence, has_rate_limit};

/// Returns the ending as the checkers see it. `is_network_void` says that the nodes did not get the network that
/// the config asked for.
pub(crate) fn classify(evidence: &Evidence, is_network_void: bool) -> check::Ending {
    if evidence.cut_short_at.is_some() {
        return check::Ending::Aborted;
    }
    match evidence.record.ending {
        Ending::Drained => check::Ending::Quiet,
        Ending::TimedOut if is_network_void => check::Ending::Disturbed,
        Ending::TimedOut if is_drain_too_short(evidence) || has_backlog(evidence) => check::Ending::Hurried,
        Ending::TimedOut => {
            let middle_of_drain = TrueTime(evidence.load_ns.midpoint(evidence.ended_ns));
            check::Ending::TimedOut { stuck_since: middle_of_drain }
        }
        Ending::Interrupted | Ending::Broken => check::Ending::Aborted,
    }
}

/// Whether one step of a healthy cluster could take the whole second half of the drain.
fn is_drain_too_short(evidence: &Evidence) -> bool {
    let plan = evidence.plan;
    let operation = evidence.network.longest_round_trip() + plan.workload.client_wait();
    let step = plan.transport().idle_timeout + operation * 2;
    plan.drain < step * 2
}

/// Whether packets were still queued behind a link's rate limit at the end, and had waited long there.
fn has_backlog(evidence: &Evidence) -> bool {
    let Some(audit) = &evidence.record.audit else { return false };
    // A system that never falls silent always has something in flight, and that alone is no backlog.
    let ordinary_wait = evidence.network.longest_round_trip() + evidence.plan.drain / 10;
    let has_waited_long = audit.backlog_ns.is_none_or(|ns| u128::from(ns) > ordinary_wait.as_nanos());
    has_waited_long && evidence.network.links().any(|(from, to)| has_queue(evidence, from, to))
}

/// Whether a link still held packets at the end that had entered it under a rate limit.
fn has_queue(evidence: &Evidence, from: u16, to: u16) -> bool {
    let mut phases = evidence.network.phases(from, to).iter().zip(evidence.counters(from, to));
    phases.any(|(phase, counters)| counters.queued > 0 && has_rate_limit(&phase.conditions))
}
