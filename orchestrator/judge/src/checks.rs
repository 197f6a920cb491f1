//! Runs the checkers of a plan, and compares their results with what the config expects.

use tickline_history::check::{self, Ending, digests, programs};
use tickline_history::clocks::{hybrid_bound, resynchronization};
use tickline_history::{Check, Outcome, TrueTime};
use tickline_plan::{Checker, PlannedCheck, Requirement};
use tickline_programs::{CheckInput, ClientCheck};

use crate::clocks::ClockAnalysis;
use crate::evidence::Evidence;
use crate::summary::{Judged, Role};
use crate::verdict::Findings;

/// Runs each check of the plan, and returns those that belong in the summary.
pub(crate) fn run_all(evidence: &Evidence, ending: Ending, clocks: &mut ClockAnalysis) -> Vec<Judged> {
    let mut judged = Vec::new();
    for planned in &evidence.plan.expect.checks {
        // A run of format 1 made no final requests.
        if matches!(planned.checker, Checker::Recovery) && evidence.record.is_format_1() {
            continue;
        }
        let mut check = run_one(planned.checker, evidence, ending, clocks);
        if let Some(witness) = &mut check.witness {
            let true_time = |id| evidence.history.get(id).map(|event| event.at);
            witness.events.sort_by_key(|&id| (true_time(id), id));
        }
        if let Some(role) = role(planned, &check, evidence) {
            judged.push(Judged { check, role });
        }
    }
    judged
}

/// Returns what a pass requires of a check, or `None` if the check is left out of the summary.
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
        Requirement::Ignored | Requirement::Excused => Some(Role::Ignored),
    }
}

fn run_one(checker: Checker, evidence: &Evidence, ending: Ending, clocks: &mut ClockAnalysis) -> Check {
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

/// Runs a check that belongs to a client workload.
fn run_client_check(check: &ClientCheck, evidence: &Evidence, ending: Ending) -> Check {
    let record = evidence.record;
    let converged_ns = record.quiet_ns.map_or(u64::MAX, |ns| ns.saturating_sub(record.time_error_ns()));
    let input = CheckInput {
        history: evidence.history,
        ending,
        budget: evidence.plan.budget(),
        converged_at: TrueTime(converged_ns),
    };
    // A check that needs every node's history may only see the time for which all of them are whole.
    if check.needs_every_history
        && let Some(cut) = evidence.cut_short_at
    {
        return match evidence.history.before(cut) {
            Ok(history) => (check.run)(&CheckInput { history: &history, ..input }),
            Err(damage) => Check::unknown(check.name, damage.to_string()),
        };
    }
    (check.run)(&input)
}

/// Adds a finding for each check whose result is not the one that a pass requires.
pub(crate) fn weigh(checks: &[Judged], findings: &mut Findings) {
    for Judged { check, role } in checks {
        let name = check.name;
        match (role, check.result) {
            (Role::MustHold, Outcome::Held) => {}
            (Role::MustHold, Outcome::Violated) => findings.violations.push(format!("{name} was violated")),
            (Role::MustFail, Outcome::Held) => {
                findings.shortfalls.push(format!("{name} held, and expect.violated says that it must fail"));
            }
            (Role::MustFail, Outcome::Violated) => {
                if check.malformed > 0 {
                    findings.violations.push(format!(
                        "{name} found a malformed reply, and that is not the failure that expect.violated asks for"
                    ));
                }
            }
            (Role::MustHold | Role::MustFail, Outcome::Unknown) => {
                let note = check.note.as_deref().unwrap_or_default();
                findings.doubts.push(format!("{name} is unknown: {note}"));
            }
            (Role::Ignored, Outcome::Held | Outcome::Violated | Outcome::Unknown) => {}
        }
    }
}
