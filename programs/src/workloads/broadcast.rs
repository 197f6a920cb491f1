//! The `broadcast` workload: a message that is given to one node must reach them all.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tickline_history::check::programs;
use tickline_history::{CheckName, NodeId};
use tickline_rng::Rng;

use crate::keys::{Key, KeyKind};
use crate::reply::whole_number;
use crate::workload::{ClientCheck, ClientWorkload, WorkloadContext, client_rng};

const TOPOLOGY: Key = Key {
    name: "topology",
    doc: "Under `broadcast`, this shape decides which neighbours each node is given in its `topology` message.",
    kind: KeyKind::Keyword { default: "line", words: &["mesh", "ring", "line", "star"] },
};

/// One request in this many is a read.
const REQUESTS_PER_READ: u64 = 5;

pub(super) struct Broadcast {
    rng: Rng,
    nodes: u16,
    /// The value of the `topology` key.
    topology: String,
    /// The messages that this node has acknowledged, or shown in a read. Every node must end up with them.
    promised: BTreeSet<u64>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum BroadcastRequest {
    Broadcast { message: u64 },
    Read,
}

/// The messages that one node has promised, and those that its latest read returned.
#[derive(Default, Serialize, Deserialize)]
struct BroadcastView {
    promised: BTreeSet<u64>,
    latest_read: BTreeSet<u64>,
}

/// The messages in the reply to a read.
fn messages_in(reply: &Value) -> impl Iterator<Item = u64> {
    reply["messages"].as_array().into_iter().flatten().filter_map(whole_number)
}

impl Broadcast {
    fn neighbours(&self, node: u16) -> Vec<String> {
        let is_neighbour = |other: u16| match self.topology.as_str() {
            "ring" => other == (node + 1) % self.nodes,
            "line" => node.abs_diff(other) == 1,
            "star" => node == 0 || other == 0,
            // The only other keyword is `mesh`.
            _ => true,
        };
        let others = (0..self.nodes).filter(|other| *other != node && is_neighbour(*other));
        others.map(|other| NodeId(other).to_string()).collect()
    }
}

impl ClientWorkload for Broadcast {
    const NAME: &str = "broadcast";
    const KEYS: &[Key] = &[TOPOLOGY];
    const CHECKS: &[ClientCheck] = &[ClientCheck {
        name: CheckName::Broadcast,
        needs_every_history: true,
        run: |input| programs::broadcast_until(input.history, input.ending, input.converged_at),
    }];
    /// The first phase reads until every message has spread. The second shows that a new broadcast is accepted.
    const FINAL_PHASES: usize = 2;

    type Request = BroadcastRequest;

    fn new(context: &WorkloadContext) -> Self {
        Self {
            rng: client_rng(context.seed, context.me),
            nodes: context.nodes,
            topology: context.settings.keyword(&TOPOLOGY).into(),
            promised: BTreeSet::new(),
        }
    }

    fn introductions(&self) -> Vec<Value> {
        let topology: BTreeMap<_, _> =
            (0..self.nodes).map(|node| (NodeId(node).to_string(), self.neighbours(node))).collect();
        vec![json!({ "type": "topology", "topology": topology })]
    }

    fn next_request(&mut self, unique: u64) -> BroadcastRequest {
        if self.rng.below(REQUESTS_PER_READ) == 0 {
            BroadcastRequest::Read
        } else {
            BroadcastRequest::Broadcast { message: unique }
        }
    }

    fn handle_success(&mut self, request: BroadcastRequest, reply: &Value) {
        match request {
            BroadcastRequest::Broadcast { message } => {
                self.promised.insert(message);
            }
            BroadcastRequest::Read => self.promised.extend(messages_in(reply)),
        }
    }

    fn final_requests(&self, phase: usize) -> Vec<BroadcastRequest> {
        if phase == 0 {
            vec![BroadcastRequest::Read]
        } else {
            vec![BroadcastRequest::Broadcast { message: 0 }]
        }
    }

    fn final_attempt(request: BroadcastRequest, unique: u64) -> BroadcastRequest {
        match request {
            BroadcastRequest::Broadcast { .. } => BroadcastRequest::Broadcast { message: unique },
            BroadcastRequest::Read => request,
        }
    }

    fn is_polled(request: &BroadcastRequest) -> bool {
        matches!(request, BroadcastRequest::Read)
    }

    fn view(&self, latest_reply: &Value) -> Value {
        let latest_read = messages_in(latest_reply).collect();
        json!(BroadcastView { promised: self.promised.clone(), latest_read })
    }

    fn has_converged(views: &[&Value]) -> bool {
        let views: Vec<_> =
            views.iter().map(|view| BroadcastView::deserialize(*view).unwrap_or_default()).collect();
        let promised: BTreeSet<u64> = views.iter().flat_map(|view| &view.promised).copied().collect();
        views.iter().all(|view| view.latest_read.is_superset(&promised))
    }
}
