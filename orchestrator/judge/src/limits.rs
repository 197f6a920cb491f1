//! Checks the limits of `[expect]`. Each judges the whole run, and one that had nothing to judge is not met.

use std::time::Duration;

use tickline_history::clocks::Readings;
use tickline_history::measure::{self, Operation};
use tickline_history::{Cause, CheckName, History, Kind, NodeLog, Outcome, Span, TrueTime};
use tickline_plan::Time;
use tickline_timing::Load;

use crate::evidence::Evidence;
use crate::operations::latencies;
use crate::summary::Summary;
use crate::verdict::Findings;

/// A busy host may end the load before it has started the last few operations. Those that had waited for less than
/// this, and for less than the latency limit, are not held against the system.
const MAX_GRACE_PERIOD: Duration = Duration::from_millis(250);

/// Adds a finding for each limit that was not met, or could not be judged.
pub(crate) fn weigh(
    evidence: &Evidence,
    summary: &Summary,
    readings: &Readings,
    completed: &[Operation],
    findings: &mut Findings,
) {
    let expect = &evidence.plan.expect;
    if let Some(min) = expect.min_throughput {
        weigh_throughput(summary, evidence.history, min, findings);
    }
    if let Some(limit) = expect.max_p99 {
        weigh_latency(evidence, summary, completed, limit, findings);
    }
    if let Some(limit) = expect.max_skew {
        weigh_skew(summary, readings, limit, findings);
    }
}

fn weigh_throughput(summary: &Summary, history: &History, min: f64, findings: &mut Findings) {
    // A refusal that tells the client something, such as a failed `cas`, is work done too.
    let refusals = measure::informative_refusals(history);
    let refusals_per_second = refusals as f64 * 1e9 / summary.load_ns.max(1) as f64;
    let per_second = summary.operations.per_second + refusals_per_second;
    if per_second < min {
        let shortfall = format!("throughput was {per_second:.1}/s, and expect.min_throughput is {min}");
        findings.shortfalls.push(shortfall);
    }
}

fn weigh_latency(
    evidence: &Evidence,
    summary: &Summary,
    completed: &[Operation],
    limit: Time,
    findings: &mut Findings,
) {
    let operations = &summary.operations;
    let LatencyCounts { ended, slow, never_ended, never_started } =
        LatencyCounts::new(evidence, summary, completed, limit.0);
    // An operation that never started, or never ended, counts as slower than any limit.
    let missing = never_ended.saturating_add(never_started);
    let total = ended.saturating_add(missing);
    let is_unfinished = summary.check(CheckName::Progress).is_some_and(|check| check.result != Outcome::Held);
    if operations.latency_ns.p99 > limit.0.as_nanos() as u64 {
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

/// What became of the operations that fell due, as far as a latency limit is concerned.
struct LatencyCounts {
    /// The operations that completed or were refused.
    ended: u64,
    /// How many of `ended` took longer than the limit.
    slow: u64,
    /// The operations that began, and got no definite answer.
    never_ended: u64,
    /// The operations that were due before the grace period, and never began.
    never_started: u64,
}

impl LatencyCounts {
    fn new(evidence: &Evidence, summary: &Summary, completed: &[Operation], limit: Duration) -> Self {
        let Evidence { plan, history, load_ns, .. } = *evidence;
        let (refused, _) = measure::refusals(history);
        let mut latencies = latencies(history, completed);
        latencies.extend(refused.iter().map(|operation| (operation.latency_ns(), 1)));
        let limit_ns = limit.as_nanos() as u64;
        let mut ended = 0u64;
        let mut slow = 0u64;
        for (latency_ns, count) in latencies {
            ended = ended.saturating_add(count);
            if latency_ns > limit_ns {
                slow = slow.saturating_add(count);
            }
        }
        let never_ended = if plan.workload.clients.is_some() {
            summary.operations.unknown
        } else {
            let begun = history.logs().iter().flat_map(causes).filter(|cause| *cause != Cause::Initial);
            (begun.count() as u64).saturating_sub(ended)
        };
        let grace_period = limit.min(MAX_GRACE_PERIOD);
        let mut never_started = 0u64;
        for (log, load) in history.logs().iter().zip(&plan.workload.loads) {
            let missed = count_never_started(log, load, load_ns, grace_period);
            never_started = never_started.saturating_add(missed);
        }
        Self { ended, slow, never_ended, never_started }
    }
}

/// Counts the operations that one node should have started and did not, except for those that fell due in the grace
/// period at the end of the load.
fn count_never_started(log: &NodeLog, load: &Load, load_ns: u64, grace_period: Duration) -> u64 {
    let Some(schedule) = load.schedule else { return 0 };
    let due = schedule.due_before(TrueTime(load_ns));
    let missed = match log.closing {
        Some(closing) => closing.never_started,
        // A node that was killed for good could not count them itself.
        None => {
            let started = causes(log).filter(|cause| matches!(cause, Cause::Client { .. }));
            due.saturating_sub(started.count() as u64)
        }
    };
    let grace_start = TrueTime(load_ns.saturating_sub(grace_period.as_nanos() as u64));
    let excused = due - schedule.due_before(grace_start);
    missed.saturating_sub(excused)
}

/// Returns the cause of each operation that a node began.
fn causes(log: &NodeLog) -> impl Iterator<Item = Cause> {
    log.events.iter().filter_map(|event| match event.kind {
        Kind::Request { cause, .. } | Kind::Invoke { cause, .. } | Kind::Ask { cause, .. } => Some(cause),
        Kind::Send { .. }
        | Kind::Recv { .. }
        | Kind::Grant { .. }
        | Kind::Release { .. }
        | Kind::Complete { .. }
        | Kind::Submit { .. }
        | Kind::Apply { .. }
        | Kind::RecordState { .. }
        | Kind::RecordChannels { .. }
        | Kind::Decide { .. }
        | Kind::Answer { .. }
        | Kind::Exit { .. }
        | _ => None,
    })
}

/// Clocks start apart, so the limit applies only once they have settled. If settling took much of the load and the
/// skew exceeded the limit in that time, the run is inconclusive.
fn weigh_skew(summary: &Summary, readings: &Readings, limit: Time, findings: &mut Findings) {
    let clocks = &summary.clocks;
    let exceeds_limit =
        |skew_ns: u64| u128::from(skew_ns.saturating_sub(clocks.skew_error_ns)) > limit.0.as_nanos();
    let settled_ns = clocks.settled_at_ns.unwrap_or(0);
    let early_skew_ns = readings.largest_skew_ns(TrueTime(0), TrueTime(settled_ns));
    // A busy host lengthens the measured settling time, so the configured one gets the stricter test.
    let is_long_start =
        clocks.configured.settling_ns() > summary.load_ns / 20 || settled_ns > summary.load_ns / 4;
    if exceeds_limit(clocks.max_skew_ns) {
        let skew = Span(clocks.max_skew_ns);
        findings.shortfalls.push(format!("the skew reached {skew}, and expect.max_skew is {limit}"));
    } else if !summary.has_clocks() {
        findings.doubts.push("one node has no skew, so expect.max_skew judged nothing".into());
    } else if is_long_start && exceeds_limit(early_skew_ns) {
        findings.doubts.push(format!(
            "the skew reached {} before the clocks settled at {}, which leaves too much of the load unjudged by \
             expect.max_skew; raise `duration`, or lower clocks.offset",
            Span(early_skew_ns),
            Span(settled_ns)
        ));
    }
}
