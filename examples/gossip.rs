//! A broadcast node on the `maelstrom-node` crate. It tells its neighbours each new message until they acknowledge
//! it. With `--once` it tells them only once, and so loses messages whenever the network does.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use maelstrom::protocol::Message;
use maelstrom::{Node, Result, Runtime};
use serde_json::json;

const RETRY_AFTER: Duration = Duration::from_millis(100);

#[derive(Default)]
struct Gossip {
    retries: bool,
    neighbours: OnceLock<Vec<String>>,
    known: Mutex<BTreeSet<u64>>,
}

#[async_trait]
impl Node for Gossip {
    async fn process(&self, runtime: Runtime, request: Message) -> Result<()> {
        let fields = &request.body.extra;
        match request.get_type() {
            "topology" => {
                let own = serde_json::from_value(fields["topology"][runtime.node_id()].clone())?;
                self.neighbours.get_or_init(|| own);
                runtime.reply_ok(request).await
            }
            "read" => {
                let known = self.known.lock().unwrap().clone();
                runtime.reply(request, json!({ "type": "read_ok", "messages": known })).await
            }
            "broadcast" => {
                let message = fields["message"].as_u64().ok_or("the message is no number")?;
                let is_new = self.known.lock().unwrap().insert(message);
                for neighbour in self
                    .neighbours
                    .get()
                    .into_iter()
                    .flatten()
                    .filter(|other| is_new && **other != request.src)
                {
                    tokio::spawn(tell(runtime.clone(), neighbour.clone(), message, self.retries));
                }
                runtime.reply_ok(request).await
            }
            // An acknowledgment that came too late.
            "broadcast_ok" => Ok(()),
            _ => maelstrom::done(runtime, request),
        }
    }
}

async fn tell(runtime: Runtime, neighbour: String, message: u64, retries: bool) -> Result<()> {
    loop {
        let acknowledgment =
            runtime.rpc(neighbour.clone(), json!({ "type": "broadcast", "message": message })).await?;
        if tokio::time::timeout(RETRY_AFTER, acknowledgment).await.is_ok() || !retries {
            return Ok(());
        }
    }
}

fn main() -> Result<()> {
    let gossip =
        Gossip { retries: std::env::args().all(|argument| argument != "--once"), ..Gossip::default() };
    Runtime::init(async { Runtime::new().with_handler(Arc::new(gossip)).run().await })
}
