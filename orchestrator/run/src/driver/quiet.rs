//! Decides from the nodes' statuses whether the cluster has nothing left to do. This module knows no workload
//! by name.

use tickline_node::control::Status;
use tickline_plan::WorkloadPlan;
use tickline_programs::are_final_requests_done;

use super::node_state::NodeState;

/// Returns the statuses of the live nodes if the cluster looks quiet, and otherwise `None`.
///
/// The cluster looks quiet if no live node is busy, each has received all that the others sent it, and the
/// final requests are done.
pub(super) fn quiet_statuses(workload: &WorkloadPlan, nodes: &[NodeState]) -> Option<Vec<Status>> {
    let mut live: Vec<(usize, &Status)> = Vec::new();
    for (node, state) in nodes.iter().enumerate() {
        if !state.is_killed && !state.status.is_down {
            live.push((node, &state.status));
        }
    }
    for &(from, sender) in &live {
        let has_all_arrived =
            live.iter().all(|&(to, receiver)| sender.sent.get(to) == receiver.received.get(from));
        if sender.busy || !has_all_arrived {
            return None;
        }
    }
    if let Some(clients) = &workload.clients {
        let finals: Vec<_> = live.iter().map(|(_, status)| &status.finals).collect();
        if !are_final_requests_done(clients.workload, &finals) {
            return None;
        }
    }
    Some(live.into_iter().map(|(_, status)| status.clone()).collect())
}
