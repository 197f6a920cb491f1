//! Measures throughput, latency and stalls.

use std::time::Duration;

use tickline_history::History;
use tickline_history::measure::{self, Operation};
use tickline_plan::{Fault, Plan};
use tickline_proto::workload::Spec;

use crate::evidence::Evidence;
use crate::summary::{Operations, Percentiles, Stall};

/// A wait is a stall once it is this much longer than twice the time that an operation normally needs.
const STALL_MARGIN: Duration = Duration::from_millis(200);

/// Returns the operations that completed, in the order in which they did. The `clock-sync` workload has no clients,
/// so its sync messages count as its operations.
pub fn completed_operations(plan: &Plan, history: &History) -> Vec<Operation> {
    if plan.workload.spec == Some(Spec::ClockSync) {
        measure::sync_messages(history)
    } else {
        measure::operations(history)
    }
}

/// Returns the summary's figures for the operations. `is_stuck` says that some operation never completed, which is
/// a stall with no end.
pub(crate) fn summarize(evidence: &Evidence, completed: &[Operation], is_stuck: bool) -> Operations {
    let Evidence { plan, history, load_ns, .. } = *evidence;
    let mut count = completed.len() as u64;
    let mut last_done_ns = completed.iter().map(|operation| operation.done.0).max().unwrap_or(0);
    let mut never_started = 0u64;
    for log in history.logs() {
        if let Some(digest) = &log.digest {
            count = count.saturating_add(digest.completed);
            last_done_ns = last_done_ns.max(digest.last_completed_at.0);
        }
        if let Some(closing) = log.closing {
            never_started = never_started.saturating_add(closing.never_started);
        }
    }
    let mut stalls = if plan.workload.spec == Some(Spec::ClockSync) {
        Vec::new()
    } else {
        find_stalls(completed, stall_threshold(evidence, completed).as_nanos() as u64)
    };
    if is_stuck {
        stalls.push(Stall { from_ns: last_done_ns, to_ns: None });
    }
    let (failed, unknown) =
        if plan.workload.clients.is_some() { measure::unsuccessful(history) } else { (0, 0) };
    let elapsed_ns = load_ns.max(last_done_ns).max(1);
    Operations {
        completed: count,
        failed,
        unknown,
        per_second: count as f64 * 1e9 / elapsed_ns as f64,
        latency_ns: percentiles(latencies(history, completed)),
        never_started,
        stalls,
    }
}

/// Returns how long operations must wait, with none completing, for that to be a stall.
fn stall_threshold(evidence: &Evidence, completed: &[Operation]) -> Duration {
    let round_trip = evidence.network.longest_round_trip();
    let own_time = evidence.plan.workload.client_wait() + fault_free_latency(evidence, completed);
    STALL_MARGIN + (round_trip + own_time) * 2
}

/// Returns the 90th percentile latency of a user's program while no fault is in force, but no more than the
/// clients' timeout. It is zero for built-in nodes, since the plan already says how long their operations take.
fn fault_free_latency(evidence: &Evidence, completed: &[Operation]) -> Duration {
    let Some(clients) = &evidence.plan.workload.clients else { return Duration::ZERO };
    let mut latencies_ns = Vec::new();
    for operation in completed {
        if !evidence.faults.iter().any(|fault| overlaps(operation, fault)) {
            latencies_ns.push(operation.latency_ns());
        }
    }
    latencies_ns.sort_unstable();
    let p90_ns = latencies_ns.get(latencies_ns.len() * 9 / 10).copied().unwrap_or(0);
    Duration::from_nanos(p90_ns).min(clients.setup.timeout)
}

/// Whether a fault was in force at any time from when an operation was due until it completed.
fn overlaps(operation: &Operation, fault: &Fault) -> bool {
    let due = Duration::from_nanos(operation.due.0);
    let done = Duration::from_nanos(operation.done.0);
    fault.at <= done && due <= fault.until
}

/// Finds each period longer than `threshold_ns` in which operations were waiting and none completed. `completed`
/// must be in the order in which the operations ended.
fn find_stalls(completed: &[Operation], threshold_ns: u64) -> Vec<Stall> {
    let mut stalls = Vec::new();
    // The loop runs backwards, so this is the earliest due time of the operations that had not yet completed.
    let mut earliest_due_ns = u64::MAX;
    for (index, operation) in completed.iter().enumerate().rev() {
        earliest_due_ns = earliest_due_ns.min(operation.due.0);
        let previous_done_ns = if index == 0 { 0 } else { completed[index - 1].done.0 };
        let from_ns = earliest_due_ns.max(previous_done_ns);
        if operation.done.0.saturating_sub(from_ns) > threshold_ns {
            stalls.push(Stall { from_ns, to_ns: Some(operation.done.0) });
        }
    }
    stalls.reverse();
    stalls
}

/// Returns the latencies of `completed` and of the operations in the history's digests, as `(latency_ns, count)`.
pub fn latencies(history: &History, completed: &[Operation]) -> Vec<(u64, u64)> {
    let mut latencies: Vec<_> = completed.iter().map(|operation| (operation.latency_ns(), 1)).collect();
    for digest in history.logs().iter().filter_map(|log| log.digest.as_ref()) {
        latencies.extend(digest.latencies_ns.iter().copied());
    }
    latencies
}

/// Returns the percentiles, by the nearest-rank method, of values that are given as `(value, count)`.
pub fn percentiles(mut values: Vec<(u64, u64)>) -> Percentiles {
    values.sort_unstable();
    let total: u128 = values.iter().map(|(_, count)| u128::from(*count)).sum();
    let at = |per_mille: u128| value_at_rank(&values, (total * per_mille).div_ceil(1000));
    Percentiles { p50: at(500), p99: at(990), p999: at(999), max: at(1000) }
}

/// Returns the first value at which the counts add up to `rank`, or zero if there are no values.
fn value_at_rank(sorted: &[(u64, u64)], rank: u128) -> u64 {
    let mut seen = 0;
    for &(value, count) in sorted {
        seen += u128::from(count);
        if seen >= rank {
            return value;
        }
    }
    0
}

#[cfg(test)]
mod tests {
    use tickline_history::TrueTime;

    use super::*;

    #[test]
    fn percentiles_are_values_that_occurred() {
        assert_eq!(
            percentiles((1..=2000).rev().map(|value| (value, 1)).collect()),
            Percentiles { p50: 1000, p99: 1980, p999: 1998, max: 2000 }
        );
        assert_eq!(percentiles(vec![(9, 1), (7, 99)]), Percentiles { p50: 7, p99: 7, p999: 9, max: 9 });
    }

    #[test]
    fn a_gap_is_a_stall_only_while_something_waits() {
        let times = [(0, 10), (500, 510), (900, 910), (505, 920)];
        let completed = times.map(|(due, done)| Operation { due: TrueTime(due), done: TrueTime(done) });
        assert_eq!(find_stalls(&completed, 100), [Stall { from_ns: 510, to_ns: Some(910) }]);
    }
}
