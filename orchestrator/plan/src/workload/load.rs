//! Plans each node's share of the load: how many clients it has, and when they send under a fixed rate.

use std::ops::RangeInclusive;

use tickline_timing::{Load, Schedule};

use crate::config::{BuiltInKind, Problems, WorkloadKind, WorkloadTable, workload_keys};

/// The limit on the clients of one built-in node.
const MAX_CLIENTS: u32 = 65_536;
/// With a rate, a node gets enough clients that a slow operation does not hold back the next. This is also the
/// limit on the clients of one node of a user's program.
const OPEN_LOOP_CLIENTS: u32 = 1024;
/// All of a node's outstanding commands may travel in one message, which must not be larger than this.
const MAX_OUTSTANDING_BYTES: u32 = 16 << 20;
/// This rate is low enough for a program that is a script.
const DEFAULT_PROGRAM_RATE: f64 = 100.0;
/// This many clients leave room for a few requests that time out.
const DEFAULT_PROGRAM_CLIENTS: u32 = 16;
const RATES: RangeInclusive<f64> = 0.001..=1e8;

/// Reads `rate`, `clients` and `client_nodes`. Those that the workload takes are copied into `used`.
pub(super) fn plan_loads(
    kind: WorkloadKind,
    given: &WorkloadTable,
    used: &mut WorkloadTable,
    nodes: u16,
    problems: &mut Problems,
) -> Vec<Load> {
    let mut loads = vec![Load { clients: 0, schedule: None }; nodes.into()];
    match kind {
        WorkloadKind::None | WorkloadKind::BuiltIn(BuiltInKind::Termination) => return loads,
        WorkloadKind::BuiltIn(
            BuiltInKind::Mutex
            | BuiltInKind::Kv
            | BuiltInKind::ClockSync
            | BuiltInKind::Anomaly
            | BuiltInKind::Bank
            | BuiltInKind::Deadlock,
        )
        | WorkloadKind::Custom => used.rate = given.rate,
        WorkloadKind::Clients(_) => used.rate = given.rate.or(Some(DEFAULT_PROGRAM_RATE)),
    }
    if used.rate.is_some_and(|rate| !RATES.contains(&rate)) {
        problems.refuse(
            "workload.rate",
            format_args!("it is out of range; use {} to {}", RATES.start(), RATES.end()),
        );
    }
    // `clock-sync` has no clients. Its rate is that of its sync messages.
    if kind == WorkloadKind::BuiltIn(BuiltInKind::ClockSync) {
        return loads;
    }
    let clients = plan_clients(kind, given, used, problems);
    used.client_nodes = given.client_nodes.clone();
    let client_nodes = plan_client_nodes(given, nodes, problems);
    // Under a rate, the nodes that have clients take turns to start an operation.
    let turns = client_nodes.len() as u16;
    for (turn, node) in (0..).zip(client_nodes) {
        let schedule = used.rate.map(|per_second| Schedule { per_second, turn, turns });
        loads[usize::from(node)] = Load { clients, schedule };
    }
    loads
}

/// Returns the number of clients at each node that has any.
fn plan_clients(
    kind: WorkloadKind,
    given: &WorkloadTable,
    used: &mut WorkloadTable,
    problems: &mut Problems,
) -> u32 {
    let max_for_payload = MAX_OUTSTANDING_BYTES / payload_bytes(used).max(1);
    let max = if kind.is_for_programs() { OPEN_LOOP_CLIENTS } else { MAX_CLIENTS };
    let default = if kind.is_for_programs() {
        DEFAULT_PROGRAM_CLIENTS
    } else if used.rate.is_some() {
        OPEN_LOOP_CLIENTS.min(max_for_payload)
    } else {
        1
    };
    let clients = given.clients.unwrap_or(default.into());
    used.clients = Some(clients);
    let clients = problems.check_count("workload.clients", clients, 1..=max);
    if clients > max_for_payload {
        problems.refuse(
            "workload.clients",
            format_args!("with this payload the limit is {max_for_payload}, or 16 MB outstanding"),
        );
    }
    clients
}

/// Returns the nodes that have clients, in ascending order.
fn plan_client_nodes(given: &WorkloadTable, nodes: u16, problems: &mut Problems) -> Vec<u16> {
    let Some(named) = &given.client_nodes else { return (0..nodes).collect() };
    if named.is_empty() {
        problems.refuse("workload.client_nodes", "it is empty, so nothing would happen; name a node");
    }
    let mut numbers: Vec<_> =
        named.iter().map(|node| problems.check_node("workload.client_nodes", *node, nodes)).collect();
    numbers.sort_unstable();
    numbers.dedup();
    numbers
}

/// The size of each command's payload, which is zero for a workload that has none.
fn payload_bytes(used: &WorkloadTable) -> u32 {
    let key = &workload_keys::PAYLOAD;
    if used.declared.0.contains_key(key.name) { used.declared.count(key) } else { 0 }
}
