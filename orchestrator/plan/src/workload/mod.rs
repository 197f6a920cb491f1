//! The workload, with its keys checked and its defaults filled in.

mod built_in;
mod key_reader;
mod load;

use std::time::Duration;

use key_reader::KeyReader;
use tickline_history::TrueTime;
use tickline_programs::keys::Settings;
use tickline_programs::{ClientSetup, WorkloadDefinition};
use tickline_proto::workload::Spec;
use tickline_timing::Load;

use crate::config::values::Time;
use crate::config::{BuiltInKind, Problems, WorkloadKind, WorkloadTable, given_keys};
use crate::limits::{DAY, MAX_PROGRAM_EVENTS};

const DEFAULT_CLIENT_TIMEOUT: Time = Time::ms(1000);

/// What the clients do.
#[derive(Clone, Debug)]
pub struct WorkloadPlan {
    pub(crate) kind: WorkloadKind,
    /// Present for a workload of the built-in node.
    pub spec: Option<Spec>,
    /// Present for a user's program that has clients.
    pub clients: Option<ClientPlan>,
    /// Each node's share of the load.
    pub loads: Vec<Load>,
}

/// The clients of a user's program.
#[derive(Clone, Debug)]
pub struct ClientPlan {
    /// Their workload.
    pub workload: &'static WorkloadDefinition,
    /// What each node is told about them.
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
        let kind = table.kind.unwrap_or_else(|| {
            let names = WorkloadKind::names().join(", ");
            problems.refuse(
                "workload.kind",
                format_args!("it is missing; under [workload], set it to one of {names}"),
            );
            WorkloadKind::BuiltIn(BuiltInKind::Mutex)
        });
        let mut reader = KeyReader { given: &table.declared, used: Settings::default(), nodes, problems };
        let mut spec = None;
        match kind {
            WorkloadKind::BuiltIn(kind) => spec = Some(built_in::read_spec(kind, &mut reader)),
            WorkloadKind::Clients(workload) => workload.keys.iter().for_each(|key| _ = reader.read(key)),
            WorkloadKind::Custom | WorkloadKind::None => {}
        }
        let mut used = WorkloadTable { kind: table.kind, declared: reader.used, ..WorkloadTable::default() };
        let loads = load::plan_loads(kind, table, &mut used, nodes, problems);
        let mut clients = None;
        if let WorkloadKind::Clients(workload) = kind {
            let timeout = *used.timeout.insert(table.timeout.unwrap_or(DEFAULT_CLIENT_TIMEOUT));
            let setup = ClientSetup {
                workload: workload.name.into(),
                settings: used.declared.clone(),
                timeout: problems.check_time("workload.timeout", timeout, Time::ms(1)..=DAY),
                max_requests: max_requests(&loads, duration),
            };
            clients = Some(ClientPlan { workload, setup });
        }
        if nodes == 1 && matches!(kind, WorkloadKind::BuiltIn(kind) if built_in::needs_two_nodes(kind)) {
            problems.refuse("cluster.nodes", format_args!("the {kind} workload needs at least 2"));
        }
        // An unused key is not an error, so that one config can be run with several workloads.
        let used_keys = given_keys(&used);
        for key in given_keys(table).into_iter().filter(|key| !used_keys.contains(key)) {
            problems.remark(format!("workload.{key} has no effect on this {kind} workload"));
        }
        *table = used;
        Self { kind, spec, clients, loads }
    }

    /// The value of `workload.kind`.
    pub fn name(&self) -> &'static str {
        self.kind.name()
    }

    /// The longest that a client waits on purpose in one operation, such as while it holds a lock.
    pub fn client_wait(&self) -> Duration {
        match self.spec {
            Some(Spec::Mutex { hold, .. }) => hold,
            Some(Spec::Deadlock { hold, .. }) => hold * 2,
            Some(Spec::Anomaly { call_delay, .. }) => call_delay,
            Some(Spec::Termination { work, .. }) => work,
            Some(Spec::Kv { .. } | Spec::ClockSync | Spec::Bank { .. }) | None => Duration::ZERO,
        }
    }
}

/// The most requests that any one node can send during the load.
fn max_requests(loads: &[Load], duration: Duration) -> u32 {
    let end = TrueTime(duration.as_nanos() as u64);
    let schedules = loads.iter().filter_map(|load| load.schedule);
    let due = schedules.map(|schedule| schedule.due_before(end)).max().unwrap_or(0);
    due.min(u64::from(MAX_PROGRAM_EVENTS) / loads.len() as u64) as u32
}
