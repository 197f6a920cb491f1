//! Throughput, latency and stalls.

use std::time::Duration;

use tickline_history::History;
use tickline_history::measure::{self, Operation};
use tickline_proto::workload::Spec;

use crate::evidence::Evidence;
use crate::summary::{Operations, Percentiles, Stall};
use tickline_plan::Plan;

/// A wait is a stall once it is this much longer than a few round trips and the client's own time.
const STALL: Duration = Duration::from_millis(200);

/// The operations that completed, in the order in which they did. Those of `clock-sync` are its sync messages.
pub fn completed_operations(plan: &Plan, history: &History) -> Vec<Operation> {
    if plan.workload.spec == Some(Spec::ClockSync) {
        measure::sync_messages(history)
    } else {
        measure::operations(history)
    }
}

/// `is_stuck` says that some operation never completed, which is a stall with no end.
pub(crate) fn summarize(evidence: &Evidence, completed: &[Operation], is_stuck: bool) -> Operations {
    let Evidence { plan, history, load_ns, .. } = *evidence;
    let digests = || history.logs().iter().filter_map(|log| log.digest.as_ref());
    let ends = completed
        .iter()
        .map(|operation| operation.done)
        .chain(digests().map(|digest| digest.last_completed_at));
    let last_ns = ends.max().unwrap_or_default().0;
    let count = digests().map(|digest| digest.completed).fold(completed.len() as u64, u64::saturating_add);
    let normal = (evidence.network.longest_round_trip()
        + plan.workload.client_wait()
        + ordinary_latency(evidence, completed))
        * 2;
    let mut stalls = if plan.workload.spec == Some(Spec::ClockSync) {
        Vec::new()
    } else {
        stalls(completed, (STALL + normal).as_nanos() as u64)
    };
    stalls.extend(is_stuck.then_some(Stall { from_ns: last_ns, to_ns: None }));
    let (failed, unknown) =
        if plan.workload.clients.is_some() { measure::unsuccessful(history) } else { (0, 0) };
    let closings = history.logs().iter().filter_map(|log| log.closing);
    Operations {
        completed: count,
        failed,
        unknown,
        per_second: count as f64 * 1e9 / load_ns.max(last_ns).max(1) as f64,
        latency_ns: percentiles(latencies(history, completed)),
        never_started: closings.map(|closing| closing.never_started).fold(0, u64::saturating_add),
        stalls,
    }
}

/// What a user's program takes over nine operations in ten while no fault is in force, up to the clients' timeout.
/// The plan already tells that of the built-in node.
fn ordinary_latency(evidence: &Evidence, completed: &[Operation]) -> Duration {
    let Some(clients) = &evidence.plan.workload.clients else { return Duration::ZERO };
    let is_calm = |operation: &&Operation| {
        let due = Duration::from_nanos(operation.due.0);
        let done = Duration::from_nanos(operation.done.0);
        evidence.faults.iter().all(|fault| done < fault.at || fault.until < due)
    };
    let mut latencies: Vec<_> =
        completed.iter().filter(is_calm).map(|operation| operation.latency_ns()).collect();
    latencies.sort_unstable();
    latencies
        .get(latencies.len() * 9 / 10)
        .map_or(Duration::ZERO, |ns| Duration::from_nanos(*ns).min(clients.setup.timeout))
}

/// Each latency with how often it occurred, from events and from digests.
pub fn latencies(history: &History, completed: &[Operation]) -> Vec<(u64, u64)> {
    let digests = history.logs().iter().filter_map(|log| log.digest.as_ref());
    let digested = digests.flat_map(|digest| digest.latencies_ns.iter().copied());
    completed.iter().map(|operation| (operation.latency_ns(), 1)).chain(digested).collect()
}

/// By nearest rank, of values that each come with how often they occurred.
pub fn percentiles(mut values: Vec<(u64, u64)>) -> Percentiles {
    values.sort_unstable();
    let total: u128 = values.iter().map(|(_, count)| u128::from(*count)).sum();
    let at = |per_mille: u128| {
        let (rank, mut seen) = ((total * per_mille).div_ceil(1000), 0);
        let reaches = |(_, count): &&(u64, u64)| {
            seen += u128::from(*count);
            seen >= rank
        };
        values.iter().find(reaches).map_or(0, |(value, _)| *value)
    };
    Percentiles { p50: at(500), p99: at(990), p999: at(999), max: at(1000) }
}

/// `completed` is in the order that they ended.
fn stalls(completed: &[Operation], least_ns: u64) -> Vec<Stall> {
    let (mut stalls, mut earliest_due) = (Vec::new(), u64::MAX);
    for (index, operation) in completed.iter().enumerate().rev() {
        earliest_due = earliest_due.min(operation.due.0);
        let from_ns = earliest_due.max(index.checked_sub(1).map_or(0, |before| completed[before].done.0));
        if operation.done.0.saturating_sub(from_ns) > least_ns {
            stalls.push(Stall { from_ns, to_ns: Some(operation.done.0) });
        }
    }
    stalls.reverse();
    stalls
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
        assert_eq!(stalls(&completed, 100), [Stall { from_ns: 510, to_ns: Some(910) }]);
    }
}
