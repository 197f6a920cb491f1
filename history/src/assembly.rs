//! The steps that check the logs of a run against each other, and put their events in one order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::{Event, EventId, Kind, Label, NodeId, NodeLog, TrueTime};

/// The error for logs that record something which no run can do.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the history is damaged: {0}")]
pub struct Damage(String);

pub(crate) fn find_event(logs: &[NodeLog], id: EventId) -> Option<&Event> {
    let log = logs.get(id.node.index())?;
    let index = (id.seq as usize).checked_sub(1)?;
    log.events.get(index)
}

/// Checks what can be checked of one log alone. It must be the log of `node`, in a cluster of `nodes`.
pub(crate) fn check_log(log: &NodeLog, node: NodeId, nodes: usize) -> Result<(), Damage> {
    if log.header.node != node || usize::from(log.header.nodes) != nodes {
        return Err(Damage(format!(
            "the log of {node} in a cluster of {nodes} is that of {} in one of {}",
            log.header.node, log.header.nodes
        )));
    }
    if !log.events.is_sorted_by_key(|event| event.at) || !log.resets.is_sorted_by_key(|reset| reset.at) {
        return Err(Damage(format!("true time goes back in the log of {node}")));
    }
    for (event, seq) in log.events.iter().zip(1u64..) {
        if let Kind::Send { to: Some(peer), .. } | Kind::Recv { from: peer, .. } = event.kind
            && (peer == node || peer.index() >= nodes)
        {
            return Err(Damage(format!("event {node}:{seq} names {peer}, which is not one of its peers")));
        }
    }
    Ok(())
}

/// An order of the events that follows causality, and true time where that allows.
pub(crate) struct Interleaving {
    /// The node of each event, in that order.
    pub(crate) turns: Vec<NodeId>,
    /// How many of each node's events are in the order. The rest depend on a message that was never sent.
    pub(crate) reached: Vec<usize>,
}

/// Orders every event whose causes are all in the logs.
pub(crate) fn interleave(logs: &[NodeLog]) -> Interleaving {
    let mut turns = Vec::with_capacity(logs.iter().map(|log| log.events.len()).sum());
    let mut reached = vec![0; logs.len()];
    // For each node, this lists the nodes whose next event receives a message that it has yet to send.
    let mut waiting: Vec<Vec<Reverse<(TrueTime, usize)>>> = vec![Vec::new(); logs.len()];
    let mut ready: BinaryHeap<_> = (0..logs.len()).map(|index| Reverse((TrueTime(0), index))).collect();
    while let Some(Reverse((_, index))) = ready.pop() {
        while let Some(event) = logs[index].events.get(reached[index]) {
            if ready.peek().is_some_and(|Reverse((other, _))| *other < event.at) {
                ready.push(Reverse((event.at, index)));
                break;
            }
            if let Kind::Recv { from, sent } = event.kind
                && reached[from.index()] < sent as usize
            {
                waiting[from.index()].push(Reverse((event.at, index)));
                break;
            }
            ready.extend(waiting[index].drain(..));
            reached[index] += 1;
            turns.push(NodeId(index as u16));
        }
    }
    Interleaving { turns, reached }
}

/// Checks that the node `stuck` waits, directly or through others, for a message in the lost end of some log.
pub(crate) fn check_cause_is_lost(logs: &[NodeLog], reached: &[usize], stuck: usize) -> Result<(), Damage> {
    let mut index = stuck;
    // A chain of waits that is longer than the number of nodes is a circle.
    for _ in 0..=logs.len() {
        match logs[index].events.get(reached[index]) {
            Some(Event { kind: Kind::Recv { from, .. }, .. }) => index = from.index(),
            None if logs[index].closing.is_none() => return Ok(()),
            Some(_) | None => break,
        }
    }
    Err(Damage(format!(
        "event n{stuck}:{} receives a message that was not sent before it",
        reached[stuck] + 1
    )))
}

/// Counts how often each event was received, and checks that every receipt is one that can happen.
pub(crate) fn count_receipts(logs: &[NodeLog]) -> Result<Vec<Vec<u16>>, Damage> {
    let zero_per_event = || -> Vec<Vec<u16>> { logs.iter().map(|log| vec![0; log.events.len()]).collect() };
    let mut receipts = zero_per_event();
    // Receivers are visited one at a time, so a repeat is a message whose last receiver is the present one.
    let mut last_receiver = zero_per_event();
    for (log, receiver) in logs.iter().zip(1..=u16::MAX) {
        let node = log.header.node;
        for (event, seq) in log.events.iter().zip(1u64..) {
            let Kind::Recv { from, sent } = event.kind else { continue };
            let send = EventId { node: from, seq: sent };
            let Some(message) = find_event(logs, send).filter(|event| is_message_to(event, node)) else {
                return Err(Damage(format!(
                    "event {node}:{seq} receives {send}, which is no message to {node}"
                )));
            };
            let position = sent as usize - 1;
            let count = &mut receipts[from.index()][position];
            let last = &mut last_receiver[from.index()][position];
            if *last == receiver
                && let Some(nth) = forbidden_repeat(message, *count)
            {
                return Err(Damage(format!("event {node}:{seq} receives {send} for the {nth} time")));
            }
            *last = receiver;
            *count += 1;
        }
    }
    Ok(receipts)
}

fn is_message_to(event: &Event, node: NodeId) -> bool {
    let Kind::Send { to, .. } = event.kind else { return false };
    to.is_none_or(|to| to == node)
}

/// Says which receipt a repeat of this message is, such as "second", or returns `None` if the repeat is allowed.
/// The network may duplicate a program's message once. Built-in nodes discard repeats.
fn forbidden_repeat(send: &Event, earlier_receipts: u16) -> Option<&'static str> {
    let may_repeat = matches!(send.kind, Kind::Send { to: Some(_), label: Label::Program(_) });
    if !may_repeat {
        Some("second")
    } else if earlier_receipts > 1 {
        Some("third")
    } else {
        None
    }
}
