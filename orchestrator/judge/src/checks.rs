//! Runs the checkers of a plan.

use tickline_history::check::{self, digests, programs};
use tickline_history::clocks::{Readings, Round, Setup, Skew, clock_skew, hybrid_bound, resynchronization};
use tickline_history::{Check, Outcome, TrueTime};
use tickline_plan::{Checker, PlannedCheck, Requirement};
use tickline_programs::{CheckInput, ClientCheck};
use tickline_store::Ending;

use crate::evidence::{Evidence, has_rate_limit};
use crate::summary::{Judged, Role};

/// What the clock checkers need, and what they find out besides their results.
pub(crate) struct ClockFindings {
    pub(crate) readings: Readings,
    pub(crate) setup: Setup,
    pub(crate) skew: Skew,
    pub(crate) resynchronizations: Vec<Round>,
}

impl ClockFindings {
    pub(crate) fn new(evidence: &Evidence) -> Self {
        let readings = Readings::new(evidence.history);
        let setup = evidence.plan.clock_setup(TrueTime(evidence.load_ns));
        let skew = clock_skew(evidence.history, &readings, &setup);
        Self { readings, setup, skew, resynchronizations: Vec::new() }
    }
}

/// `is_network_void` says that the nodes did not get the network that was asked for.
pub(crate) fn run_all(evidence: &Evidence, is_network_void: bool, clocks: &mut ClockFindings) -> Vec<Judged> {
    let ending = ending(evidence, is_network_void);
    let mut judged = Vec::new();
    for planned in &evidence.plan.expect.checks {
        // A run of format 1 made no final requests.
        if matches!(planned.checker, Checker::Recovery) && evidence.record.is_format_1() {
            continue;
        }
        let mut check = run_one(planned.checker, evidence, ending, clocks);
        if let Some(witness) = &mut check.witness {
            witness.events.sort_by_key(|id| (evidence.history.get(*id).map(|event| event.at), *id));
        }
        if let Some(role) = role(planned, &check, evidence) {
            judged.push(Judged { check, role });
        }
    }
    judged
}

/// What a pass requires of a check. Gives nothing for one that is left out of the summary.
fn role(planned: &PlannedCheck, check: &Check, evidence: &Evidence) -> Option<Role> {
    let history = evidence.history;
    let has_crashed = || history.logs().iter().any(|log| history.has_crashed(log.header.node));
    match planned.requirement {
        // After a crash `exit-status` has failed, and the nodes that are left may be too few to serve.
        Requirement::MustHold if matches!(planned.checker, Checker::Recovery) && has_crashed() => {
            Some(Role::Ignored)
        }
        Requirement::MustHoldIfJudged if check.result == Outcome::Unknown => None,
        Requirement::MustHold | Requirement::MustHoldIfJudged => Some(Role::MustHold),
        Requirement::MustFail => Some(Role::MustFail),
        Requirement::Ignored => Some(Role::Ignored),
    }
}

fn run_one(
    checker: Checker,
    evidence: &Evidence,
    ending: check::Ending,
    clocks: &mut ClockFindings,
) -> Check {
    let history = evidence.history;
    let is_digest = evidence.plan.keeps_digests();
    match checker {
        Checker::ClockCondition if is_digest => digests::clock_condition(history),
        Checker::ClockCondition => check::clock_condition(history),
        Checker::MutualExclusion => check::mutual_exclusion(history),
        Checker::RequestOrder => check::request_order(history),
        Checker::Progress if is_digest => digests::progress(history, ending),
        Checker::Progress => check::progress(history, ending),
        Checker::Agreement if is_digest => digests::agreement(history, ending),
        Checker::Agreement => check::agreement(history, ending),
        Checker::Linearizable => check::linearizable(history, evidence.plan.budget()),
        Checker::ClockSkew => clocks.skew.check.clone(),
        Checker::Resynchronization => {
            let (check, rounds) = resynchronization(history, &clocks.readings, &clocks.setup);
            clocks.resynchronizations = rounds;
            check
        }
        Checker::HybridBound => hybrid_bound(history, &clocks.readings),
        Checker::StrongClockCondition => check::strong_clock_condition(history),
        Checker::SnapshotConsistency(application) => check::snapshot_consistency(history, application),
        Checker::StableProperty(application) => check::stable_property(history, application),
        Checker::ExitStatus => programs::exit_status(history, ending),
        Checker::Recovery => programs::recovery(history, ending),
        Checker::Client(check) => run_client_check(check, evidence, ending),
    }
}

fn run_client_check(check: &ClientCheck, evidence: &Evidence, ending: check::Ending) -> Check {
    let record = evidence.record;
    let converged_ns = record.quiet_ns.map_or(u64::MAX, |ns| ns.saturating_sub(record.time_error_ns()));
    let input = CheckInput {
        history: evidence.history,
        ending,
        budget: evidence.plan.budget(),
        converged_at: TrueTime(converged_ns),
    };
    match evidence.cut_short_at {
        Some(cut) if check.needs_every_history => match evidence.history.before(cut) {
            Ok(history) => (check.run)(&CheckInput { history: &history, ..input }),
            Err(damage) => Check::unknown(check.name, damage.to_string()),
        },
        Some(_) | None => (check.run)(&input),
    }
}

/// How the run ended, which tells a checker whether an unfinished operation is the system's fault.
fn ending(evidence: &Evidence, is_network_void: bool) -> check::Ending {
    if evidence.cut_short_at.is_some() {
        return check::Ending::Aborted;
    }
    match evidence.record.ending {
        Ending::Drained => check::Ending::Quiet,
        Ending::TimedOut if is_network_void => check::Ending::Disturbed,
        Ending::TimedOut if is_drain_too_short(evidence) || has_backlog(evidence) => check::Ending::Hurried,
        Ending::TimedOut => {
            check::Ending::TimedOut { stuck_since: TrueTime(evidence.load_ns.midpoint(evidence.ended_ns)) }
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

/// Whether packets were still queued behind a link's rate at the end, and had waited long there.
fn has_backlog(evidence: &Evidence) -> bool {
    let Some(audit) = &evidence.record.audit else { return false };
    let network = &evidence.network;
    let has_queue = |(from, to)| {
        let mut phases = network.phases(from, to).iter().zip(evidence.counters(from, to));
        phases.any(|(phase, counters)| counters.queued > 0 && has_rate_limit(&phase.conditions))
    };
    // A system that never falls silent always has something in flight, and that alone is no backlog.
    let ordinary_wait = network.longest_round_trip() + evidence.plan.drain / 10;
    let has_waited_long = audit.backlog_ns.is_none_or(|ns| u128::from(ns) > ordinary_wait.as_nanos());
    has_waited_long && network.links().any(has_queue)
}
