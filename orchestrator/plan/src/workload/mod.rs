//! The workload, with its keys checked and its defaults filled in.

mod built_in;
mod key_reader;
mod load;

use std::time::Duration;

use tickline_history::TrueTime;
use tickline_programs::keys::Settings;
use tickline_programs::{ClientSetup, WorkloadDefinition};
use tickline_proto::workload::Spec;
use tickline_timing::Load;

use self::key_reader::KeyReader;
use crate::config::values::Time;
use crate::config::{BuiltInKind, Problems, WorkloadKind, WorkloadTable, given_keys};
use crate::limits::{DAY, MAX_PROGRAM_EVENTS};

const DEFAULT_CLIENT_TIMEOUT: Time = Time::ms(1000);

/// What the clients do.
#[derive(Clone, Debug)]
pub struct WorkloadPlan {
    pub(crate) kind: WorkloadKind,
    /// The settings of a built-in workload. It is `None` for a user's program, and for a user's state machine.
    pub spec: Option<Spec>,
    /// The clients of a user's program. It is `None` if there is no program, or if the program has no clients.
    pub clients: Option<ClientPlan>,
    /// Each node's share of the load, indexed by node.
    pub loads: Vec<Load>,
}

/// The clients of a user's program.
#[derive(Clone, Debug)]
pub struct ClientPlan {
    /// The workload that the clients run.
    pub workload: &'static WorkloadDefinition,
    /// What each node is told about the clients.
    pub setup: ClientSetup,
}

impl WorkloadPlan {
    /// Rewrites the table with only the keys that the workload takes, and with their defaults.
    pub(crate) fn plan(
        table: &mut WorkloadTable,
        nodes: u16,
        duration: Duration,
        problems: &mut Problems,
    ) -> Self {
        let kind = read_kind(table, problems);
        let mut reader = KeyReader { given: &table.declared, used: Settings::default(), nodes, problems };
        let spec = read_declared_keys(kind, &mut reader);
        let mut used = WorkloadTable { kind: table.kind, declared: reader.used, ..WorkloadTable::default() };
        let loads = load::plan_loads(kind, table, &mut used, nodes, problems);
        let mut clients = None;
        if let WorkloadKind::Clients(workload) = kind {
            let timeout = table.timeout.unwrap_or(DEFAULT_CLIENT_TIMEOUT);
            used.timeout = Some(timeout);
            let setup = ClientSetup {
                workload: workload.name.into(),
                settings: used.declared.clone(),
                timeout: problems.check_time("workload.timeout", timeout, Time::ms(1)..=DAY),
                max_requests: max_requests(&loads, duration),
            };
            clients = Some(ClientPlan { workload, setup });
        }
        if let WorkloadKind::BuiltIn(kind) = kind
            && built_in::needs_two_nodes(kind)
            && nodes == 1
        {
            problems.refuse("cluster.nodes", format_args!("the {kind} workload needs at least 2"));
        }
        remark_on_unused_keys(kind, table, &used, problems);
        *table = used;
        Self { kind, spec, clients, loads }
    }

    /// Returns the value of `workload.kind`.
    pub fn name(&self) -> &'static str {
        self.kind.name()
    }

    /// Returns the longest that a client waits on purpose in one operation, such as while it holds a lock.
    pub fn client_wait(&self) -> Duration {
        match self.spec {
            Some(Spec::Mutex { hold, .. }) => hold,
            Some(Spec::Deadlock { hold, .. }) => hold * 2,
            Some(Spec::Anomaly { call_delay, .. }) => call_delay,
            Some(Spec::Termination { work, .. }) => work,
            Some(Spec::Kv { .. } | Spec::ClockSync | Spec::Bank { .. }) | None => Duration::ZERO,
        }
    }

    /// Whether the checks can do without the workload's events, given a digest of them.
    pub(crate) fn can_be_judged_from_digest(&self) -> bool {
        match self.spec {
            Some(Spec::Kv { local_reads, .. }) => !local_reads,
            Some(
                Spec::Mutex { .. }
                | Spec::ClockSync
                | Spec::Anomaly { .. }
                | Spec::Bank { .. }
                | Spec::Termination { .. }
                | Spec::Deadlock { .. },
            )
            | None => false,
        }
    }
}

/// Returns `workload.kind`. If it is missing, `mutex` stands in for it so that planning can go on.
fn read_kind(table: &WorkloadTable, problems: &mut Problems) -> WorkloadKind {
    if let Some(kind) = table.kind {
        return kind;
    }
    let names = WorkloadKind::names().join(", ");
    problems
        .refuse("workload.kind", format_args!("it is missing; under [workload], set it to one of {names}"));
    WorkloadKind::BuiltIn(BuiltInKind::Mutex)
}

/// Reads the keys that the workload declares. For a built-in workload, it also returns the settings that they give.
fn read_declared_keys(kind: WorkloadKind, reader: &mut KeyReader) -> Option<Spec> {
    match kind {
        WorkloadKind::BuiltIn(kind) => Some(built_in::read_spec(kind, reader)),
        WorkloadKind::Clients(workload) => {
            for key in workload.keys {
                reader.read(key);
            }
            None
        }
        WorkloadKind::Custom | WorkloadKind::None => None,
    }
}

/// An unused key is not an error, so that one config can be run with several workloads.
fn remark_on_unused_keys(
    kind: WorkloadKind,
    given: &WorkloadTable,
    used: &WorkloadTable,
    problems: &mut Problems,
) {
    let used_keys = given_keys(used);
    for key in given_keys(given) {
        if !used_keys.contains(&key) {
            problems.remark(format!("workload.{key} has no effect on this {kind} workload"));
        }
    }
}

/// Returns the most requests that any one node can send during the load.
fn max_requests(loads: &[Load], duration: Duration) -> u32 {
    let end = TrueTime(duration.as_nanos() as u64);
    let schedules = loads.iter().filter_map(|load| load.schedule);
    let max_scheduled = schedules.map(|schedule| schedule.due_before(end)).max().unwrap_or(0);
    let max_events_per_node = u64::from(MAX_PROGRAM_EVENTS) / loads.len() as u64;
    max_scheduled.min(max_events_per_node) as u32
}
