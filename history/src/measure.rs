//! Figures that judge nothing: latency, refusals, message counts and ties.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::shorten::shortened;
use crate::{Cause, EventId, History, Kind, Label, NodeId, OperationId, Status, TrueTime};

/// An operation that completed. It counts once, however many replicas applied it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operation {
    /// When the operation should have begun. It may have begun later, if every client was busy.
    pub due: TrueTime,
    /// When the operation completed.
    pub done: TrueTime,
}

impl Operation {
    /// Returns the time from when the operation was due until it completed.
    pub fn latency_ns(self) -> u64 {
        self.done.since(self.due)
    }
}

/// Returns the operations that completed, in the order that they ended. A request ends with its grant, an
/// invocation with its completion, and a request of the load to a user's program with a successful answer.
pub fn operations(history: &History) -> Vec<Operation> {
    let mut open = FxHashMap::default();
    let mut operations = Vec::new();
    for (id, event) in history.events() {
        match event.kind {
            Kind::Request { cause: Cause::Initial, .. } => {}
            Kind::Request { number, cause, .. }
            | Kind::Invoke { number, cause, .. }
            | Kind::Ask { number, cause: cause @ Cause::Client { .. }, .. } => {
                open.insert((id.node, number), cause.due(event.at));
            }
            Kind::Grant { number, .. }
            | Kind::Complete { number, .. }
            | Kind::Answer { number, status: Status::Ok, .. } => {
                if let Some(due) = open.remove(&(id.node, number)) {
                    operations.push(Operation { due, done: event.at });
                }
            }
            Kind::Send { .. }
            | Kind::Recv { .. }
            | Kind::Release { .. }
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
    operations
}

/// Counts the load's requests to a user's program that were refused, and those that have no known outcome.
pub fn unsuccessful(history: &History) -> (u64, u64) {
    let (refused, unknown) = refusals(history);
    (refused.len() as u64, unknown)
}

/// Works as [`unsuccessful`] does, but returns the times of the refused requests in place of their count.
#[doc(hidden)]
pub fn refusals(history: &History) -> (Vec<Operation>, u64) {
    let mut refused = Vec::new();
    let mut open = FxHashMap::default();
    for (id, event) in history.events_by_node() {
        match event.kind {
            Kind::Ask { number, cause: cause @ Cause::Client { .. }, .. } => {
                open.insert((id.node, number), cause.due(event.at));
            }
            Kind::Answer { number, status: Status::Ok, .. } => {
                open.remove(&(id.node, number));
            }
            Kind::Answer { number, status: Status::Failed, .. } => {
                if let Some(due) = open.remove(&(id.node, number)) {
                    refused.push(Operation { due, done: event.at });
                }
            }
            Kind::Answer { status: Status::Unknown, .. }
            | Kind::Send { .. }
            | Kind::Recv { .. }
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
            | Kind::Exit { .. } => {}
        }
    }
    (refused, open.len() as u64)
}

/// Counts the load's refusals that told what a key held, with code 20 or 22. They are proper answers of a store.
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
            Kind::Send { .. }
            | Kind::Recv { .. }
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
    count
}

/// Finds the node whose program gave no definite answer to the most requests in a row at the very end, and
/// returns that count and the node. Nodes that were killed for good are left out.
pub fn longest_last_silence(history: &History) -> Option<(u64, NodeId)> {
    let closed = history.nodes().filter(|node| history.is_closed(*node));
    closed.map(|node| (last_silence(history, node), node)).max()
}

/// Counts the requests to a node that came after the last one to get a definite answer.
fn last_silence(history: &History, node: NodeId) -> u64 {
    let mut asked = Vec::new();
    let mut last_answered = None;
    for (_, event) in history.events_of(node) {
        match event.kind {
            Kind::Ask { number, .. } => asked.push(number),
            Kind::Answer { number, status: Status::Ok | Status::Failed, .. } => {
                last_answered = last_answered.max(Some(number));
            }
            Kind::Answer { status: Status::Unknown, .. }
            | Kind::Send { .. }
            | Kind::Recv { .. }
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
            | Kind::Exit { .. } => {}
        }
    }
    asked.retain(|number| last_answered.is_none_or(|answered| *number > answered));
    asked.len() as u64
}

/// Returns the error that a user's program gave most often. A timeout counts as an error too.
pub fn commonest_error(history: &History) -> Option<String> {
    let mut counts: BTreeMap<&str, u64> = BTreeMap::new();
    for (_, event) in history.events_by_node() {
        if let Kind::Answer { status: Status::Failed | Status::Unknown, body, .. } = &event.kind {
            *counts.entry(body).or_default() += 1;
        }
    }
    let (body, _) = counts.into_iter().max_by_key(|(_, count)| *count)?;
    Some(if body.is_empty() { "no answer in time".into() } else { shortened(body) })
}

/// Returns each periodic sync message as an operation from its sending to its receipt, in the order of arrival.
pub fn sync_messages(history: &History) -> Vec<Operation> {
    let arrived = history.events().filter_map(|(id, event)| history.delivery(id, event));
    arrived
        .filter(|message| message.label == Label::Sync)
        .map(|message| Operation { due: message.sent_at, done: message.received_at })
        .collect()
}

/// How many messages were sent. A message counts once for each recipient.
#[derive(Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Messages {
    /// The count for each type of message, under the name that `export` gives the type.
    pub by_type: BTreeMap<&'static str, u64>,
    /// How many messages a mutex sent so that requests could enter and leave. The release of a resource that was
    /// held from the start belongs to no entry.
    pub for_entries: u64,
}

/// Counts the messages that the nodes sent, including those that only a digest records.
pub fn messages(history: &History) -> Messages {
    let mut messages = Messages::default();
    let peers = (history.logs().len() as u64).saturating_sub(1);
    for digest in history.logs().iter().filter_map(|log| log.digest.as_ref()) {
        for (label, count) in [(Label::Commands, digest.batches), (Label::Answer, digest.answers)] {
            let total = messages.by_type.entry(label.name()).or_default();
            *total = total.saturating_add(count.saturating_mul(peers));
        }
    }
    for node in history.nodes() {
        let mut initial = FxHashSet::default();
        let mut releasing_initial = false;
        for (_, event) in history.events_of(node) {
            match event.kind {
                Kind::Request { number, cause: Cause::Initial, .. } => {
                    initial.insert(number);
                }
                Kind::Release { number, .. } => releasing_initial = initial.remove(&number),
                Kind::Send { to, label } => {
                    let count = if to.is_some() { 1 } else { peers };
                    *messages.by_type.entry(label.name()).or_default() += count;
                    let for_no_entry =
                        label == Label::Friend || (label == Label::Release && releasing_initial);
                    if label.is_application() && !for_no_entry {
                        messages.for_entries += count;
                    }
                }
                Kind::Recv { .. }
                | Kind::Request { .. }
                | Kind::Grant { .. }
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
    }
    messages
}

/// The latest timestamp that was served in one contest.
struct LatestStamp {
    stamp: u64,
    /// The node that was served first with this timestamp. It becomes `None` once its win has been counted.
    leader: Option<NodeId>,
}

/// Counts how often each node came first among two or more nodes that had the same timestamp.
///
/// With replicas, the contest is among commands. Otherwise it is among the requests for each resource.
pub fn ties_won(history: &History) -> Vec<u64> {
    let replicated = history.events_by_node().any(|(_, event)| matches!(event.kind, Kind::Apply { .. }));
    let mut won = vec![0; history.logs().len()];
    let mut stamps = FxHashMap::default();
    let mut contests: FxHashMap<u32, LatestStamp> = FxHashMap::default();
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
            Kind::Send { .. }
            | Kind::Recv { .. }
            | Kind::Request { .. }
            | Kind::Grant { .. }
            | Kind::Release { .. }
            | Kind::Invoke { .. }
            | Kind::Complete { .. }
            | Kind::Submit { .. }
            | Kind::RecordState { .. }
            | Kind::RecordChannels { .. }
            | Kind::Decide { .. }
            | Kind::Ask { .. }
            | Kind::Answer { .. }
            | Kind::Exit { .. } => continue,
        };
        let Some(stamp) = stamps.remove(&served) else { continue };
        if let Some(latest) = contests.get_mut(&contest)
            && latest.stamp == stamp
        {
            if let Some(winner) = latest.leader.take_if(|leader| *leader != served.node) {
                won[winner.index()] += 1;
            }
        } else {
            contests.insert(contest, LatestStamp { stamp, leader: Some(served.node) });
        }
    }
    won
}
