//! A broadcast reaches every node, and invents nothing.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::exchange::{Exchange, exchanges};
use crate::check::{Ending, Tally};
use crate::{Check, CheckName, History, NodeId, Status, TrueTime, Witness};

/// A node's latest read after the load.
struct LastRead<'a> {
    exchange: &'a Exchange,
    messages: BTreeSet<u64>,
    /// When its reads first had just these.
    changed_at: TrueTime,
}

/// No read has a message that was never broadcast. Every message that a node acknowledged is in the last read of
/// every node, leaving out those that were killed for good.
pub fn broadcast(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::Broadcast);
    let exchanges = exchanges(history);
    let last_reads = judge_reads(history, &exchanges, &mut tally);
    let is_settled = match ending {
        Ending::Quiet => true,
        Ending::TimedOut { stuck_since } => last_reads.values().all(|read| read.changed_at <= stuck_since),
        Ending::Hurried | Ending::Aborted => false,
    };
    let mut doubt = history
        .nodes()
        .find(|node| history.is_closed(*node) && !last_reads.contains_key(node))
        .map(|node| format!("{node} answered no read after the load"));
    // The drain waits only for what was acknowledged in time.
    let is_owed = |exchange: &&Exchange| {
        exchange.is_ok("broadcast") && !exchange.is_late && history.is_closed(exchange.ask.node)
    };
    for acknowledged in exchanges.iter().filter(is_owed) {
        tally.examined += 1;
        let message = acknowledged.request["message"].as_u64().unwrap_or_default();
        let Some(read) = last_reads.values().find(|read| !read.messages.contains(&message)) else { continue };
        if is_settled {
            tally.violation(|| lost(history, message, acknowledged, read.exchange));
        } else {
            let why =
                "some messages had not spread when the run ended, and may only have been slow; raise `drain`";
            doubt = Some(why.into());
        }
    }
    if history.logs().len() > 1 && history.nodes().filter(|node| history.is_closed(*node)).count() == 1 {
        doubt = Some("only one node was left, so no message had to spread".into());
    }
    tally.finish().doubted_if(doubt)
}

/// Finds the reads that are malformed or have an invented message, and gives each living node's last.
fn judge_reads<'a>(
    history: &History,
    exchanges: &'a [Exchange],
    tally: &mut Tally,
) -> BTreeMap<NodeId, LastRead<'a>> {
    let sent: BTreeSet<u64> = exchanges
        .iter()
        .filter(|exchange| exchange.request["type"] == "broadcast" && exchange.status != Status::Failed)
        .filter_map(|exchange| exchange.request["message"].as_u64())
        .collect();
    let mut last_reads = BTreeMap::<NodeId, LastRead>::new();
    for exchange in exchanges.iter().filter(|exchange| exchange.is_ok("read")) {
        let node = exchange.ask.node;
        let Some(messages) = messages_of(exchange) else {
            tally.violation(|| {
                exchange.wrong_reply(history, "a read_ok with a list of numbers as `messages`")
            });
            continue;
        };
        if let Some(stray) = messages.difference(&sent).next() {
            let text = || {
                format!("{node} read {stray} ({}), which was never broadcast.", exchange.answered(history))
            };
            tally.violation(|| Witness::new(text(), exchange.events()));
        }
        if exchange.is_final && !exchange.is_late && history.is_closed(node) {
            let changed_at = match last_reads.get(&node) {
                Some(earlier) if earlier.messages == messages => earlier.changed_at,
                _ => history.event(exchange.ask).at,
            };
            last_reads.insert(node, LastRead { exchange, messages, changed_at });
        }
    }
    last_reads
}

fn messages_of(read: &Exchange) -> Option<BTreeSet<u64>> {
    read.field("messages")?.as_array()?.iter().map(Value::as_u64).collect()
}

fn lost(history: &History, message: u64, acknowledged: &Exchange, read: &Exchange) -> Witness {
    let text = format!(
        "{} acknowledged the broadcast of {message} ({}), and {}'s last read still lacks it ({}). \
         If your program gossips seldom, raise `drain`.",
        acknowledged.ask.node,
        acknowledged.answered(history),
        read.ask.node,
        read.answered(history)
    );
    Witness::new(text, acknowledged.events().chain(read.events()))
}
