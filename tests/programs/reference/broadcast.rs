//! Every node tells every other all that it knows, until that is acknowledged.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::node::{CRASHED, Node};

/// A late reply is held for this long, which is longer than the tests' clients wait.
const LATE_REPLY_DELAY: Duration = Duration::from_millis(150);

#[derive(Default)]
pub(crate) struct Broadcast {
    known: BTreeSet<u64>,
    /// For each peer, the messages that it need not be sent again.
    settled: BTreeMap<String, BTreeSet<u64>>,
    late_replies: Vec<(Instant, Value)>,
}

impl Broadcast {
    pub(crate) fn recover(node: &Node) -> Self {
        Self { known: node.recall("message").filter_map(Value::as_u64).collect(), ..Self::default() }
    }

    fn learn(&mut self, node: &mut Node, message: u64) {
        if self.known.insert(message) {
            node.remember("message", message.into());
        }
    }

    fn tell_nobody(&mut self, node: &Node, messages: &[u64]) {
        node.peers.iter().for_each(|peer| self.settled.entry(peer.clone()).or_default().extend(messages));
    }

    pub(crate) fn handle_client(&mut self, node: &mut Node, request: &Value) {
        let Some(message) = request["body"]["message"].as_u64() else {
            let invented = node.has("invent").then_some(&u64::MAX);
            let all: Vec<_> = self.known.iter().chain(invented).collect();
            // An empty list is sent as null, as a program in Go would send it.
            return node.reply(request, json!({ "messages": (!all.is_empty()).then_some(all) }));
        };
        if node.has("broadcasts-hang") && node.requests > 10 {
            return;
        }
        let is_chosen = message % 4 == 0;
        if !(is_chosen && node.has("late-ack-and-drop")) {
            self.learn(node, message);
        }
        match node.switch.as_str() {
            "late-ack" | "late-ack-and-drop" if is_chosen => {
                self.late_replies.push((Instant::now() + LATE_REPLY_DELAY, request.clone()))
            }
            "show-and-keep" if is_chosen => {
                self.tell_nobody(node, &[message]);
                node.refuse(request, CRASHED);
            }
            _ => node.reply(request, json!({})),
        }
    }

    pub(crate) fn handle_peer(&mut self, node: &mut Node, message: &Value) {
        let peer = message["src"].as_str().unwrap();
        let messages: Vec<u64> = serde_json::from_value(message["body"]["messages"].clone()).unwrap();
        self.settled.entry(peer.into()).or_default().extend(&messages);
        if message["body"]["type"] == "gossip" {
            messages.iter().for_each(|message| self.learn(node, *message));
            node.send(peer, json!({ "type": "gossip_ok", "messages": messages }));
        }
    }

    pub(crate) fn tick(&mut self, node: &Node) {
        for (_, request) in self.late_replies.extract_if(.., |(due, _)| *due <= Instant::now()) {
            node.reply(&request, json!({}));
        }
        for peer in &node.peers {
            let settled = self.settled.entry(peer.clone()).or_default();
            let news: Vec<_> = self.known.difference(settled).copied().collect();
            if !news.is_empty() {
                node.send(peer, json!({ "type": "gossip", "messages": news }));
            }
            if node.has("no-retry") {
                settled.extend(news);
            }
        }
    }
}
