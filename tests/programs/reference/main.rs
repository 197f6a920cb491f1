//! A Maelstrom node that is correct under every fault, with a switch for each bug that tickline must catch.
//!
//! `reference-node DATA_FOLDER [SWITCH]`. It infers the workload from the requests.

mod broadcast;
mod kv;
mod node;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use broadcast::Broadcast;
use kv::Store;
use node::{Node, UNAVAILABLE};
use serde_json::{Value, json};

/// How often unacknowledged messages are sent again.
const TICK: Duration = Duration::from_millis(100);
/// The switches that break a node part way do so after it has answered this many requests.
const HEALTHY_REQUESTS: u64 = 5;

fn main() {
    // With `RUST_BACKTRACE` set, a trace would push the message out of the end of the log.
    std::panic::set_hook(Box::new(|panic| eprintln!("{panic}")));
    let mut node = Node::open();
    if node.is_restart() {
        assert!(!node.has("crash-on-restart"), "the journal is corrupt");
        while node.has("hang-on-restart") {
            std::thread::park();
        }
    }
    let (sender, lines) = mpsc::channel();
    std::thread::spawn(move || {
        std::io::stdin().lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
    });
    let mut broadcast = Broadcast::recover(&node);
    let mut store = Store::recover(&node);
    let mut ids = node.recall("id").count();
    let mut next_tick = Instant::now();
    loop {
        if Instant::now() >= next_tick {
            next_tick = Instant::now() + TICK;
            broadcast.tick(&node);
            store.tick(&node);
        }
        let message: Value = match lines.recv_timeout(next_tick.saturating_duration_since(Instant::now())) {
            Ok(line) => serde_json::from_str(&line).unwrap(),
            Err(RecvTimeoutError::Timeout) => continue,
            Err(RecvTimeoutError::Disconnected) => return,
        };
        assert!(message["id"].is_u64(), "a message has no id");
        let body = &message["body"];
        match body["type"].as_str().unwrap() {
            "init" => node.init(&message),
            "topology" => node.reply(&message, json!({})),
            "gossip" | "gossip_ok" => broadcast.handle_peer(&mut node, &message),
            "forward" | "forward_ok" => store.handle_peer(&mut node, &message),
            _ if misbehaves(&mut node, &message) => {}
            "echo" if node.has("wrong-echo") => node.reply(&message, json!({ "echo": "something else" })),
            "echo" => node.reply(&message, json!({ "echo": body["echo"] })),
            "generate" => {
                ids += 1;
                node.remember("id", json!(ids));
                let prefix = if node.has("no-node-in-id") { "" } else { &node.name };
                node.reply(&message, json!({ "id": format!("{prefix}-{ids}") }));
            }
            _ if body.get("key").is_some() => store.handle_client(&mut node, &message),
            _ => broadcast.handle_client(&mut node, &message),
        }
    }
}

/// Applies the switches that suit every workload. Returns whether one of them dealt with the client's request.
fn misbehaves(node: &mut Node, request: &Value) -> bool {
    node.requests += 1;
    let is_broken = node.requests > HEALTHY_REQUESTS;
    let is_last_node = node.name > *node.peers.last().unwrap_or(&String::new());
    match node.switch.as_str() {
        "crash" if is_broken && is_last_node => panic!("an invariant is broken"),
        "exit" if is_broken && is_last_node => std::process::exit(0),
        "hang" if is_broken && is_last_node => {}
        "refuse" if is_broken => node.refuse(request, UNAVAILABLE),
        "malformed" => node.reply(request, json!({ "type": "ok" })),
        // This switch is no bug: a follower may refuse every request.
        "followers-refuse" if node.name != "n0" => node.refuse(request, UNAVAILABLE),
        _ => return false,
    }
    true
}
