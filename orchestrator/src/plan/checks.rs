//! Which checks a run has, and what is expected of each.

use tickline_history::CheckName;

use super::faults::{Effect, Fault};
use crate::Role;
use crate::config::values::{ClockKind, NamedCheck, Record, Scheduler, WorkloadKind};
use crate::config::{Config, Problems};

#[derive(Clone, Copy, Debug)]
pub(crate) struct PlannedCheck {
    pub(crate) name: CheckName,
    pub(crate) role: Role,
    /// A check that runs beside the workload's own is left out of a run that gave it nothing to judge.
    pub(crate) incidental: bool,
}

fn of_workload(config: &Config) -> &'static [CheckName] {
    use CheckName::*;
    match config.workload.kind.unwrap_or_default() {
        WorkloadKind::Mutex if config.workload.scheduler == Some(Scheduler::StateMachine) => {
            &[MutualExclusion, RequestOrder, Progress, Agreement]
        }
        WorkloadKind::Mutex => &[MutualExclusion, RequestOrder, Progress],
        WorkloadKind::Kv if config.record == Record::Full => &[Progress, Agreement, Linearizable],
        WorkloadKind::Kv | WorkloadKind::Custom => &[Progress, Agreement],
        WorkloadKind::ClockSync => &[],
        WorkloadKind::Anomaly => &[Progress, Agreement, StrongClockCondition],
        WorkloadKind::Bank | WorkloadKind::Termination => &[Progress, SnapshotConsistency, StableProperty],
        WorkloadKind::Deadlock => {
            &[MutualExclusion, RequestOrder, Progress, SnapshotConsistency, StableProperty]
        }
        WorkloadKind::Echo => &[Echo, ExitStatus, Recovery],
        WorkloadKind::UniqueIds => &[UniqueIds, ExitStatus, Recovery],
        WorkloadKind::Broadcast => &[Broadcast, ExitStatus, Recovery],
        WorkloadKind::LinKv => &[Linearizable, ExitStatus, Recovery],
        WorkloadKind::None => &[ExitStatus],
    }
}

pub(super) fn plan(
    config: &Config,
    nodes: u16,
    faults: &[Fault],
    problems: &mut Problems,
) -> Vec<PlannedCheck> {
    let (clocks, expect) = (&config.clocks, &config.expect);
    let only_syncs = config.workload.kind == Some(WorkloadKind::ClockSync);
    let resyncs = !clocks.resync_at.is_empty();
    let has_events = !only_syncs || clocks.sync || resyncs;
    let skew_is_the_point = only_syncs && (clocks.sync || !resyncs);
    let names = |list: &[NamedCheck], name| list.contains(&NamedCheck(name));
    let applies = |name: &CheckName| match *name {
        // A user's program has clocks of its own.
        other if config.cluster.protocol.is_some() => of_workload(config).contains(&other),
        CheckName::ClockCondition => has_events,
        CheckName::ClockSkew => {
            skew_is_the_point
                || (nodes > 1 && clocks.sync)
                || names(&expect.violated, *name)
                || names(&expect.ignored, *name)
        }
        CheckName::Resynchronization => resyncs,
        CheckName::HybridBound => has_events && clocks.kind == ClockKind::Hybrid,
        other => of_workload(config).contains(&other),
    };
    // The nodes that are left may be too few to serve, through no fault of the system.
    let loses_a_node = faults.iter().any(|fault| matches!(fault.effect, Effect::Kill { restart: false, .. }));
    let is_incidental = |name| {
        (name == CheckName::ClockSkew && !skew_is_the_point)
            || (name == CheckName::ExitStatus && config.workload.kind != Some(WorkloadKind::None))
    };
    let planned = |name| {
        let role = match (names(&expect.violated, name), names(&expect.ignored, name)) {
            (true, _) => Role::MustFail,
            (false, true) => Role::Ignored,
            (false, false) if name == CheckName::Recovery && loses_a_node => Role::Ignored,
            (false, false) => Role::MustHold,
        };
        PlannedCheck { name, role, incidental: is_incidental(name) && role == Role::MustHold }
    };
    let checks: Vec<_> = CheckName::all().filter(applies).map(planned).collect();
    if problems.is_sound("workload") && problems.is_sound("clocks") {
        let absent = |list: &[NamedCheck]| list.iter().copied().find(|check| !applies(&check.0));
        let present: Vec<_> = checks.iter().map(|check| check.name.as_str()).collect();
        if let Some(check) = absent(&expect.violated) {
            problems.refuse(
                "expect.violated",
                format_args!("this run has no check \"{check}\"; its checks are {}", present.join(", ")),
            );
        }
        if let Some(check) = absent(&expect.ignored) {
            problems.remark(format!("expect.ignored names {check}, which this run does not have"));
        }
    }
    if let Some(check) = expect.ignored.iter().find(|check| expect.violated.contains(check)) {
        problems.refuse(
            "expect.ignored",
            format_args!("\"{check}\" is also in `violated`; keep it in one of them"),
        );
    }
    if expect.min_throughput.is_some_and(|least| !(least.is_finite() && least >= 0.0)) {
        problems.refuse("expect.min_throughput", "it must be a number that is not negative");
    }
    checks
}
