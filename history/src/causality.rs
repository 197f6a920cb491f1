//! Happened-before, from program order and matched messages alone.

use rustc_hash::FxHashMap;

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

    /// Takes in the next event, and gives its vector: how many of each node's events it knows of.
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
                    vector.iter_mut().zip(carried).for_each(|(own, carried)| *own = (*own).max(*carried));
                    *receipts -= 1;
                    if *receipts == 0 {
                        self.in_flight.remove(&send);
                    }
                }
            }
            _ => {}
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
    pub send: EventId,
    pub recv: EventId,
    pub sent_at: TrueTime,
    pub received_at: TrueTime,
    /// What the message was for, as `export` names it.
    pub label: &'static str,
}

/// How one event stands to another. A chain runs from the earlier event, and is empty within one node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Relation {
    Same,
    Before(Vec<Hop>),
    After(Vec<Hop>),
    Concurrent,
}

impl History {
    /// For each node, how many of its events happened before `event` or are it.
    pub fn vector_clock(&self, event: EventId) -> Option<Vec<u32>> {
        let mut clocks = VectorClocks::new(self);
        self.events().find_map(|(id, next)| {
            Some(clocks.advance(id, next)).filter(|_| id == event).map(<[u32]>::to_vec)
        })
    }

    /// Fails with the event that the history does not have.
    pub fn relation(&self, first: EventId, second: EventId) -> Result<Relation, EventId> {
        let vectors = (self.vector_clock(first).ok_or(first)?, self.vector_clock(second).ok_or(second)?);
        Ok(match (knows(&vectors.1, first), knows(&vectors.0, second)) {
            (true, true) => Relation::Same,
            (true, false) => Relation::Before(self.chain(first, second)),
            (false, true) => Relation::After(self.chain(second, first)),
            (false, false) => Relation::Concurrent,
        })
    }

    /// The messages by which news of `earlier` first reached the node of `later`.
    pub(crate) fn chain(&self, earlier: EventId, later: EventId) -> Vec<Hop> {
        let mut informed_by: Vec<Option<Hop>> = vec![None; self.logs().len()];
        let events = self.events().filter(|(id, _)| id.node != earlier.node);
        for delivery in events.filter_map(|(id, event)| self.delivery(id, event)) {
            let (send, recv) = (delivery.send, delivery.recv);
            let informed_at = if send.node == earlier.node {
                Some(earlier)
            } else {
                informed_by[send.node.index()].map(|hop| hop.recv)
            };
            if informed_at.is_some_and(|since| since.seq <= send.seq) {
                let sent_at = delivery.sent_at;
                let received_at = delivery.received_at;
                let label = delivery.label.name();
                informed_by[recv.node.index()].get_or_insert(Hop { send, recv, sent_at, received_at, label });
            }
        }
        let mut chain: Vec<Hop> =
            std::iter::successors(informed_by[later.node.index()], |hop| informed_by[hop.send.node.index()])
                .collect();
        chain.reverse();
        chain
    }
}
