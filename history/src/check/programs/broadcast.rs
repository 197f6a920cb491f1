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
    /// When the node's reads began to return exactly these messages.
    changed_at: TrueTime,
}

/// What the living nodes have told their clients.
#[derive(Default)]
struct Evidence<'a> {
    /// Each message that a node has acknowledged or read, with the first exchange in which one did.
    shown: BTreeMap<u64, &'a Exchange>,
    last_reads: BTreeMap<NodeId, LastRead<'a>>,
}

/// Checks that no read has a message that was never broadcast. Every message that a node acknowledged, however
/// late, or that a read has shown, must be in the last read of every node. Nodes that are dead at the end are left
/// out.
pub fn broadcast(history: &History, ending: Ending) -> Check {
    broadcast_until(history, ending, TrueTime(u64::MAX))
}

/// Works as [`broadcast`] does, except that a message which first showed itself after `deadline` need not spread,
/// since nobody waited for it.
pub fn broadcast_until(history: &History, ending: Ending, deadline: TrueTime) -> Check {
    let mut tally = Tally::new(CheckName::Broadcast);
    let exchanges = exchanges(history);
    let living = history.living_nodes();
    let Evidence { shown, last_reads } = gather_evidence(history, &exchanges, &living, &mut tally);
    let last_change = last_reads.values().map(|read| read.changed_at).max().unwrap_or_default();
    let unread = living.iter().find(|node| !last_reads.contains_key(node));
    let mut doubt = unread.map(|node| format!("{node} answered no read after the load"));
    // A broadcast after the load only shows that the node still serves. Nobody waits for it to spread.
    let finals = exchanges.iter().filter(|exchange| exchange.is_final);
    let exempt: BTreeSet<_> = finals.filter_map(|exchange| exchange.request["message"].as_u64()).collect();
    let mut must_spread: Vec<_> = shown.into_iter().collect();
    must_spread.retain(|(message, shown)| shown.ended_at(history) <= deadline && !exempt.contains(message));
    must_spread.sort_by_key(|(_, shown)| shown.ended_at(history));
    for (message, shown) in must_spread {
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

/// Collects the evidence. On the way it finds malformed replies, and reads that have an invented message.
fn gather_evidence<'a>(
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
        if let Some(&message) = messages.difference(&sent).next() {
            tally.violation(|| invented(history, exchanges, message, exchange));
        }
        if !living.contains(&exchange.ask.node) {
            continue;
        }
        for &message in messages.intersection(&sent) {
            evidence.add_shown(history, message, exchange);
        }
        if is_read && exchange.is_final {
            evidence.add_final_read(history, messages, exchange);
        }
    }
    evidence
}

impl<'a> Evidence<'a> {
    fn add_shown(&mut self, history: &History, message: u64, exchange: &'a Exchange) {
        let first = self.shown.entry(message).or_insert(exchange);
        if exchange.ended_at(history) < first.ended_at(history) {
            *first = exchange;
        }
    }

    fn add_final_read(&mut self, history: &History, messages: BTreeSet<u64>, exchange: &'a Exchange) {
        let node = exchange.ask.node;
        let changed_at = match self.last_reads.get(&node) {
            Some(earlier) if earlier.messages == messages => earlier.changed_at,
            Some(_) | None => exchange.ended_at(history),
        };
        self.last_reads.insert(node, LastRead { exchange, messages, changed_at });
    }
}

/// Returns the messages that a successful reply says its node has, or `None` if the reply is malformed.
fn messages_of(exchange: &Exchange) -> Option<BTreeSet<u64>> {
    if !exchange.has_matching_type() {
        return None;
    }
    if !exchange.is_ok("read") {
        return Some(BTreeSet::from_iter(exchange.request["message"].as_u64()));
    }
    let list = exchange.field("messages")?;
    // Go writes an empty list as null.
    if list.is_null() {
        return Some(BTreeSet::new());
    }
    list.as_array()?.iter().map(whole_number).collect()
}

/// Accepts `7.0` as well as `7`.
fn whole_number(value: &Value) -> Option<u64> {
    value.as_u64().or_else(|| canonical(value).parse().ok())
}

fn invented(history: &History, exchanges: &[Exchange], message: u64, read: &Exchange) -> Witness {
    let was_asked = exchanges.iter().any(|asked| asked.request["message"] == message);
    let why = if was_asked { "whose broadcast was refused" } else { "which was never broadcast" };
    let text = format!("{} read {message} ({}), {why}.", read.ask.node, read.cite_answer(history));
    Witness::new(text, read.events())
}

fn lost(history: &History, message: u64, shown: &Exchange, read: &Exchange) -> Witness {
    let did = if shown.is_ok("read") { "read" } else { "acknowledged the broadcast of" };
    let advice =
        if may_gossip_later(history) { " If your program gossips seldom, raise `drain`." } else { "" };
    let text = format!(
        "{} {did} {message} ({}), and {}'s last read still lacks it ({}).{advice}",
        shown.ask.node,
        shown.cite_answer(history),
        read.ask.node,
        read.cite_answer(history)
    );
    Witness::new(text, shown.events().chain(read.events()))
}

/// Waiting longer cannot help a program that was seen to send only when it had just been spoken to.
fn may_gossip_later(history: &History) -> bool {
    let has_sent = history.events_by_node().any(|(_, event)| matches!(event.kind, Kind::Send { .. }));
    !has_sent || history.logs().iter().any(|log| sends_unprompted(&log.events))
}

fn sends_unprompted(events: &[Event]) -> bool {
    let mut heard_at = TrueTime(0);
    for event in events {
        match event.kind {
            Kind::Recv { .. } | Kind::Ask { cause: Cause::Client { .. }, .. } => heard_at = event.at,
            Kind::Send { .. } if event.at.since(heard_at) > UNPROMPTED_AFTER_NS => return true,
            Kind::Send { .. }
            | Kind::Request { .. }
            | Kind::Grant { .. }
            | Kind::Release { .. }
            | Kind::Invoke { .. }
            | Kind::Complete { .. }
            | Kind::Submit { .. }
            | Kind::Apply { .. }
            | Kind::RecordState { .. }
            | Kind::RecordChannels { .. }
            | Kind::Decide { .. }
            | Kind::Ask { .. }
            | Kind::Answer { .. }
            | Kind::Exit { .. } => {}
        }
    }
    false
}
