//! Chooses the checkers that suit a config.

use tickline_history::CheckName;
use tickline_history::check::Application;
use tickline_proto::workload::{Scheduler, Spec};

use super::checker::Checker;
use crate::config::values::{ClockKind, NamedCheck, RecordMode};
use crate::config::{Config, WorkloadKind};
use crate::workload::WorkloadPlan;

/// Returns the checkers of a run, in the order of the variants of [`CheckName`].
pub(super) fn select_checkers(config: &Config, workload: &WorkloadPlan) -> Vec<Checker> {
    let mut checkers = workload_checkers(workload, config.record);
    // A user's program has clocks of its own, which tickline cannot see.
    if config.cluster.protocol.is_none() {
        checkers.extend(clock_checkers(config, workload));
    }
    checkers.sort_by_key(|checker| checker.name());
    checkers
}

fn workload_checkers(workload: &WorkloadPlan, record: RecordMode) -> Vec<Checker> {
    match workload.kind {
        WorkloadKind::BuiltIn(_) => {
            workload.spec.map(|spec| built_in_checkers(spec, record)).unwrap_or_default()
        }
        WorkloadKind::Custom => vec![Checker::Progress, Checker::Agreement],
        WorkloadKind::Clients(definition) => {
            let mut checkers: Vec<_> = definition.checks.iter().map(Checker::Client).collect();
            checkers.extend([Checker::ExitStatus, Checker::Recovery]);
            checkers
        }
        WorkloadKind::None => vec![Checker::ExitStatus],
    }
}

fn built_in_checkers(spec: Spec, record: RecordMode) -> Vec<Checker> {
    use Checker::{Agreement, Linearizable, MutualExclusion, Progress, RequestOrder, StrongClockCondition};
    match spec {
        Spec::Mutex { scheduler, .. } => match scheduler {
            Scheduler::Lamport { .. } | Scheduler::Central => vec![MutualExclusion, RequestOrder, Progress],
            Scheduler::StateMachine => vec![MutualExclusion, RequestOrder, Progress, Agreement],
        },
        Spec::Kv { .. } => match record {
            RecordMode::Full => vec![Progress, Agreement, Linearizable],
            RecordMode::Digest => vec![Progress, Agreement],
        },
        Spec::ClockSync => Vec::new(),
        Spec::Anomaly { .. } => vec![Progress, Agreement, StrongClockCondition],
        Spec::Bank { balance, .. } => with_snapshot_checkers(vec![Progress], Application::Bank { balance }),
        Spec::Termination { .. } => with_snapshot_checkers(vec![Progress], Application::Termination),
        Spec::Deadlock { .. } => {
            with_snapshot_checkers(vec![MutualExclusion, RequestOrder, Progress], Application::Deadlock)
        }
    }
}

fn with_snapshot_checkers(mut checkers: Vec<Checker>, application: Application) -> Vec<Checker> {
    checkers.push(Checker::SnapshotConsistency(application));
    checkers.push(Checker::StableProperty(application));
    checkers
}

/// Whether the purpose of the run is to measure skew.
///
/// That is so for `clock-sync`, unless its only sync messages are rounds of resynchronization. Then the run is about
/// those rounds instead.
pub(super) fn is_about_skew(config: &Config, workload: &WorkloadPlan) -> bool {
    workload.spec == Some(Spec::ClockSync) && (config.clocks.sync || config.clocks.resync_at.is_empty())
}

fn clock_checkers(config: &Config, workload: &WorkloadPlan) -> Vec<Checker> {
    let clocks = &config.clocks;
    let has_resync_rounds = !clocks.resync_at.is_empty();
    let has_events = workload.spec != Some(Spec::ClockSync) || clocks.sync || has_resync_rounds;
    let has_sync_messages = config.cluster.nodes > 1 && clocks.sync;
    let skew = NamedCheck(CheckName::ClockSkew);
    let expect_names_skew = config.expect.violated.contains(&skew) || config.expect.ignored.contains(&skew);
    let mut checkers = Vec::new();
    if has_events {
        checkers.push(Checker::ClockCondition);
    }
    if is_about_skew(config, workload) || has_sync_messages || expect_names_skew {
        checkers.push(Checker::ClockSkew);
    }
    if has_resync_rounds {
        checkers.push(Checker::Resynchronization);
    }
    if has_events && clocks.kind == ClockKind::Hybrid {
        checkers.push(Checker::HybridBound);
    }
    checkers
}
