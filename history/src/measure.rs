//! Figures that judge nothing: latency, stalls, message counts and ties.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Cause, EventId, History, Kind, Label, NodeId, OperationId, Status, TrueTime};

/// An operation that completed. It counts once, however many replicas applied it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operation {
    pub due: TrueTime,
    pub done: TrueTime,
}

impl Operation {
    pub fn latency_ns(self) -> u64 {
        self.done.since(self.due)
    }
}

/// From each request to its grant and each invocation to its completion, in the order that they ended.
pub fn operations(history: &History) -> Vec<Operation> {
    let mut due = FxHashMap::default();
    let mut operations = Vec::new();
    for (id, event) in history.events() {
        match event.kind {
            Kind::Request { cause: Cause::Initial, .. } => {}
            Kind::Request { number, cause, .. }
            | Kind::Invoke { number, cause, .. }
            | Kind::Ask { number, cause: cause @ Cause::Client { .. }, .. } => {
                let late_ns = if let Cause::Client { late_ns } = cause { late_ns } else { 0 };
                due.insert((id.node, number), TrueTime(event.at.0.saturating_sub(late_ns)));
            }
            Kind::Grant { number, .. }
            | Kind::Complete { number, .. }
            | Kind::Answer { number, status: Status::Ok, .. } => {
                operations
                    .extend(due.remove(&(id.node, number)).map(|due| Operation { due, done: event.at }));
            }
            _ => {}
        }
    }
    operations
}

/// Of the load's requests to a user's program: how many it refused, and how many have no known outcome.
pub fn unsuccessful(history: &History) -> (u64, u64) {
    let (refused, unknown) = refusals(history);
    (refused.len() as u64, unknown)
}

/// As [`unsuccessful`], with the times of those that were refused.
#[doc(hidden)]
pub fn refusals(history: &History) -> (Vec<Operation>, u64) {
    let mut refused = Vec::new();
    let mut open = FxHashMap::default();
    for (id, event) in history.events_by_node() {
        match event.kind {
            Kind::Ask { number, cause: Cause::Client { late_ns }, .. } => {
                open.insert((id.node, number), TrueTime(event.at.0.saturating_sub(late_ns)));
            }
            Kind::Answer { number, status: status @ (Status::Ok | Status::Failed), .. } => {
                let due = open.remove(&(id.node, number)).filter(|_| status == Status::Failed);
                refused.extend(due.map(|due| Operation { due, done: event.at }));
            }
            _ => {}
        }
    }
    (refused, open.len() as u64)
}

/// How many of the load's refusals told what a key held, with code 20 or 22. They are proper answers of a store.
#[doc(hidden)]
pub fn informative_refusals(history: &History) -> u64 {
    let mut keyed = FxHashSet::default();
    let mut count = 0;
    for (id, event) in history.events_by_node() {
        match &event.kind {
            Kind::Ask { number, cause: Cause::Client { .. }, body } if body.contains("\"key\"") => {
                keyed.insert((id.node, *number));
            }
            Kind::Answer { number, status: Status::Failed, body } if keyed.remove(&(id.node, *number)) => {
                let reply: serde_json::Value = serde_json::from_str(body).unwrap_or_default();
                count += u64::from(matches!(reply["code"].as_u64(), Some(20 | 22)));
            }
            _ => {}
        }
    }
    count
}

/// The most requests in a row, at the very end, that one node's program gave no definite answer, and that node.
/// Nodes that were killed for good are left out.
pub fn longest_last_silence(history: &History) -> Option<(u64, NodeId)> {
    let unanswered = |node| {
        let mut asked = Vec::new();
        let mut last_answered = None;
        for (_, event) in history.events_of(node) {
            match event.kind {
                Kind::Ask { number, .. } => asked.push(number),
                Kind::Answer { number, status: Status::Ok | Status::Failed, .. } => {
                    last_answered = last_answered.max(Some(number))
                }
                _ => {}
            }
        }
        asked.into_iter().filter(|number| Some(*number) > last_answered).count() as u64
    };
    history.nodes().filter(|node| history.is_closed(*node)).map(|node| (unanswered(node), node)).max()
}

/// The error that a user's program gave most often.
pub fn commonest_error(history: &History) -> Option<String> {
    let mut counts: BTreeMap<&str, u64> = BTreeMap::new();
    for (_, event) in history.events_by_node() {
        if let Kind::Answer { status: Status::Failed | Status::Unknown, body, .. } = &event.kind {
            *counts.entry(body).or_default() += 1;
        }
    }
    let (body, _) = counts.into_iter().max_by_key(|(_, count)| *count)?;
    Some(if body.is_empty() { "no answer in time".into() } else { crate::shorten::shortened(body) })
}

/// From the sending to the receipt of each periodic sync message, in the order that they arrived.
pub fn sync_messages(history: &History) -> Vec<Operation> {
    let arrived = history.events().filter_map(|(id, event)| history.delivery(id, event));
    arrived
        .filter(|got| got.label == Label::Sync)
        .map(|got| Operation { due: got.sent_at, done: got.received_at })
        .collect()
}

/// Messages by type, counted once for each recipient.
#[derive(Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Messages {
    pub by_type: BTreeMap<&'static str, u64>,
    /// Those that a mutex sent for its entries. Giving up an initial holding belongs to no entry.
    pub for_entries: u64,
}

pub fn messages(history: &History) -> Messages {
    let mut messages = Messages::default();
    for digest in history.logs().iter().filter_map(|log| log.digest.as_ref()) {
        for (label, count) in [(Label::Commands, digest.batches), (Label::Answer, digest.answers)] {
            let total = messages.by_type.entry(label.name()).or_default();
            *total = total.saturating_add(count.saturating_mul(history.logs().len() as u64 - 1));
        }
    }
    for node in history.nodes() {
        let mut initial = FxHashSet::default();
        let mut releasing_initial = false;
        for (_, event) in history.events_of(node) {
            match event.kind {
                Kind::Request { number, cause: Cause::Initial, .. } => drop(initial.insert(number)),
                Kind::Release { number, .. } => releasing_initial = initial.remove(&number),
                Kind::Send { to, label } => {
                    let count = if to.is_some() { 1 } else { history.logs().len() as u64 - 1 };
                    *messages.by_type.entry(label.name()).or_default() += count;
                    let for_no_entry =
                        label == Label::Friend || (label == Label::Release && releasing_initial);
                    messages.for_entries += if label.is_application() && !for_no_entry { count } else { 0 };
                }
                _ => {}
            }
        }
    }
    messages
}

/// For each node, how often it came first among two or more nodes that had one timestamp.
///
/// With replicas, the contest is among commands. Otherwise it is among the requests for each resource.
pub fn ties_won(history: &History) -> Vec<u64> {
    let replicated = history.events_by_node().any(|(_, event)| matches!(event.kind, Kind::Apply { .. }));
    let mut won = vec![0; history.logs().len()];
    let mut stamps = FxHashMap::default();
    // For each contest, the latest timestamp served, and who had it first unless that win is counted.
    let mut leaders: FxHashMap<u32, (u64, Option<OperationId>)> = FxHashMap::default();
    for (EventId { node, .. }, event) in history.events() {
        let (contest, served) = match event.kind {
            Kind::Invoke { number, .. } | Kind::Submit { number } if replicated => {
                stamps.insert(OperationId { node, number }, event.clock);
                continue;
            }
            Kind::Request { number, cause, .. } if !replicated && cause != Cause::Initial => {
                stamps.insert(OperationId { node, number }, event.clock);
                continue;
            }
            Kind::Apply { command, .. } => (0, command),
            Kind::Grant { number, resource } if !replicated => (resource, OperationId { node, number }),
            _ => continue,
        };
        let Some(stamp) = stamps.remove(&served) else { continue };
        match leaders.get_mut(&contest).filter(|(latest, _)| *latest == stamp) {
            Some((_, first)) => {
                if let Some(winner) = first.take_if(|first| first.node != served.node) {
                    won[winner.node.index()] += 1;
                }
            }
            None => drop(leaders.insert(contest, (stamp, Some(served)))),
        }
    }
    won
}
