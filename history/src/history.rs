//! The logs of all nodes, joined by their messages.

use crate::assembly::{Interleaving, check_cause_is_lost, check_log, count_receipts, find_event, interleave};
use crate::{Damage, Event, EventId, Fate, Kind, Label, NodeId, NodeLog, TrueTime};

/// A run, or the part of it that is known.
///
/// When a log is cut short, events that depend on its lost end are left out. What remains is a beginning
/// of the run, so a violation of safety found in it really happened.
#[derive(Debug)]
pub struct History {
    logs: Vec<NodeLog>,
    /// The node of each event, in an order that follows causality, and true time where that allows.
    turns: Vec<NodeId>,
    /// How many times each event was received, indexed like the events of `logs`.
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
    /// The longest that the message can have taken, given how well the two ends knew the time.
    pub(crate) max_delay_ns: u64,
    pub(crate) label: Label,
}

impl History {
    /// Joins the logs of n0, n1 and so on, given in that order. It fails if no run could have written them.
    pub fn assemble(mut logs: Vec<NodeLog>) -> Result<Self, Damage> {
        for (log, node) in logs.iter().zip((0..=u16::MAX).map(NodeId)) {
            check_log(log, node, logs.len())?;
        }
        let Interleaving { turns, reached } = interleave(&logs);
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

    /// Says by how much the true times of nodes that shared no clock may disagree. A check that needs true time
    /// then fails only beyond that error.
    #[must_use]
    pub fn with_time_error(self, time_error_ns: u64) -> Self {
        Self { time_error_ns, ..self }
    }

    /// Returns the run as if every log had been cut short, with only the events that were surely before `at`.
    pub fn before(&self, at: TrueTime) -> Result<Self, Damage> {
        let mut logs = self.logs.clone();
        for log in &mut logs {
            log.events.retain(|event| event.at.plus(self.time_error_ns) < at);
            log.closing = None;
        }
        Ok(Self::assemble(logs)?.with_time_error(self.time_error_ns))
    }

    /// Returns the log of each node, in the order of their ids.
    pub fn logs(&self) -> &[NodeLog] {
        &self.logs
    }

    /// Returns the number of events in all the logs together.
    pub fn event_count(&self) -> u64 {
        self.turns.len() as u64
    }

    /// Returns the event with this id, if the history has one.
    pub fn get(&self, id: EventId) -> Option<&Event> {
        find_event(&self.logs, id)
    }

    /// Returns every event, each after all that happened before it.
    pub fn events(&self) -> impl Iterator<Item = (EventId, &Event)> {
        let mut counts = vec![0; self.logs.len()];
        self.turns.iter().map(move |&node| {
            let count = &mut counts[node.index()];
            *count += 1;
            let id = EventId { node, seq: *count };
            (id, self.event(id))
        })
    }

    pub(crate) fn nodes(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.logs.len() as u16).map(NodeId)
    }

    /// Whether the node was still there at the end, and stopped when it was asked to.
    pub(crate) fn is_closed(&self, node: NodeId) -> bool {
        self.logs[node.index()].closing.is_some()
    }

    /// Returns the logs that were cut short, because their nodes did not stop in good order.
    pub(crate) fn unclosed_logs(&self) -> impl Iterator<Item = &NodeLog> {
        self.logs.iter().filter(|log| log.closing.is_none())
    }

    /// Whether the node's program had failed, and had not been started again, when its history ended.
    pub fn has_crashed(&self, node: NodeId) -> bool {
        let Some(log) = self.logs.get(node.index()) else { return false };
        for event in log.events.iter().rev() {
            if let Kind::Exit { fate, .. } = event.kind {
                return fate == Fate::Failed;
            }
        }
        false
    }

    /// Returns the nodes that were still there at the end, with their programs running.
    pub(crate) fn living_nodes(&self) -> Vec<NodeId> {
        self.nodes().filter(|node| self.is_closed(*node) && !self.has_crashed(*node)).collect()
    }

    /// Returns an event that is known to exist: one that `events` gave, or the send of one of its receipts.
    pub(crate) fn event(&self, id: EventId) -> &Event {
        &self.logs[id.node.index()].events[id.seq as usize - 1]
    }

    pub(crate) fn events_of(&self, node: NodeId) -> impl Iterator<Item = (EventId, &Event)> {
        (1..).map(move |seq| EventId { node, seq }).zip(&self.logs[node.index()].events)
    }

    /// Returns every event, node by node, which is faster where the order does not matter.
    pub(crate) fn events_by_node(&self) -> impl Iterator<Item = (EventId, &Event)> {
        self.nodes().flat_map(|node| self.events_of(node))
    }

    /// Returns how many times the message was received, by all its recipients together.
    pub(crate) fn receipts(&self, send: EventId) -> u16 {
        self.receipts[send.node.index()][send.seq as usize - 1]
    }

    /// Returns the nodes that a message is addressed to. With no `to`, those are all the other nodes.
    pub(crate) fn recipients(
        &self,
        from: NodeId,
        to: Option<NodeId>,
    ) -> impl Iterator<Item = NodeId> + use<> {
        let range = match to {
            Some(to) => to.0..to.0 + 1,
            None => 0..self.logs.len() as u16,
        };
        range.map(NodeId).filter(move |node| *node != from)
    }

    /// Returns the message that the event receives, or `None` if the event is not a receipt.
    pub(crate) fn delivery(&self, recv: EventId, event: &Event) -> Option<Delivery> {
        let Kind::Recv { from, sent } = event.kind else { return None };
        let send = EventId { node: from, seq: sent };
        let Event { at: sent_at, kind: Kind::Send { label, .. }, .. } = *self.event(send) else {
            return None;
        };
        let max_delay_ns = event.at.plus(self.time_error_ns).since(sent_at);
        Some(Delivery { send, recv, sent_at, received_at: event.at, max_delay_ns, label })
    }

    /// Returns every message that arrived, by receiver and then in the order received.
    pub(crate) fn deliveries(&self) -> impl Iterator<Item = Delivery> {
        self.events_by_node().filter_map(|(id, event)| self.delivery(id, event))
    }

    /// Names an event and its time, for the text of a witness.
    pub(crate) fn cite(&self, id: EventId) -> String {
        format!("event {id}, at {}", self.event(id).at)
    }
}
