//! From what was stored to a summary. Nothing here sees a live node, so `check` gives the same answer later.

mod clocks;
mod faults;
mod limits;
mod messages;
mod network;
mod operations;
mod verdict;

pub(crate) use clocks::write_skew;
pub(crate) use operations::{latencies, percentiles};
use tickline_history::check::{self, Application, digests, programs};
use tickline_history::clocks::{Readings, clock_skew, hybrid_bound, resynchronization};
use tickline_history::linear::Budget;
use tickline_history::{Check, CheckName, History, NodeLog, Outcome, TrueTime, measure};
use tickline_netem::{Audit, Health};
use tickline_proto::workload::Spec;
use verdict::Findings;

use crate::Plan;
use crate::store::{Ending, Record};
use crate::summary::{FORMAT, Judged, Messages, Role, Summary};

pub(crate) fn judge(plan: &Plan, record: &Record, history: &History) -> Summary {
    let recorded_ns = history.logs().iter().map(|log| log.end().0).max().unwrap_or(0);
    let ended_ns = record.ended_ns.unwrap_or(recorded_ns);
    let load_ns = ended_ns.min(plan.duration().as_nanos() as u64);
    let lost_logs = history.logs().iter().filter(|log| record.has_lost_its_end(log));
    let whole_until = lost_logs.map(NodeLog::end).min();
    let traffic = messages::Traffic::of(plan, record, history);
    let unexplained =
        traffic.as_ref().filter(|_| whole_until.is_none()).and_then(|traffic| traffic.audit(plan, record));
    let health = network::health(plan, record);
    let is_void = unexplained.is_some() || matches!(health, Health::Void(_));
    let ending = match record.ending {
        _ if whole_until.is_some() => check::Ending::Aborted,
        Ending::Drained => check::Ending::Quiet,
        Ending::TimedOut if is_void => check::Ending::Disturbed,
        Ending::TimedOut if may_have_been_slow(plan, record) => check::Ending::Hurried,
        Ending::TimedOut => check::Ending::TimedOut { stuck_since: TrueTime(load_ns.midpoint(ended_ns)) },
        Ending::Interrupted | Ending::Broken => check::Ending::Aborted,
    };
    let readings = Readings::new(history);
    let setup = plan.clocks.setup(&plan.config, TrueTime(load_ns));
    let skew = clock_skew(history, &readings, &setup);
    let mut rounds = Vec::new();
    let mut checks = Vec::new();
    let has_crashed = history
        .logs()
        .iter()
        .any(|log| plan.workload.asking.is_some() && history.has_crashed(log.header.node));
    for planned in
        plan.checks.iter().filter(|planned| !(record.is_format_1() && planned.name == CheckName::Recovery))
    {
        let mut check = match planned.name {
            CheckName::ClockSkew => skew.check.clone(),
            CheckName::HybridBound => hybrid_bound(history, &readings),
            CheckName::Resynchronization => {
                let check;
                (check, rounds) = resynchronization(history, &readings, &setup);
                check
            }
            CheckName::ClockCondition if plan.keeps_digests() => digests::clock_condition(history),
            CheckName::Progress if plan.keeps_digests() => digests::progress(history, ending),
            CheckName::Agreement if plan.keeps_digests() => digests::agreement(history, ending),
            // Programs can hear of one another in ways that leave no event, so a read may have seen a write that is lost.
            name @ (CheckName::Linearizable | CheckName::Broadcast)
                if plan.workload.asking.is_some()
                    && let Some(at) = whole_until =>
            {
                match history.before(at) {
                    Ok(whole) => run_check(name, &whole, plan, record, ending),
                    Err(damage) => Check::unknown(name, damage.to_string()),
                }
            }
            name => run_check(name, history, plan, record, ending),
        };
        if let Some(witness) = &mut check.witness {
            witness.events.sort_by_key(|id| (history.get(*id).map(|event| event.at), *id));
        }
        // `exit-status` has failed, and the nodes that are left may be too few to serve.
        let is_moot = has_crashed && planned.name == CheckName::Recovery && planned.role == Role::MustHold;
        if !(planned.incidental && check.result == Outcome::Unknown) {
            checks.push(Judged { check, role: if is_moot { Role::Ignored } else { planned.role } });
        }
    }

    let completed = completed(plan, history);
    let stuck = checks
        .iter()
        .any(|Judged { check, .. }| check.name == CheckName::Progress && check.result == Outcome::Violated);
    let mut summary = Summary {
        format: FORMAT,
        name: plan.name().into(),
        seed: plan.seed(),
        verdict: crate::Verdict::Inconclusive,
        reasons: Vec::new(),
        warnings: Vec::new(),
        workload: plan.workload.kind.to_string(),
        protocol: plan.config.cluster.protocol.map(|protocol| protocol.to_string()),
        backend: plan.config.cluster.backend.to_string(),
        nodes: plan.nodes,
        load_ns,
        checks,
        operations: operations::summarize(plan, history, &completed, load_ns, stuck),
        messages: messages(plan, history, completed.len()),
        clocks: clocks::summarize(plan, record, skew, &setup, rounds),
        faults: faults::summarize(plan, record, history, &completed),
        machines: record.machines.clone(),
        shim: record.audit.as_ref().map(network::shim),
        links: record
            .audit
            .iter()
            .flat_map(|audit| network::links(plan, audit, traffic.as_ref(), ended_ns))
            .collect(),
        connections: network::connections(record),
    };
    let mut findings = Findings::of_testbed(record, history, health);
    findings.troubles.extend(unexplained);
    findings.warnings.extend(network::idle_warning(plan, &summary));
    findings.weigh(&summary, history, &plan.config.expect);
    limits::weigh(plan, &summary, history, &completed, &mut findings);
    findings.conclude(&mut summary);
    summary
}

/// In the order that they ended.
pub(crate) fn completed(plan: &Plan, history: &History) -> Vec<measure::Operation> {
    if plan.workload.spec == Some(Spec::ClockSync) {
        measure::sync_messages(history)
    } else {
        measure::operations(history)
    }
}

/// Whether something other than the cluster can explain a silent second half of the drain.
fn may_have_been_slow(plan: &Plan, record: &Record) -> bool {
    let step =
        plan.transport().idle_timeout + (plan.network.longest_round_trip() + plan.workload.pause()) * 2;
    let is_backed_up = |audit: &Audit| {
        plan.network.links().any(|(from, to)| {
            let counted = audit.links.get(plan.network.index(from, to)).into_iter().flatten();
            let mut phases = plan.network.phases(from, to).iter().map(|phase| &phase.conditions).zip(counted);
            phases
                .any(|(link, counters)| counters.queued > 0 && (link.rate.is_some() || link.trace.is_some()))
        })
    };
    // A system that never falls silent always has something in flight, and that alone is no backlog.
    let ordinary = plan.network.longest_round_trip() + plan.drain / 10;
    let has_waited_long =
        |audit: &Audit| audit.backlog_ns.is_none_or(|ns| u128::from(ns) > ordinary.as_nanos());
    plan.drain < step * 2 || record.audit.iter().any(|audit| is_backed_up(audit) && has_waited_long(audit))
}

fn run_check(
    name: CheckName,
    history: &History,
    plan: &Plan,
    record: &Record,
    ending: check::Ending,
) -> Check {
    let mut budget = Budget::default();
    budget.time = plan.config.budget.time.0;
    budget.memory_bytes = plan.config.budget.memory.0;
    let application = match plan.workload.spec {
        Some(Spec::Bank { balance, .. }) => Some(Application::Bank { balance }),
        Some(Spec::Termination { .. }) => Some(Application::Termination),
        Some(Spec::Deadlock { .. }) => Some(Application::Deadlock),
        _ => None,
    };
    match (name, application) {
        (CheckName::ClockCondition, _) => check::clock_condition(history),
        (CheckName::MutualExclusion, _) => check::mutual_exclusion(history),
        (CheckName::RequestOrder, _) => check::request_order(history),
        (CheckName::Progress, _) => check::progress(history, ending),
        (CheckName::Agreement, _) => check::agreement(history, ending),
        (CheckName::Linearizable, _) if plan.workload.asking.is_some() => programs::lin_kv(history, budget),
        (CheckName::Linearizable, _) => check::linearizable(history, budget),
        (CheckName::Echo, _) => programs::echo(history),
        (CheckName::UniqueIds, _) => programs::unique_ids(history),
        (CheckName::Broadcast, _) => programs::broadcast_until(
            history,
            ending,
            TrueTime(record.quiet_ns.map_or(u64::MAX, |ns| ns.saturating_sub(record.time_error_ns()))),
        ),
        (CheckName::Recovery, _) => programs::recovery(history, ending),
        (CheckName::ExitStatus, _) => programs::exit_status(history, ending),
        (CheckName::StrongClockCondition, _) => check::strong_clock_condition(history),
        (CheckName::SnapshotConsistency, Some(application)) => {
            check::snapshot_consistency(history, application)
        }
        (CheckName::StableProperty, Some(application)) => check::stable_property(history, application),
        _ => Check::unknown(name, "it does not apply to this workload"),
    }
}

fn messages(plan: &Plan, history: &History, completed: usize) -> Messages {
    let counted = measure::messages(history);
    let is_mutex = matches!(plan.workload.spec, Some(Spec::Mutex { .. }));
    let per_entry = (is_mutex && completed > 0).then(|| counted.for_entries as f64 / completed as f64);
    Messages { by_type: counted.by_type, per_entry, ties_won: measure::ties_won(history) }
}
