//! What every workload needs: the protocol's envelopes, and a journal that outlives a kill.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::Path;

use serde_json::{Value, json};

pub(crate) const UNAVAILABLE: u64 = 11;
pub(crate) const CRASHED: u64 = 13;

pub(crate) struct Node {
    pub(crate) name: String,
    pub(crate) peers: Vec<String>,
    pub(crate) switch: String,
    /// How many requests clients have sent since this process started.
    pub(crate) requests: u64,
    journal: File,
    /// The entries that the journal held when this process started.
    past: Vec<Value>,
}

impl Node {
    pub(crate) fn open() -> Self {
        let mut arguments = std::env::args().skip(1);
        let path = Path::new(&arguments.next().expect("give the data folder")).join("journal");
        let text = std::fs::read_to_string(&path).unwrap_or_default();
        let mut journal = OpenOptions::new().create(true).append(true).open(path).unwrap();
        // A kill may have left half a line.
        journal.write_all(b"\n").unwrap();
        Self {
            name: String::new(),
            peers: Vec::new(),
            switch: arguments.next().unwrap_or_default(),
            requests: 0,
            journal,
            past: text.lines().filter_map(|line| serde_json::from_str(line).ok()).collect(),
        }
    }

    pub(crate) fn has(&self, switch: &str) -> bool {
        self.switch == switch
    }

    pub(crate) fn is_restart(&self) -> bool {
        !self.past.is_empty()
    }

    pub(crate) fn init(&mut self, message: &Value) {
        self.name = message["body"]["node_id"].as_str().unwrap().into();
        let names = message["body"]["node_ids"].as_array().unwrap().iter().filter_map(Value::as_str);
        self.peers = names.filter(|name| *name != self.name).map(String::from).collect();
        self.remember("start", Value::Null);
        self.reply(message, json!({}));
    }

    pub(crate) fn remember(&mut self, kind: &str, entry: Value) {
        self.journal.write_all(format!("{}\n", json!([kind, entry])).as_bytes()).unwrap();
    }

    pub(crate) fn recall(&self, kind: &str) -> impl Iterator<Item = &Value> {
        self.past.iter().filter(move |entry| entry[0] == kind && !self.has("forget")).map(|entry| &entry[1])
    }

    pub(crate) fn send(&self, dest: &str, body: Value) {
        println!("{}", json!({ "src": self.name, "dest": dest, "body": body }));
    }

    /// Sends a reply. Unless `body` has a type, the reply's type is the request's followed by `_ok`.
    pub(crate) fn reply(&self, request: &Value, mut body: Value) {
        if body.get("type").is_none() {
            body["type"] = format!("{}_ok", request["body"]["type"].as_str().unwrap()).into();
        }
        body["in_reply_to"] = request["body"]["msg_id"].clone();
        self.send(request["src"].as_str().unwrap(), body);
    }

    pub(crate) fn refuse(&self, request: &Value, code: u64) {
        self.reply(request, json!({ "type": "error", "code": code }));
    }
}
