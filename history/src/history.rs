//! The logs of all nodes, joined by their messages.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::{Event, EventId, Fate, Kind, Label, NodeId, NodeLog, TrueTime};

/// The logs tell of something that no run can do.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the history is damaged: {0}")]
pub struct Damage(String);

/// A run, or the part of it that is known.
///
/// When a log is cut short, events that depend on its lost end are left out. What remains is a beginning
/// of the run, so a violation of safety found in it really happened.
#[derive(Debug)]
pub struct History {
    logs: Vec<NodeLog>,
    /// Whose event comes next, in an order that follows causality, and true time where that allows.
    turns: Vec<NodeId>,
    /// For each event, the number of times that it was received.
    receipts: Vec<Vec<u16>>,
    /// The most by which the true times of two nodes can disagree.
    pub(crate) time_error_ns: u64,
}

/// A message that arrived.
#[derive(Clone, Copy)]
pub(crate) struct Delivery {
    pub(crate) send: EventId,
    pub(crate) recv: EventId,
    pub(crate) sent_at: TrueTime,
    pub(crate) received_at: TrueTime,
    /// The longest that it can have taken, given how well the two ends knew the time.
    pub(crate) most_delay_ns: u64,
    pub(crate) label: Label,
}

impl History {
    /// Takes the logs of n0, n1 and so on, in that order.
    pub fn assemble(mut logs: Vec<NodeLog>) -> Result<Self, Damage> {
        for (log, node) in logs.iter().zip((0..=u16::MAX).map(NodeId)) {
            check_log(log, node, logs.len())?;
        }
        let (turns, reached) = interleave(&logs);
        for (index, &count) in reached.iter().enumerate() {
            if count < logs[index].events.len() {
                check_cause_is_lost(&logs, &reached, index)?;
            }
        }
        for (log, count) in logs.iter_mut().zip(reached) {
            log.events.truncate(count);
        }
        let receipts = count_receipts(&logs)?;
        Ok(Self { logs, turns, receipts, time_error_ns: 0 })
    }

    /// For nodes that shared no clock: their true times may disagree by this much. A check that needs true time
    /// then fails only beyond it.
    #[must_use]
    pub fn with_time_error(self, time_error_ns: u64) -> Self {
        Self { time_error_ns, ..self }
    }

    /// The run as if every log had been cut short, surely before this time on any node's clock.
    pub fn before(&self, at: TrueTime) -> Result<Self, Damage> {
        let mut logs = self.logs.clone();
        for log in &mut logs {
            log.events.retain(|event| event.at.plus(self.time_error_ns) < at);
            log.closing = None;
        }
        Ok(Self::assemble(logs)?.with_time_error(self.time_error_ns))
    }

    pub fn logs(&self) -> &[NodeLog] {
        &self.logs
    }

    pub fn event_count(&self) -> u64 {
        self.turns.len() as u64
    }

    pub fn get(&self, id: EventId) -> Option<&Event> {
        find(&self.logs, id)
    }

    /// Every event, each after all that happened before it.
    pub fn events(&self) -> impl Iterator<Item = (EventId, &Event)> {
        let mut counts = vec![0; self.logs.len()];
        self.turns.iter().map(move |&node| {
            let count = &mut counts[node.index()];
            *count += 1;
            (EventId { node, seq: *count }, self.event(EventId { node, seq: *count }))
        })
    }

    pub(crate) fn nodes(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.logs.len() as u16).map(NodeId)
    }

    /// Whether the node was still there at the end, and stopped when it was asked to.
    pub(crate) fn is_closed(&self, node: NodeId) -> bool {
        self.logs[node.index()].closing.is_some()
    }

    /// Whether the node's program had failed, and had not been started again, when its history ended.
    pub fn has_crashed(&self, node: NodeId) -> bool {
        let events = self.logs.get(node.index()).into_iter().flat_map(|log| log.events.iter().rev());
        let mut fates = events
            .filter_map(|event| if let Kind::Exit { fate, .. } = event.kind { Some(fate) } else { None });
        fates.next() == Some(Fate::Failed)
    }

    /// The nodes that were still there at the end, with their programs running.
    pub(crate) fn living_nodes(&self) -> Vec<NodeId> {
        self.nodes().filter(|node| self.is_closed(*node) && !self.has_crashed(*node)).collect()
    }

    /// An event that is known to exist: one that `events` gave, or the send of one of its receipts.
    pub(crate) fn event(&self, id: EventId) -> &Event {
        &self.logs[id.node.index()].events[id.seq as usize - 1]
    }

    pub(crate) fn events_of(&self, node: NodeId) -> impl Iterator<Item = (EventId, &Event)> {
        (1..).map(move |seq| EventId { node, seq }).zip(&self.logs[node.index()].events)
    }

    /// Every event, node by node, which is faster where the order does not matter.
    pub(crate) fn events_by_node(&self) -> impl Iterator<Item = (EventId, &Event)> {
        self.nodes().flat_map(|node| self.events_of(node))
    }

    pub(crate) fn receipts(&self, send: EventId) -> u16 {
        self.receipts[send.node.index()][send.seq as usize - 1]
    }

    pub(crate) fn recipients(
        &self,
        from: NodeId,
        to: Option<NodeId>,
    ) -> impl Iterator<Item = NodeId> + use<> {
        let range = to.map_or(0..self.logs.len() as u16, |to| to.0..to.0 + 1);
        range.map(NodeId).filter(move |node| *node != from)
    }

    pub(crate) fn delivery(&self, recv: EventId, event: &Event) -> Option<Delivery> {
        let Kind::Recv { from, sent } = event.kind else { return None };
        let send = EventId { node: from, seq: sent };
        let Event { at: sent_at, kind: Kind::Send { label, .. }, .. } = *self.event(send) else {
            return None;
        };
        let most_delay_ns = event.at.plus(self.time_error_ns).since(sent_at);
        Some(Delivery { send, recv, sent_at, received_at: event.at, most_delay_ns, label })
    }

    /// Every message that arrived, by receiver and then in the order received.
    pub(crate) fn deliveries(&self) -> impl Iterator<Item = Delivery> {
        self.events_by_node().filter_map(|(id, event)| self.delivery(id, event))
    }

    /// An event and its time, for a witness.
    pub(crate) fn cite(&self, id: EventId) -> String {
        format!("event {id}, at {}", self.event(id).at)
    }
}

fn find(logs: &[NodeLog], id: EventId) -> Option<&Event> {
    logs.get(id.node.index())?.events.get((id.seq as usize).checked_sub(1)?)
}

fn check_log(log: &NodeLog, node: NodeId, nodes: usize) -> Result<(), Damage> {
    if log.header.node != node || usize::from(log.header.nodes) != nodes {
        let (other, of) = (log.header.node, log.header.nodes);
        return Err(Damage(format!(
            "the log of {node} in a cluster of {nodes} is that of {other} in one of {of}"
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

/// Orders as many events as have their causes, and says how many of each node's those are.
fn interleave(logs: &[NodeLog]) -> (Vec<NodeId>, Vec<usize>) {
    let mut turns = Vec::with_capacity(logs.iter().map(|log| log.events.len()).sum());
    let mut reached = vec![0; logs.len()];
    // For each node, the nodes whose next event receives a message that it has yet to send.
    let mut waiting: Vec<Vec<Reverse<(TrueTime, usize)>>> = vec![Vec::new(); logs.len()];
    let mut ready: BinaryHeap<_> = (0..logs.len()).map(|index| Reverse((TrueTime(0), index))).collect();
    while let Some(Reverse((_, index))) = ready.pop() {
        while let Some(event) = logs[index].events.get(reached[index]) {
            if ready.peek().is_some_and(|Reverse((other, _))| *other < event.at) {
                ready.push(Reverse((event.at, index)));
                break;
            }
            match event.kind {
                Kind::Recv { from, sent } if reached[from.index()] < sent as usize => {
                    waiting[from.index()].push(Reverse((event.at, index)));
                    break;
                }
                _ => ready.extend(waiting[index].drain(..)),
            }
            reached[index] += 1;
            turns.push(NodeId(index as u16));
        }
    }
    (turns, reached)
}

/// A node may be stuck only for want of a message that is in the lost end of some log.
fn check_cause_is_lost(logs: &[NodeLog], reached: &[usize], stuck: usize) -> Result<(), Damage> {
    let mut index = stuck;
    for _ in 0..=logs.len() {
        match logs[index].events.get(reached[index]) {
            Some(Event { kind: Kind::Recv { from, .. }, .. }) => index = from.index(),
            None if logs[index].closing.is_none() => return Ok(()),
            _ => break,
        }
    }
    Err(Damage(format!(
        "event n{stuck}:{} receives a message that was not sent before it",
        reached[stuck] + 1
    )))
}

fn count_receipts(logs: &[NodeLog]) -> Result<Vec<Vec<u16>>, Damage> {
    let table = || -> Vec<Vec<u16>> { logs.iter().map(|log| vec![0; log.events.len()]).collect() };
    // Receivers are visited one at a time, so a repeat is a message whose last receiver is the present one.
    let (mut receipts, mut last_receiver) = (table(), table());
    for (log, visit) in logs.iter().zip(1..=u16::MAX) {
        let node = log.header.node;
        for (event, seq) in log.events.iter().zip(1u64..) {
            let Kind::Recv { from, sent } = event.kind else { continue };
            let send = EventId { node: from, seq: sent };
            let addressed =
                |event: &Event| matches!(event.kind, Kind::Send { to, .. } if to.is_none_or(|to| to == node));
            if !find(logs, send).is_some_and(addressed) {
                return Err(Damage(format!(
                    "event {node}:{seq} receives {send}, which is no message to {node}"
                )));
            }
            let position = sent as usize - 1;
            let is_repeat = std::mem::replace(&mut last_receiver[from.index()][position], visit) == visit;
            let count = &mut receipts[from.index()][position];
            // The network may duplicate a program's message once. Built-in nodes discard repeats.
            let may_repeat = || {
                let kind = find(logs, send).map(|event| &event.kind);
                matches!(kind, Some(Kind::Send { to: Some(_), label: Label::Program(_) }))
            };
            if is_repeat && !(*count == 1 && may_repeat()) {
                let how_often = if *count > 1 && may_repeat() { "third" } else { "second" };
                return Err(Damage(format!("event {node}:{seq} receives {send} for the {how_often} time")));
            }
            *count += 1;
        }
    }
    Ok(receipts)
}
