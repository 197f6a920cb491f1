//! n0 holds the store. The others forward each request to it until it answers, and it applies each only once.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::node::Node;

const PRIMARY: &str = "n0";
const NO_SUCH_KEY: u64 = 20;
const PRECONDITION_FAILED: u64 = 22;

#[derive(Default)]
pub(crate) struct Store {
    values: BTreeMap<u64, Value>,
    /// The reply to each request that has been applied, keyed by `name_of` the request.
    replies: BTreeMap<String, Value>,
    /// The requests that this follower has forwarded and the primary has yet to answer.
    forwarded: BTreeMap<String, Value>,
    has_swapped: bool,
}

/// Names a request uniquely. A client never uses a `msg_id` twice, even across a restart.
fn name_of(request: &Value) -> String {
    format!("{} {}", request["src"], request["body"]["msg_id"])
}

fn error(code: u64) -> Value {
    json!({ "type": "error", "code": code })
}

impl Store {
    pub(crate) fn recover(node: &Node) -> Self {
        let mut store = Self::default();
        node.recall("request").for_each(|request| drop(store.apply(node, request)));
        store
    }

    fn apply(&mut self, node: &Node, request: &Value) -> Value {
        let body = &request["body"];
        let key = body["key"].as_u64().unwrap();
        let reply = match (body["type"].as_str().unwrap(), self.values.get(&key)) {
            ("write", _)
                if node.has("drop-writes-after-restart") && node.is_restart() && !node.name.is_empty() =>
            {
                json!({})
            }
            ("write", Some(_)) if node.has("lock-old-keys") && node.requests > 20 => {
                error(crate::node::UNAVAILABLE)
            }
            ("write", _) => self.set(key, &body["value"]),
            ("cas", None) if node.has("cas-creates-keys") => self.set(key, &body["to"]),
            (_, None) => error(NO_SUCH_KEY),
            ("read", Some(value)) => json!({ "value": value }),
            _ if self.has_swapped && node.has("cas-says-differs") => error(PRECONDITION_FAILED),
            _ if self.has_swapped && node.has("cas-says-no-key") => error(NO_SUCH_KEY),
            (_, Some(value)) if *value != body["from"] && !node.has("cas-ignores-from") => {
                error(PRECONDITION_FAILED)
            }
            _ => {
                self.has_swapped = true;
                self.set(key, &body["to"])
            }
        };
        self.replies.insert(name_of(request), reply.clone());
        reply
    }

    fn set(&mut self, key: u64, value: &Value) -> Value {
        self.values.insert(key, value.clone());
        json!({})
    }

    fn serve(&mut self, node: &mut Node, request: &Value) -> Value {
        if let Some(reply) = self.replies.get(&name_of(request)).filter(|_| !node.has("apply-twice")) {
            return reply.clone();
        }
        node.remember("request", request.clone());
        self.apply(node, request)
    }

    pub(crate) fn handle_client(&mut self, node: &mut Node, request: &Value) {
        let body = &request["body"];
        let cached = self.values.get(&body["key"].as_u64().unwrap());
        if body["type"] != "read" && node.has("writes-hang") && node.requests > 20 {
            // The request is ignored. Only the writes that follow the final reads can reveal this bug.
        } else if body["type"] == "cas" && node.has("cas-never-definite") {
            node.refuse(request, crate::node::CRASHED);
        } else if node.name == PRIMARY {
            let reply = self.serve(node, request);
            node.reply(request, reply);
        } else if let Some(value) = cached.filter(|_| body["type"] == "read" && node.has("stale-reads")) {
            node.reply(request, json!({ "value": value }));
        } else {
            self.forwarded.insert(name_of(request), request.clone());
            node.send(PRIMARY, json!({ "type": "forward", "request": request }));
        }
    }

    pub(crate) fn handle_peer(&mut self, node: &mut Node, message: &Value) {
        let body = &message["body"];
        if body["type"] == "forward" {
            let reply = self.serve(node, &body["request"]);
            let answer = json!({ "type": "forward_ok", "name": name_of(&body["request"]), "reply": reply });
            node.send(message["src"].as_str().unwrap(), answer);
        } else if let Some(request) = self.forwarded.remove(body["name"].as_str().unwrap()) {
            if let Some(value) = body["reply"].get("value") {
                self.set(request["body"]["key"].as_u64().unwrap(), value);
            }
            node.reply(&request, body["reply"].clone());
        }
    }

    pub(crate) fn tick(&self, node: &Node) {
        for request in self.forwarded.values() {
            node.send(PRIMARY, json!({ "type": "forward", "request": request }));
        }
    }
}
