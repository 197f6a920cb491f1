//! Telling from the nodes' statuses whether the cluster has nothing left to do. It knows no workload by name.

use tickline_node::control::Status;
use tickline_plan::WorkloadPlan;
use tickline_programs::are_final_requests_done;

use super::cluster::NodeState;

/// The statuses of the living nodes, if none is busy, each has received all that the others sent it, and the final
/// requests are done.
pub(super) fn quiet_statuses(workload: &WorkloadPlan, nodes: &[NodeState]) -> Option<Vec<Status>> {
    let living: Vec<(usize, &Status)> = nodes
        .iter()
        .enumerate()
        .filter(|(_, state)| !state.killed && !state.status.is_down)
        .map(|(node, state)| (node, &state.status))
        .collect();
    for &(from, sender) in &living {
        let has_all_arrived =
            living.iter().all(|&(to, receiver)| sender.sent.get(to) == receiver.received.get(from));
        if sender.busy || !has_all_arrived {
            return None;
        }
    }
    if let Some(clients) = &workload.clients {
        let finals: Vec<_> = living.iter().map(|(_, status)| &status.finals).collect();
        if !are_final_requests_done(clients.workload, &finals) {
            return None;
        }
    }
    Some(living.into_iter().map(|(_, status)| status.clone()).collect())
}
