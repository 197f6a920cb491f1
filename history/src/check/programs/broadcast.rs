//! A broadcast reaches every node, and invents nothing.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::exchange::{Exchange, exchanges};
use crate::check::{Ending, Tally};
use crate::json::canonical;
use crate::{Cause, Check, CheckName, Event, History, Kind, NodeId, Status, TrueTime, Witness};

/// A message that is sent this long after its node last heard anything was sent by a timer.
const UNPROMPTED_AFTER_NS: u64 = 50_000_000;

/// A node's latest read after the load.
struct LastRead<'a> {
    exchange: &'a Exchange,
    messages: BTreeSet<u64>,
    /// When its reads first had just these.
    changed_at: TrueTime,
}

/// What the living nodes have told their clients.
#[derive(Default)]
struct Evidence<'a> {
    /// Each message that must reach every node, with the first acknowledgment or read that says so.
    owed: BTreeMap<u64, &'a Exchange>,
    last_reads: BTreeMap<NodeId, LastRead<'a>>,
}

/// No read has a message that was never broadcast. Every message that a node acknowledged, however late, or that a
/// read has shown, is in the last read of every node. Nodes that are dead at the end are left out.
pub fn broadcast(history: &History, ending: Ending) -> Check {
    broadcast_until(history, ending, TrueTime(u64::MAX))
}

/// As [`broadcast`]. A message that first showed itself after `deadline` was not waited for, and need not spread.
pub fn broadcast_until(history: &History, ending: Ending, deadline: TrueTime) -> Check {
    let mut tally = Tally::new(CheckName::Broadcast);
    let exchanges = exchanges(history);
    let living = history.living_nodes();
    let Evidence { owed, last_reads } = gather(history, &exchanges, &living, &mut tally);
    let last_change = last_reads.values().map(|read| read.changed_at).max().unwrap_or_default();
    let unread = living.iter().find(|node| !last_reads.contains_key(node));
    let mut doubt = unread.map(|node| format!("{node} answered no read after the load"));
    // A broadcast after the load only shows that the node still serves. Nobody waits for it to spread.
    let finals = exchanges.iter().filter(|exchange| exchange.is_final);
    let exempt: BTreeSet<_> = finals.filter_map(|exchange| exchange.request["message"].as_u64()).collect();
    let mut owed: Vec<_> = owed.into_iter().collect();
    owed.retain(|(message, shown)| shown.ended_at(history) <= deadline && !exempt.contains(message));
    owed.sort_by_key(|(_, shown)| shown.ended_at(history));
    for (message, shown) in owed {
        tally.examined += 1;
        let Some(read) = last_reads.values().find(|read| !read.messages.contains(&message)) else { continue };
        match ending.excuse(last_change.max(shown.ended_at(history))) {
            None => tally.violation(|| lost(history, message, shown, read.exchange)),
            Some(excuse) => doubt = Some(format!("some messages had not spread, but {excuse}")),
        }
    }
    if history.logs().len() > 1 && living.len() == 1 {
        doubt = Some("only one node was left, so no message had to spread".into());
    }
    tally.finish().doubted_if(doubt)
}

/// Also finds the replies that are malformed, and the reads that have an invented message.
fn gather<'a>(
    history: &History,
    exchanges: &'a [Exchange],
    living: &[NodeId],
    tally: &mut Tally,
) -> Evidence<'a> {
    let sent: BTreeSet<u64> = exchanges
        .iter()
        .filter(|exchange| exchange.request["type"] == "broadcast" && exchange.status != Status::Failed)
        .filter_map(|exchange| exchange.request["message"].as_u64())
        .collect();
    let mut evidence = Evidence::default();
    for exchange in exchanges.iter().filter(|exchange| exchange.status == Status::Ok) {
        let node = exchange.ask.node;
        let is_read = exchange.is_ok("read");
        let Some(messages) = messages_of(exchange) else {
            let wanted = if is_read {
                "a read_ok with a list of whole numbers as `messages`"
            } else {
                "a broadcast_ok"
            };
            tally.malformed(|| exchange.wrong_reply(history, wanted));
            continue;
        };
        if let Some(stray) = messages.difference(&sent).next() {
            let text = || {
                let was_asked = exchanges.iter().any(|asked| asked.request["message"] == *stray);
                let why = if was_asked { "whose broadcast was refused" } else { "which was never broadcast" };
                format!("{node} read {stray} ({}), {why}.", exchange.answered(history))
            };
            tally.violation(|| Witness::new(text(), exchange.events()));
        }
        if !living.contains(&node) {
            continue;
        }
        for message in messages.intersection(&sent) {
            let first = evidence.owed.entry(*message).or_insert(exchange);
            if exchange.ended_at(history) < first.ended_at(history) {
                *first = exchange;
            }
        }
        if is_read && exchange.is_final {
            let changed_at = match evidence.last_reads.get(&node) {
                Some(earlier) if earlier.messages == messages => earlier.changed_at,
                _ => exchange.ended_at(history),
            };
            evidence.last_reads.insert(node, LastRead { exchange, messages, changed_at });
        }
    }
    evidence
}

/// Those that a reply vouches for. Nothing, if it is malformed.
fn messages_of(exchange: &Exchange) -> Option<BTreeSet<u64>> {
    if !exchange.is_ok("read") {
        return exchange.has_its_type().then(|| exchange.request["message"].as_u64().into_iter().collect());
    }
    match exchange.field("messages")? {
        // Go writes an empty list in this way.
        Value::Null => Some(BTreeSet::new()),
        list => list
            .as_array()?
            .iter()
            .map(|number| number.as_u64().or_else(|| canonical(number).parse().ok()))
            .collect(),
    }
}

fn lost(history: &History, message: u64, shown: &Exchange, read: &Exchange) -> Witness {
    let did = if shown.is_ok("read") { "read" } else { "acknowledged the broadcast of" };
    let advice =
        if may_gossip_later(history) { " If your program gossips seldom, raise `drain`." } else { "" };
    let text = format!(
        "{} {did} {message} ({}), and {}'s last read still lacks it ({}).{advice}",
        shown.ask.node,
        shown.answered(history),
        read.ask.node,
        read.answered(history)
    );
    Witness::new(text, shown.events().chain(read.events()))
}

/// Waiting longer cannot help a program that was seen to send only when it had just been spoken to.
fn may_gossip_later(history: &History) -> bool {
    let is_send = |event: &Event| matches!(event.kind, Kind::Send { .. });
    let sends_unprompted = |events: &[Event]| {
        let mut heard_at = TrueTime(0);
        events.iter().any(|event| {
            if matches!(event.kind, Kind::Recv { .. } | Kind::Ask { cause: Cause::Client { .. }, .. }) {
                heard_at = event.at;
            }
            is_send(event) && event.at.since(heard_at) > UNPROMPTED_AFTER_NS
        })
    };
    let has_sent = history.events_by_node().any(|(_, event)| is_send(event));
    !has_sent || history.logs().iter().any(|log| sends_unprompted(&log.events))
}
