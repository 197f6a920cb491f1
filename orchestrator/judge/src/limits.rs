//! The limits of `[expect]`. Each judges the whole run, and one that had nothing to judge is not met.

use std::time::Duration;

use tickline_history::clocks::Readings;
use tickline_history::measure::{self, Operation};
use tickline_history::{Cause, CheckName, History, Kind, NodeLog, Outcome, Span, TrueTime};

use crate::operations::latencies;
use crate::summary::Summary;
use crate::verdict::Findings;
use tickline_plan::Plan;
use tickline_plan::Time;

/// A busy host may end the load before it has started the last few operations. Those that had waited for less than
/// this, and for less than the limit, are not held against the system.
const LAST_MOMENT: Duration = Duration::from_millis(250);

pub(crate) fn weigh(
    plan: &Plan,
    summary: &Summary,
    history: &History,
    readings: &Readings,
    completed: &[Operation],
    findings: &mut Findings,
) {
    let expect = &plan.expect;
    if let Some(least) = expect.min_throughput {
        weigh_throughput(summary, history, least, findings);
    }
    if let Some(limit) = expect.max_p99 {
        weigh_latency(plan, summary, history, completed, limit, findings);
    }
    if let Some(limit) = expect.max_skew {
        weigh_skew(summary, readings, limit, findings);
    }
}

/// A refusal that tells the client something, such as a failed `cas`, is work done too.
fn weigh_throughput(summary: &Summary, history: &History, least: f64, findings: &mut Findings) {
    let refusals_per_second =
        measure::informative_refusals(history) as f64 * 1e9 / summary.load_ns.max(1) as f64;
    let per_second = summary.operations.per_second + refusals_per_second;
    if per_second < least {
        findings
            .shortfalls
            .push(format!("throughput was {per_second:.1}/s, and expect.min_throughput is {least}"));
    }
}

fn weigh_latency(
    plan: &Plan,
    summary: &Summary,
    history: &History,
    completed: &[Operation],
    limit: Time,
    findings: &mut Findings,
) {
    let limit_ns = limit.0.as_nanos() as u64;
    let operations = &summary.operations;
    let (refused, _) = measure::refusals(history);
    let mut latencies = latencies(history, completed);
    latencies.extend(refused.iter().map(|operation| (operation.latency_ns(), 1)));
    let ended = latencies.iter().map(|(_, count)| *count).fold(0, u64::saturating_add);
    let slow = latencies
        .iter()
        .filter(|(ns, _)| *ns > limit_ns)
        .map(|(_, count)| *count)
        .fold(0, u64::saturating_add);
    let never_ended = if plan.workload.clients.is_some() {
        operations.unknown
    } else {
        let begun = history.logs().iter().map(|log| count_begun(log, |cause| cause != Cause::Initial));
        begun.sum::<u64>().saturating_sub(ended)
    };
    let never_started = never_started(plan, history, summary.load_ns, limit.0);
    let missing = never_ended.saturating_add(never_started);
    let total = ended.saturating_add(missing);
    let is_unfinished = summary.check(CheckName::Progress).is_some_and(|check| check.result != Outcome::Held);
    if operations.latency_ns.p99 > limit_ns {
        let p99 = Span(operations.latency_ns.p99);
        findings.shortfalls.push(format!("p99 latency was {p99}, and expect.max_p99 is {limit}"));
    } else if slow.saturating_add(missing) > total / 100 {
        findings.shortfalls.push(format!(
            "of {total} operations, {never_started} never started, {never_ended} got no definite answer and {slow} took \
             longer than expect.max_p99, which is {limit}; together that is over 1%"
        ));
    } else if operations.completed == 0 {
        findings.doubts.push("no operation completed, so expect.max_p99 cannot be judged".into());
    } else if is_unfinished {
        findings.doubts.push("some operations never completed, so expect.max_p99 cannot be judged".into());
    }
}

fn count_begun(log: &NodeLog, counts: fn(Cause) -> bool) -> u64 {
    let begun = log.events.iter().filter(|event| {
        matches!(event.kind, Kind::Request { cause, .. } | Kind::Invoke { cause, .. } | Kind::Ask { cause, .. } if counts(cause))
    });
    begun.count() as u64
}

/// Includes those of a node that was killed for good, which could not count them itself.
fn never_started(plan: &Plan, history: &History, load_ns: u64, limit: Duration) -> u64 {
    let last_moment = TrueTime(load_ns.saturating_sub(limit.min(LAST_MOMENT).as_nanos() as u64));
    let of_node = |(log, load): (&NodeLog, &tickline_timing::Load)| {
        let schedule = load.schedule?;
        let due = schedule.due_before(TrueTime(load_ns));
        let started = || count_begun(log, |cause| matches!(cause, Cause::Client { .. }));
        let missed =
            log.closing.map_or_else(|| due.saturating_sub(started()), |closing| closing.never_started);
        Some(missed.saturating_sub(due - schedule.due_before(last_moment)))
    };
    history.logs().iter().zip(&plan.workload.loads).filter_map(of_node).fold(0, u64::saturating_add)
}

/// Clocks start apart, so the limit applies once they have settled. That excuses only a short start.
fn weigh_skew(summary: &Summary, readings: &Readings, limit: Time, findings: &mut Findings) {
    let clocks = &summary.clocks;
    let exceeds =
        |skew_ns: u64| u128::from(skew_ns.saturating_sub(clocks.skew_error_ns)) > limit.0.as_nanos();
    let settled_ns = clocks.settled_at_ns.unwrap_or(0);
    let early_skew_ns = readings.largest_skew_ns(TrueTime(0), TrueTime(settled_ns));
    // A busy host stretches the measured time, so the tighter test is of the configured one.
    let is_long_start =
        clocks.configured.settling_ns() > summary.load_ns / 20 || settled_ns > summary.load_ns / 4;
    if exceeds(clocks.max_skew_ns) {
        let skew = Span(clocks.max_skew_ns);
        findings.shortfalls.push(format!("the skew reached {skew}, and expect.max_skew is {limit}"));
    } else if !summary.has_clocks() {
        findings.doubts.push("one node has no skew, so expect.max_skew judged nothing".into());
    } else if is_long_start && exceeds(early_skew_ns) {
        findings.doubts.push(format!(
            "the skew reached {} before the clocks settled at {}, which leaves too much of the load unjudged by \
             expect.max_skew; raise `duration`, or lower clocks.offset",
            Span(early_skew_ns),
            Span(settled_ns)
        ));
    }
}
