//! What the clients of each Maelstrom workload ask, and what they remember of the answers.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};
use tickline_history::Status;
use tickline_proto::{Dice, NodeId};

use crate::control::Asking;

/// With more keys than this, only those that the load can have used are read at the end.
const MAX_KEYS_ALL_READ: u32 = 1024;
/// After those reads, this many keys are written and read back.
const MAX_KEYS_REWRITTEN: usize = 8;
/// Maelstrom's code for "no such key".
const NO_SUCH_KEY: u64 = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Request {
    Echo(u64),
    Generate,
    Broadcast(u64),
    ReadMessages,
    Read { key: u64 },
    Write { key: u64, value: u64 },
    CompareAndSet { key: u64, from: u64, to: u64 },
}

impl Request {
    pub(super) fn body(self) -> Value {
        match self {
            Self::Echo(number) => json!({ "type": "echo", "echo": format!("Please echo {number}") }),
            Self::Generate => json!({ "type": "generate" }),
            Self::Broadcast(message) => json!({ "type": "broadcast", "message": message }),
            Self::ReadMessages => json!({ "type": "read" }),
            Self::Read { key } => json!({ "type": "read", "key": key }),
            Self::Write { key, value } => json!({ "type": "write", "key": key, "value": value }),
            Self::CompareAndSet { key, from, to } => {
                json!({ "type": "cas", "key": key, "from": from, "to": to })
            }
        }
    }

    /// Nothing, for a request of which there is nothing to remember.
    pub(super) fn parse(body: &Value) -> Option<Self> {
        let number = |name: &str| body[name].as_u64();
        Some(match body["type"].as_str()? {
            "broadcast" => Self::Broadcast(number("message")?),
            "read" => number("key").map_or(Self::ReadMessages, |key| Self::Read { key }),
            "write" => Self::Write { key: number("key")?, value: number("value")? },
            "cas" => Self::CompareAndSet { key: number("key")?, from: number("from")?, to: number("to")? },
            _ => return None,
        })
    }

    /// A read of an empty key has been served too.
    pub(super) fn is_served_by(self, reply: &Value) -> bool {
        status(reply) == Status::Ok || (matches!(self, Self::Read { .. }) && reply["code"] == NO_SUCH_KEY)
    }
}

/// Of Maelstrom's error codes, only these say that the operation did not happen.
pub(super) fn status(reply: &Value) -> Status {
    match (reply["type"].as_str(), reply["code"].as_u64()) {
        (Some("error"), Some(1 | 10 | 11 | 12 | 14 | 20 | 21 | 22 | 30)) => Status::Failed,
        (Some("error"), _) => Status::Unknown,
        _ => Status::Ok,
    }
}

/// Those in the reply to a broadcast's read.
pub(super) fn messages(reply: &Value) -> impl Iterator<Item = u64> {
    reply["messages"].as_array().into_iter().flatten().filter_map(whole_number)
}

/// Some languages have only floats, and write 7 as 7.0.
fn whole_number(value: &Value) -> Option<u64> {
    value.as_u64().or_else(|| {
        value.as_f64().filter(|float| *float >= 0.0 && float.fract() == 0.0).map(|float| float as u64)
    })
}

struct SeenValues {
    latest: u64,
    earlier: Option<u64>,
}

pub(super) struct Requests {
    asking: Asking,
    me: NodeId,
    nodes: u16,
    seed: u64,
    dice: Dice,
    /// By key.
    seen: BTreeMap<u64, SeenValues>,
    /// How many compare-and-sets have been made.
    swaps: u64,
    /// The broadcasts that this node has acknowledged, or shown in a read.
    pub(super) owed: BTreeSet<u64>,
}

fn dice_of(node: u16, seed: u64) -> Dice {
    Dice::new(seed, "clients", node.into())
}

/// The key of a `lin-kv` request, and a number below 4 that chooses its type.
fn draw_key(dice: &mut Dice, keys: u32) -> (u64, u64) {
    (dice.below(keys.into()), dice.below(4))
}

impl Requests {
    pub(super) fn new(asking: Asking, me: NodeId, nodes: u16, seed: u64) -> Self {
        Self {
            asking,
            me,
            nodes,
            seed,
            dice: dice_of(me.0, seed),
            seen: BTreeMap::new(),
            swaps: 0,
            owed: BTreeSet::new(),
        }
    }

    /// The `init` and `topology` messages, in reverse order so that `pop` yields the next.
    pub(super) fn introductions(&self) -> Vec<Value> {
        let name = |node: &u16| NodeId(*node).to_string();
        let names: Vec<_> = (0..self.nodes).map(|node| name(&node)).collect();
        let init = json!({ "type": "init", "node_id": name(&self.me.0), "node_ids": names });
        let Asking::Broadcast { neighbours } = &self.asking else { return vec![init] };
        let topology: BTreeMap<_, Vec<_>> = (0..)
            .zip(neighbours)
            .map(|(node, others)| (name(&node), others.iter().map(name).collect()))
            .collect();
        vec![json!({ "type": "topology", "topology": topology }), init]
    }

    /// One [phase](Asking::final_phases) of the requests that show how things ended. Every node has the same ones, in
    /// the same order. Each attempt gets its value from [`renew`](Self::renew).
    pub(super) fn final_requests(&self, phase: usize) -> Vec<Request> {
        match (&self.asking, phase) {
            (Asking::Echo, _) => vec![Request::Echo(0)],
            (Asking::UniqueIds, _) => vec![Request::Generate],
            (Asking::Broadcast { .. }, 0) => vec![Request::ReadMessages],
            (Asking::Broadcast { .. }, _) => vec![Request::Broadcast(0)],
            (&Asking::LinKv { keys, max_requests }, _) => {
                let keys = self.keys_to_read(keys, max_requests).into_iter();
                let count = if phase == 0 { usize::MAX } else { MAX_KEYS_REWRITTEN };
                let request =
                    |key| if phase == 1 { Request::Write { key, value: 0 } } else { Request::Read { key } };
                keys.take(count).map(request).collect()
            }
        }
    }

    /// The same request, with a value that has not been used.
    pub(super) fn renew(&self, request: Request, number: u32) -> Request {
        let unique = self.unique(number);
        match request {
            Request::Echo(_) => Request::Echo(unique),
            Request::Broadcast(_) => Request::Broadcast(unique),
            Request::Write { key, .. } => Request::Write { key, value: unique },
            Request::CompareAndSet { key, from, .. } => Request::CompareAndSet { key, from, to: unique },
            Request::Generate | Request::ReadMessages | Request::Read { .. } => request,
        }
    }

    /// The seed tells each node which keys the others drew.
    fn keys_to_read(&self, keys: u32, max_requests: u32) -> BTreeSet<u64> {
        if keys <= MAX_KEYS_ALL_READ {
            return (0..keys.into()).collect();
        }
        let drawn_by = |node| {
            let mut dice = dice_of(node, self.seed);
            (0..max_requests).map(move |_| draw_key(&mut dice, keys).0)
        };
        (0..self.nodes).flat_map(drawn_by).collect()
    }

    /// No value is used twice in a run, so each read names the one write that it saw.
    fn unique(&self, number: u32) -> u64 {
        u64::from(number) * u64::from(self.nodes) + u64::from(self.me.0)
    }

    pub(super) fn next(&mut self, number: u32) -> Request {
        let unique = self.unique(number);
        match self.asking {
            Asking::Echo => Request::Echo(unique),
            Asking::UniqueIds => Request::Generate,
            Asking::Broadcast { .. } if self.dice.below(5) == 0 => Request::ReadMessages,
            Asking::Broadcast { .. } => Request::Broadcast(unique),
            Asking::LinKv { keys, .. } => {
                let (key, choice) = draw_key(&mut self.dice, keys);
                match choice {
                    0 | 1 => Request::Read { key },
                    2 => Request::CompareAndSet { key, from: self.expected_value(key, unique), to: unique },
                    _ => Request::Write { key, value: unique },
                }
            }
        }
    }

    /// Most compare-and-sets expect the latest value that was seen, and so have a chance. The rest must be refused,
    /// or a store that never compares would pass: they expect the value before that, or one that the key never had.
    fn expected_value(&mut self, key: u64, unique: u64) -> u64 {
        self.swaps += 1;
        let unseen = unique + 1;
        match (self.seen.get(&key), self.swaps % 8) {
            (None, _) | (_, 0) => unseen,
            (Some(values), 4) => values.earlier.unwrap_or(unseen),
            (Some(values), _) => values.latest,
        }
    }

    fn see(&mut self, key: u64, latest: u64) {
        let values = self.seen.entry(key).or_insert(SeenValues { latest, earlier: None });
        if values.latest != latest {
            *values = SeenValues { latest, earlier: Some(values.latest) };
        }
    }

    pub(super) fn handle_success(&mut self, request: Request, reply: &Value) {
        match request {
            Request::Echo(_) | Request::Generate => {}
            Request::Broadcast(message) => self.owed.extend([message]),
            Request::ReadMessages => self.owed.extend(messages(reply)),
            Request::Read { key } => {
                whole_number(&reply["value"]).into_iter().for_each(|value| self.see(key, value))
            }
            Request::Write { key, value } | Request::CompareAndSet { key, to: value, .. } => {
                self.see(key, value)
            }
        }
    }
}
