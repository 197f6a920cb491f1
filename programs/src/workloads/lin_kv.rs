//! The `lin-kv` workload: reads, writes and compare-and-sets on a store that must be linearizable.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use tickline_history::check::programs;
use tickline_history::{CheckName, NodeId, Status};
use tickline_rng::Rng;

use crate::keys::{Key, KeyKind};
use crate::reply::{self, whole_number};
use crate::workload::{ClientCheck, ClientWorkload, WorkloadContext, client_rng};

const KEY_COUNT: Key = Key {
    name: "keys",
    doc: "Under `lin-kv`, clients choose among this many keys.",
    kind: KeyKind::Count { default: 8, range: 1..=1_000_000 },
};

/// With more keys than this, only those that the load can have used are read at the end.
const MAX_KEYS_ALL_READ: u32 = 1024;
/// After the final reads, this many keys are written and read back.
const MAX_KEYS_REWRITTEN: usize = 8;
/// Maelstrom's error code for "no such key".
const NO_SUCH_KEY: u64 = 20;

pub(super) struct LinKv {
    rng: Rng,
    seed: u64,
    nodes: u16,
    keys: u32,
    max_requests: u32,
    /// The values that this node's clients have seen, by key.
    seen: BTreeMap<u64, SeenValues>,
    /// The number of compare-and-sets that this node's clients have sent.
    compare_and_sets: u64,
}

/// The last two different values that were seen in one key.
struct SeenValues {
    latest: u64,
    earlier: Option<u64>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum KvRequest {
    Read { key: u64 },
    Write { key: u64, value: u64 },
    Cas { key: u64, from: u64, to: u64 },
}

/// The random part of a request.
struct RequestDraw {
    key: u64,
    /// A number below 4 that chooses the request's type.
    choice: u64,
}

fn draw_request(rng: &mut Rng, keys: u32) -> RequestDraw {
    let key = rng.below(keys.into());
    let choice = rng.below(4);
    RequestDraw { key, choice }
}

impl LinKv {
    /// The keys that the final requests read. Every node gets the same set, because the seed tells it which keys the
    /// other nodes drew.
    fn keys_to_read(&self) -> BTreeSet<u64> {
        if self.keys <= MAX_KEYS_ALL_READ {
            return (0..self.keys.into()).collect();
        }
        let mut keys = Vec::new();
        for node in (0..self.nodes).map(NodeId) {
            let mut rng = client_rng(self.seed, node);
            for _ in 0..self.max_requests {
                keys.push(draw_request(&mut rng, self.keys).key);
            }
        }
        keys.into_iter().collect()
    }

    /// Chooses the value that a compare-and-set expects.
    ///
    /// Most expect the latest value that was seen, and so can succeed. The rest are meant to be refused, or a store
    /// that never compares would pass. They expect the value before the latest, or one that was not seen in the key.
    fn expected_value(&mut self, key: u64, unique: u64) -> u64 {
        self.compare_and_sets += 1;
        let unseen = unique + 1;
        let Some(values) = self.seen.get(&key) else { return unseen };
        match self.compare_and_sets % 8 {
            0 => unseen,
            4 => values.earlier.unwrap_or(unseen),
            _ => values.latest,
        }
    }

    /// Notes that a client has read this value from the key, or written it there.
    fn note_value(&mut self, key: u64, latest: u64) {
        let values = self.seen.entry(key).or_insert(SeenValues { latest, earlier: None });
        if values.latest != latest {
            *values = SeenValues { latest, earlier: Some(values.latest) };
        }
    }
}

impl ClientWorkload for LinKv {
    const NAME: &str = "lin-kv";
    const KEYS: &[Key] = &[KEY_COUNT];
    const CHECKS: &[ClientCheck] = &[ClientCheck {
        name: CheckName::Linearizable,
        needs_every_history: true,
        run: |input| programs::lin_kv(input.history, input.budget),
    }];
    /// The phases read every key, write a few of the keys, and read those back.
    const FINAL_PHASES: usize = 3;

    type Request = KvRequest;

    fn new(context: &WorkloadContext) -> Self {
        Self {
            rng: client_rng(context.seed, context.me),
            seed: context.seed,
            nodes: context.nodes,
            keys: context.settings.count(&KEY_COUNT),
            max_requests: context.max_requests,
            seen: BTreeMap::new(),
            compare_and_sets: 0,
        }
    }

    fn next_request(&mut self, unique: u64) -> KvRequest {
        let RequestDraw { key, choice } = draw_request(&mut self.rng, self.keys);
        match choice {
            0 | 1 => KvRequest::Read { key },
            2 => KvRequest::Cas { key, from: self.expected_value(key, unique), to: unique },
            _ => KvRequest::Write { key, value: unique },
        }
    }

    fn handle_success(&mut self, request: KvRequest, reply: &Value) {
        match request {
            KvRequest::Read { key } => {
                if let Some(value) = whole_number(&reply["value"]) {
                    self.note_value(key, value);
                }
            }
            KvRequest::Write { key, value } | KvRequest::Cas { key, to: value, .. } => {
                self.note_value(key, value)
            }
        }
    }

    fn final_requests(&self, phase: usize) -> Vec<KvRequest> {
        let keys = self.keys_to_read().into_iter();
        match phase {
            0 => keys.map(|key| KvRequest::Read { key }).collect(),
            1 => keys.take(MAX_KEYS_REWRITTEN).map(|key| KvRequest::Write { key, value: 0 }).collect(),
            _ => keys.take(MAX_KEYS_REWRITTEN).map(|key| KvRequest::Read { key }).collect(),
        }
    }

    fn final_attempt(request: KvRequest, unique: u64) -> KvRequest {
        match request {
            KvRequest::Read { .. } => request,
            KvRequest::Write { key, .. } => KvRequest::Write { key, value: unique },
            KvRequest::Cas { key, from, .. } => KvRequest::Cas { key, from, to: unique },
        }
    }

    /// A read that finds no such key counts as served, although its reply is an error.
    fn is_served(request: &KvRequest, reply: &Value) -> bool {
        let is_read = matches!(request, KvRequest::Read { .. });
        reply::status(reply) == Status::Ok || (is_read && reply["code"] == NO_SUCH_KEY)
    }
}
