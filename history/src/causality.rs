//! The happened-before relation, from program order and matched messages alone.
//!
//! One event happened before another if it came earlier at the same node, or if a chain of messages leads from it
//! to the other.

use rustc_hash::FxHashMap;

use crate::history::Delivery;
use crate::{Event, EventId, History, Kind, TrueTime};

/// The vector clock of each node's latest event, during one pass over [`History::events`].
pub(crate) struct VectorClocks<'a> {
    history: &'a History,
    latest: Vec<Box<[u32]>>,
    /// The vectors of messages on their way, with the number of receipts still to come.
    in_flight: FxHashMap<EventId, (Box<[u32]>, u16)>,
}

impl<'a> VectorClocks<'a> {
    pub(crate) fn new(history: &'a History) -> Self {
        let nodes = history.logs().len();
        Self { history, latest: vec![vec![0; nodes].into(); nodes], in_flight: FxHashMap::default() }
    }

    /// Takes in the next event, and returns its vector: how many of each node's events happened before it or are it.
    pub(crate) fn advance(&mut self, id: EventId, event: &Event) -> &[u32] {
        let vector = &mut self.latest[id.node.index()];
        vector[id.node.index()] = id.seq;
        match event.kind {
            Kind::Send { .. } if self.history.receipts(id) > 0 => {
                self.in_flight.insert(id, (vector.clone(), self.history.receipts(id)));
            }
            Kind::Recv { from, sent } => {
                let send = EventId { node: from, seq: sent };
                if let Some((carried, receipts)) = self.in_flight.get_mut(&send) {
                    for (own, carried) in vector.iter_mut().zip(carried) {
                        *own = (*own).max(*carried);
                    }
                    *receipts -= 1;
                    if *receipts == 0 {
                        self.in_flight.remove(&send);
                    }
                }
            }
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
        vector
    }
}

/// Whether `event` happened before, or is, the event that has this vector.
pub(crate) fn knows(vector: &[u32], event: EventId) -> bool {
    vector[event.node.index()] >= event.seq
}

/// One message in a chain that leads from an earlier event to a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hop {
    /// The event that sent the message.
    pub send: EventId,
    /// The event that received the message.
    pub recv: EventId,
    /// When the message was sent.
    pub sent_at: TrueTime,
    /// When the message was received.
    pub received_at: TrueTime,
    /// What the message was for, as `export` names it.
    pub label: &'static str,
}

/// How one event stands to another. A chain runs from the earlier event, and is empty within one node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Relation {
    /// The two are one event.
    Same,
    /// The first event happened before the second, by way of this chain of messages.
    Before(Vec<Hop>),
    /// The second event happened before the first, by way of this chain of messages.
    After(Vec<Hop>),
    /// Neither event happened before the other.
    Concurrent,
}

impl History {
    /// Returns how many of each node's events happened before `event` or are it, or `None` if there is no such event.
    pub fn vector_clock(&self, event: EventId) -> Option<Vec<u32>> {
        let mut clocks = VectorClocks::new(self);
        for (id, next) in self.events() {
            let vector = clocks.advance(id, next);
            if id == event {
                return Some(vector.to_vec());
            }
        }
        None
    }

    /// Says how `first` stands to `second`. The error is whichever of them the history does not have.
    pub fn relation(&self, first: EventId, second: EventId) -> Result<Relation, EventId> {
        let first_vector = self.vector_clock(first).ok_or(first)?;
        let second_vector = self.vector_clock(second).ok_or(second)?;
        Ok(match (knows(&second_vector, first), knows(&first_vector, second)) {
            (true, true) => Relation::Same,
            (true, false) => Relation::Before(self.chain(first, second)),
            (false, true) => Relation::After(self.chain(second, first)),
            (false, false) => Relation::Concurrent,
        })
    }

    /// Returns the messages by which news of `earlier` first reached the node of `later`.
    pub(crate) fn chain(&self, earlier: EventId, later: EventId) -> Vec<Hop> {
        let mut informed_by: Vec<Option<Hop>> = vec![None; self.logs().len()];
        for (id, event) in self.events().filter(|(id, _)| id.node != earlier.node) {
            let Some(delivery) = self.delivery(id, event) else { continue };
            let Delivery { send, recv, sent_at, received_at, label, .. } = delivery;
            let sender_informed_at = if send.node == earlier.node {
                Some(earlier)
            } else {
                informed_by[send.node.index()].map(|hop| hop.recv)
            };
            if sender_informed_at.is_some_and(|since| since.seq <= send.seq) {
                let hop = Hop { send, recv, sent_at, received_at, label: label.name() };
                informed_by[recv.node.index()].get_or_insert(hop);
            }
        }
        let mut chain = Vec::new();
        let mut node = later.node;
        while let Some(hop) = informed_by[node.index()] {
            chain.push(hop);
            node = hop.send.node;
        }
        chain.reverse();
        chain
    }
}
