//! What the clients of each Maelstrom workload ask, and what they remember of the answers.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tickline_history::Status;
use tickline_proto::{Dice, NodeId};

use crate::control::Asking;

pub(super) struct Requests {
    asking: Asking,
    me: NodeId,
    nodes: u16,
    dice: Dice,
    /// The latest value seen under each key, so that a compare-and-set has a chance.
    latest: BTreeMap<u64, Value>,
    /// The broadcasts that this node acknowledged.
    pub(super) acknowledged: Vec<u64>,
}

/// Of Maelstrom's error codes, only these say that the operation did not happen.
pub(super) fn status(reply: &Value) -> Status {
    match (reply["type"].as_str(), reply["code"].as_u64()) {
        (Some("error"), Some(1 | 10 | 11 | 12 | 14 | 20 | 21 | 22 | 30)) => Status::Failed,
        (Some("error"), _) => Status::Unknown,
        _ => Status::Ok,
    }
}

impl Requests {
    pub(super) fn new(asking: Asking, me: NodeId, nodes: u16, seed: u64) -> Self {
        Self {
            asking,
            me,
            nodes,
            dice: Dice::new(seed, "clients", me.0.into()),
            latest: BTreeMap::new(),
            acknowledged: Vec::new(),
        }
    }

    /// What a program is told before any client starts, the first last.
    pub(super) fn introductions(&self) -> Vec<Value> {
        let name = |node: &u16| NodeId(*node).to_string();
        let init = json!({ "type": "init", "node_id": name(&self.me.0), "node_ids": (0..self.nodes).map(|node| name(&node)).collect::<Vec<_>>() });
        let Asking::Broadcast { neighbours } = &self.asking else { return vec![init] };
        let topology: BTreeMap<_, Vec<_>> = (0..)
            .zip(neighbours)
            .map(|(node, others)| (name(&node), others.iter().map(name).collect()))
            .collect();
        vec![json!({ "type": "topology", "topology": topology }), init]
    }

    /// The request that shows how things ended, if the workload has one.
    pub(super) fn last(&self) -> Option<Value> {
        matches!(self.asking, Asking::Broadcast { .. }).then(|| json!({ "type": "read" }))
    }

    /// No value is used twice in a run, so each read names the one write that it saw.
    pub(super) fn next(&mut self, number: u32) -> Value {
        let unique = u64::from(number) * u64::from(self.nodes) + u64::from(self.me.0);
        match self.asking {
            Asking::Echo => json!({ "type": "echo", "echo": format!("Please echo {unique}") }),
            Asking::UniqueIds => json!({ "type": "generate" }),
            Asking::Broadcast { .. } if self.dice.below(5) == 0 => json!({ "type": "read" }),
            Asking::Broadcast { .. } => json!({ "type": "broadcast", "message": unique }),
            Asking::LinKv { keys } => {
                let key = self.dice.below(keys.into());
                match (self.dice.below(4), self.latest.get(&key)) {
                    (0 | 1, _) => json!({ "type": "read", "key": key }),
                    (2, Some(from)) => json!({ "type": "cas", "key": key, "from": from, "to": unique }),
                    _ => json!({ "type": "write", "key": key, "value": unique }),
                }
            }
        }
    }

    pub(super) fn handle_success(&mut self, request: &Value, reply: &Value) {
        self.acknowledged.extend(request["message"].as_u64());
        let value =
            [&request["value"], &request["to"], &reply["value"]].into_iter().find(|value| value.is_u64());
        self.latest.extend(request["key"].as_u64().zip(value.cloned()));
    }
}
