//! Deciding, from every node's status, whether a phase of final requests is over.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::workload::WorkloadDefinition;

/// How far one node's program has come.
#[derive(Default)]
pub struct ProgramStatus {
    /// Whether the drain must still wait for this node.
    pub is_busy: bool,
    /// Whether the program has exited, with any status, so that nothing more is expected of it.
    pub is_down: bool,
    /// The number of requests that have succeeded.
    pub completed: u64,
    /// The state of the current phase of final requests.
    pub finals: FinalStatus,
}

/// The state of one node's final requests. It is empty for a node that has no clients.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct FinalStatus {
    /// The positions in the phase's list of the requests that this node has not served, in ascending order.
    pub(crate) unserved: Vec<usize>,
    /// What the workload needs to know of this node to tell whether the cluster has converged.
    pub(crate) view: Value,
}

/// Whether every final request has been served by some node, and the workload sees no reason to wait longer.
pub fn are_final_requests_done(workload: &WorkloadDefinition, living_nodes: &[&FinalStatus]) -> bool {
    let Some(first) = living_nodes.first() else { return true };
    for position in &first.unserved {
        let is_served = living_nodes.iter().any(|node| node.unserved.binary_search(position).is_err());
        if !is_served {
            return false;
        }
    }
    let views: Vec<&Value> = living_nodes.iter().map(|node| &node.view).collect();
    (workload.has_converged)(&views)
}
