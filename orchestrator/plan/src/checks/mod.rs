//! Which checks a run has, and what a pass requires.

mod checker;
mod selection;

use tickline_history::CheckName;

pub use self::checker::Checker;
use self::selection::{is_about_skew, select_checkers};
use crate::config::values::{NamedCheck, Time};
use crate::config::{Config, Problems, WorkloadKind};
use crate::faults::{Absence, Fault};
use crate::workload::WorkloadPlan;

/// What a pass requires of one check.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Requirement {
    /// The check must hold.
    MustHold,
    /// The check runs beside the workload's own. It must hold, but is left out if the run gave it nothing to judge.
    MustHoldIfJudged,
    /// The check must be violated.
    MustFail,
    /// The check is reported, and does not decide the verdict.
    Ignored,
    /// As `Ignored`, but because a node is killed and never restarted, and not because the config says so.
    Excused,
}

/// One check of a run.
#[derive(Clone, Copy, Debug)]
pub struct PlannedCheck {
    /// The checker to run on the history.
    pub checker: Checker,
    /// What a pass requires of the result.
    pub requirement: Requirement,
}

/// All that a pass requires.
#[derive(Clone, Debug)]
pub struct Expectations {
    /// The checks, in the order of the variants of [`CheckName`].
    pub checks: Vec<PlannedCheck>,
    /// The minimum throughput, in operations a second.
    pub min_throughput: Option<f64>,
    /// The maximum 99th percentile latency.
    pub max_p99: Option<Time>,
    /// The maximum skew between clocks.
    pub max_skew: Option<Time>,
}

impl Expectations {
    pub(crate) fn plan(
        config: &Config,
        workload: &WorkloadPlan,
        faults: &[Fault],
        problems: &mut Problems,
    ) -> Self {
        let mut checks = Vec::new();
        for checker in select_checkers(config, workload) {
            let requirement = requirement(checker.name(), config, workload, faults);
            checks.push(PlannedCheck { checker, requirement });
        }
        validate(config, &checks, problems);
        let expect = &config.expect;
        Self {
            checks,
            min_throughput: expect.min_throughput,
            max_p99: expect.max_p99,
            max_skew: expect.max_skew,
        }
    }

    /// Whether a pass depends on throughput, latency or skew, as well as on the checks.
    pub fn has_limits(&self) -> bool {
        self.min_throughput.is_some() || self.max_p99.is_some() || self.max_skew.is_some()
    }
}

fn requirement(name: CheckName, config: &Config, workload: &WorkloadPlan, faults: &[Fault]) -> Requirement {
    // After a node is killed for good, the others may be too few to serve, through no fault of the system.
    let loses_a_node = faults.iter().any(|fault| fault.effect.absence() == Some(Absence::Permanent));
    let is_excused = name == CheckName::Recovery && loses_a_node;
    let is_incidental = (name == CheckName::ClockSkew && !is_about_skew(config, workload))
        || (name == CheckName::ExitStatus && workload.kind != WorkloadKind::None);
    if config.expect.violated.contains(&NamedCheck(name)) {
        Requirement::MustFail
    } else if config.expect.ignored.contains(&NamedCheck(name)) {
        Requirement::Ignored
    } else if is_excused {
        Requirement::Excused
    } else if is_incidental {
        Requirement::MustHoldIfJudged
    } else {
        Requirement::MustHold
    }
}

/// Checks the `[expect]` table.
fn validate(config: &Config, checks: &[PlannedCheck], problems: &mut Problems) {
    let expect = &config.expect;
    // After a mistake in `[workload]` or `[clocks]`, the list of checks may be wrong.
    if problems.is_valid("workload") && problems.is_valid("clocks") {
        let present: Vec<_> = checks.iter().map(|check| check.checker.name().as_str()).collect();
        let is_absent = |check: &&NamedCheck| !present.contains(&check.0.as_str());
        if let Some(check) = expect.violated.iter().find(is_absent) {
            problems.refuse(
                "expect.violated",
                format_args!("this run has no check \"{check}\"; its checks are {}", present.join(", ")),
            );
        }
        if let Some(check) = expect.ignored.iter().find(is_absent) {
            problems.remark(format!("expect.ignored names {check}, which this run does not have"));
        }
    }
    if let Some(check) = expect.ignored.iter().find(|check| expect.violated.contains(check)) {
        problems.refuse(
            "expect.ignored",
            format_args!("\"{check}\" is also in `violated`; keep it in one of them"),
        );
    }
    if expect.min_throughput.is_some_and(|min| !min.is_finite() || min < 0.0) {
        problems.refuse("expect.min_throughput", "it must be a number that is not negative");
    }
}
