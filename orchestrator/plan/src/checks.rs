//! Which checks a run has, and what a pass requires.

use tickline_history::CheckName;
use tickline_history::check::Application;
use tickline_programs::ClientCheck;
use tickline_proto::workload::{Scheduler, Spec};

use crate::config::values::{ClockKind, NamedCheck, RecordMode, Time};
use crate::config::{Config, Problems, WorkloadKind};
use crate::faults::{Absence, Fault};
use crate::workload::WorkloadPlan;

/// A checker of `tickline-history`. Each has the name of its [`CheckName`], which says what it checks.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "`CheckName` documents each check")]
pub enum Checker {
    ClockCondition,
    MutualExclusion,
    RequestOrder,
    Progress,
    Agreement,
    Linearizable,
    ClockSkew,
    Resynchronization,
    HybridBound,
    StrongClockCondition,
    SnapshotConsistency(Application),
    StableProperty(Application),
    ExitStatus,
    Recovery,
    /// A checker that a client workload brings with it.
    Client(&'static ClientCheck),
}

impl Checker {
    /// The name of the check in the summary.
    pub fn name(self) -> CheckName {
        match self {
            Self::ClockCondition => CheckName::ClockCondition,
            Self::MutualExclusion => CheckName::MutualExclusion,
            Self::RequestOrder => CheckName::RequestOrder,
            Self::Progress => CheckName::Progress,
            Self::Agreement => CheckName::Agreement,
            Self::Linearizable => CheckName::Linearizable,
            Self::ClockSkew => CheckName::ClockSkew,
            Self::Resynchronization => CheckName::Resynchronization,
            Self::HybridBound => CheckName::HybridBound,
            Self::StrongClockCondition => CheckName::StrongClockCondition,
            Self::SnapshotConsistency(_) => CheckName::SnapshotConsistency,
            Self::StableProperty(_) => CheckName::StableProperty,
            Self::ExitStatus => CheckName::ExitStatus,
            Self::Recovery => CheckName::Recovery,
            Self::Client(check) => check.name,
        }
    }
}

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
}

/// One check of a run.
#[derive(Clone, Copy, Debug)]
pub struct PlannedCheck {
    /// What to run.
    pub checker: Checker,
    /// What a pass requires of the result.
    pub requirement: Requirement,
}

/// All that a pass requires.
#[derive(Clone, Debug)]
pub struct Expectations {
    /// The checks, in the order of their names.
    pub checks: Vec<PlannedCheck>,
    /// The minimum of operations a second.
    pub min_throughput: Option<f64>,
    /// The maximum of the 99th percentile of latency.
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
        let mut checkers = workload_checkers(workload, config.record);
        // A user's program has clocks of its own, which tickline cannot see.
        if config.cluster.protocol.is_none() {
            checkers.extend(clock_checkers(config, workload));
        }
        checkers.sort_by_key(|checker| checker.name());
        let plan_check = |checker: Checker| PlannedCheck {
            checker,
            requirement: requirement(checker.name(), config, workload, faults),
        };
        let checks: Vec<_> = checkers.into_iter().map(plan_check).collect();
        validate(config, &checks, problems);
        let expect = &config.expect;
        Self {
            checks,
            min_throughput: expect.min_throughput,
            max_p99: expect.max_p99,
            max_skew: expect.max_skew,
        }
    }

    /// Whether a pass depends on any figure.
    pub fn has_limits(&self) -> bool {
        self.min_throughput.is_some() || self.max_p99.is_some() || self.max_skew.is_some()
    }
}

fn workload_checkers(workload: &WorkloadPlan, record: RecordMode) -> Vec<Checker> {
    match workload.kind {
        WorkloadKind::BuiltIn(_) => {
            workload.spec.map(|spec| built_in_checkers(spec, record)).unwrap_or_default()
        }
        WorkloadKind::Custom => vec![Checker::Progress, Checker::Agreement],
        WorkloadKind::Clients(workload) => workload
            .checks
            .iter()
            .map(Checker::Client)
            .chain([Checker::ExitStatus, Checker::Recovery])
            .collect(),
        WorkloadKind::None => vec![Checker::ExitStatus],
    }
}

fn built_in_checkers(spec: Spec, record: RecordMode) -> Vec<Checker> {
    use Checker::{Agreement, Linearizable, MutualExclusion, Progress, RequestOrder, StrongClockCondition};
    let with_snapshots = |own: &[Checker], application| {
        [own, &[Checker::SnapshotConsistency(application), Checker::StableProperty(application)]].concat()
    };
    match spec {
        Spec::Mutex { scheduler: Scheduler::StateMachine, .. } => {
            vec![MutualExclusion, RequestOrder, Progress, Agreement]
        }
        Spec::Mutex { .. } => vec![MutualExclusion, RequestOrder, Progress],
        Spec::Kv { .. } if record == RecordMode::Full => vec![Progress, Agreement, Linearizable],
        Spec::Kv { .. } => vec![Progress, Agreement],
        Spec::ClockSync => Vec::new(),
        Spec::Anomaly { .. } => vec![Progress, Agreement, StrongClockCondition],
        Spec::Bank { balance, .. } => with_snapshots(&[Progress], Application::Bank { balance }),
        Spec::Termination { .. } => with_snapshots(&[Progress], Application::Termination),
        Spec::Deadlock { .. } => {
            with_snapshots(&[MutualExclusion, RequestOrder, Progress], Application::Deadlock)
        }
    }
}

/// Whether the run exists to measure skew. If it only has rounds of resynchronization, those are its point instead.
fn is_about_skew(config: &Config, workload: &WorkloadPlan) -> bool {
    workload.spec == Some(Spec::ClockSync) && (config.clocks.sync || config.clocks.resync_at.is_empty())
}

fn clock_checkers(config: &Config, workload: &WorkloadPlan) -> Vec<Checker> {
    let clocks = &config.clocks;
    let resyncs = !clocks.resync_at.is_empty();
    let has_events = workload.spec != Some(Spec::ClockSync) || clocks.sync || resyncs;
    let has_sync_messages = config.cluster.nodes > 1 && clocks.sync;
    let skew = NamedCheck(CheckName::ClockSkew);
    let expects_skew = config.expect.violated.contains(&skew) || config.expect.ignored.contains(&skew);
    let candidates = [
        (Checker::ClockCondition, has_events),
        (Checker::ClockSkew, is_about_skew(config, workload) || has_sync_messages || expects_skew),
        (Checker::Resynchronization, resyncs),
        (Checker::HybridBound, has_events && clocks.kind == ClockKind::Hybrid),
    ];
    candidates.into_iter().filter_map(|(checker, applies)| applies.then_some(checker)).collect()
}

fn requirement(name: CheckName, config: &Config, workload: &WorkloadPlan, faults: &[Fault]) -> Requirement {
    // The nodes that are left may be too few to serve, through no fault of the system.
    let loses_a_node = faults.iter().any(|fault| fault.effect.absence() == Some(Absence::Permanent));
    let is_incidental = (name == CheckName::ClockSkew && !is_about_skew(config, workload))
        || (name == CheckName::ExitStatus && workload.kind != WorkloadKind::None);
    if config.expect.violated.contains(&NamedCheck(name)) {
        Requirement::MustFail
    } else if config.expect.ignored.contains(&NamedCheck(name))
        || (name == CheckName::Recovery && loses_a_node)
    {
        Requirement::Ignored
    } else if is_incidental {
        Requirement::MustHoldIfJudged
    } else {
        Requirement::MustHold
    }
}

fn validate(config: &Config, checks: &[PlannedCheck], problems: &mut Problems) {
    let expect = &config.expect;
    // After a mistake in either table, the list of checks may be wrong.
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
    if expect.min_throughput.is_some_and(|min| !(min.is_finite() && min >= 0.0)) {
        problems.refuse("expect.min_throughput", "it must be a number that is not negative");
    }
}
