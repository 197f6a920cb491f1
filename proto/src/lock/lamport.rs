//! Lamport's mutual exclusion algorithm, by its five rules.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{INITIAL_HOLDER, Lock, initial_request};
use crate::{
    Cause, Event, Label, Labelled, NodeId, OperationId, Place, Process, Received, Recipients, Resource,
    TieBreak, Timestamp,
};

/// A message of Lamport's mutual exclusion algorithm.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum LamportMessage {
    /// Rule 1: the sender requests a resource.
    Request {
        /// The resource that is requested.
        resource: Resource,
        /// The request's timestamp, which decides its place in the queue.
        stamp: Timestamp,
        /// The request's number among the sender's operations.
        number: u32,
    },
    /// Rule 2: the sender acknowledges a request. Only the message's timestamp matters.
    Ack,
    /// Rule 3: the sender releases a resource. The release names its request, since a process may have
    /// several (footnote 7).
    Release {
        /// The resource that is released.
        resource: Resource,
        /// The request's timestamp, which decides its place in the queue.
        stamp: Timestamp,
        /// The request's number among the sender's operations.
        number: u32,
    },
}

impl Labelled for LamportMessage {
    fn label(&self) -> Label {
        match self {
            Self::Request { .. } => Label::Request,
            Self::Ack => Label::Ack,
            Self::Release { .. } => Label::Release,
        }
    }
}

type Queue = BTreeSet<(Place, OperationId)>;

/// One process's part in Lamport's mutual exclusion algorithm.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct LamportLock {
    /// The request queue of each resource that has requests.
    queues: BTreeMap<Resource, Queue>,
    /// This process's granted requests, with their timestamps.
    held: BTreeMap<OperationId, Timestamp>,
    /// The latest timestamp received from each process.
    heard: Vec<Timestamp>,
    /// The latest timestamp sent to each process.
    told: Vec<Timestamp>,
    /// Releases that came before their requests. Only links that break the FIFO assumption fill this; it
    /// lets such a run go on, to show the worse fault of two holders.
    released_early: BTreeSet<OperationId>,
    /// Whether to leave out the acknowledgments that footnotes 5 and 6 show to be needless.
    save_acks: bool,
}

impl LamportLock {
    /// Makes a lock for the resources `0..resources`. With `save_acks`, it sends fewer acknowledgments
    /// (footnotes 5 and 6).
    ///
    /// Each queue starts with the initial holder's request, stamped before any clock's first value.
    pub fn new(nodes: u16, resources: u32, save_acks: bool) -> Self {
        let first = TieBreak::Id.place(Timestamp(0), INITIAL_HOLDER, nodes);
        Self {
            queues: (0..resources).map(|r| (r, Queue::from([(first, initial_request(r))]))).collect(),
            held: (0..resources).map(|r| (initial_request(r), first.stamp)).collect(),
            heard: vec![Timestamp(0); nodes.into()],
            told: vec![Timestamp(0); nodes.into()],
            released_early: BTreeSet::new(),
            save_acks,
        }
    }

    /// Whether a message that `sender` stamped `stamp` shows that it has no request to come before `request`.
    fn is_later<M>(&self, process: &Process<M>, stamp: Timestamp, sender: NodeId, request: Place) -> bool {
        // Footnote 6: an equal timestamp will do from a process that loses the tie.
        if self.save_acks { process.place(stamp, sender) > request } else { stamp > request.stamp }
    }

    fn broadcast<M: From<LamportMessage>>(&mut self, process: &mut Process<M>, message: LamportMessage) {
        self.told.fill(process.send(Recipients::AllOthers, message));
    }

    fn dequeue(&mut self, resource: Resource, place: Place, request: OperationId) -> bool {
        let Some(queue) = self.queues.get_mut(&resource) else { return false };
        let found = queue.remove(&(place, request));
        if queue.is_empty() {
            self.queues.remove(&resource);
        }
        found
    }
}

impl Lock for LamportLock {
    type Message = LamportMessage;

    /// Rule 1: queue the request, and send it to every other process.
    fn request<M: From<LamportMessage>>(
        &mut self,
        process: &mut Process<M>,
        request: OperationId,
        resource: Resource,
        cause: Cause,
    ) {
        let stamp = process.record_claim(Event::Request { request, resource, cause });
        self.queues.entry(resource).or_default().insert((process.place(stamp, request.node), request));
        self.broadcast(process, LamportMessage::Request { resource, stamp, number: request.number });
    }

    /// Rule 3: take the request off the queue, and tell every other process.
    fn release<M: From<LamportMessage>>(
        &mut self,
        process: &mut Process<M>,
        request: OperationId,
        resource: Resource,
    ) {
        let Some(stamp) = self.held.remove(&request) else { return };
        process.record(Event::Release { request, resource });
        self.dequeue(resource, process.place(stamp, request.node), request);
        self.broadcast(process, LamportMessage::Release { resource, stamp, number: request.number });
    }

    fn handle_message<M: From<LamportMessage>>(
        &mut self,
        process: &mut Process<M>,
        received: Received,
        message: LamportMessage,
    ) {
        let from = received.from;
        self.heard[from.index()] = self.heard[from.index()].max(received.stamp);
        match message {
            // Rule 2: queue the request, and acknowledge it.
            LamportMessage::Request { resource, stamp, number } => {
                let place = process.place(stamp, from);
                let request = OperationId { node: from, number };
                if !self.released_early.remove(&request) {
                    self.queues.entry(resource).or_default().insert((place, request));
                }
                // Footnote 5: a later message that is already on its way serves as the acknowledgment.
                if !(self.save_acks && self.is_later(process, self.told[from.index()], process.me(), place)) {
                    self.told[from.index()] = process.send(Recipients::One(from), LamportMessage::Ack);
                }
            }
            // Rule 4: take the released request off the queue.
            LamportMessage::Release { resource, stamp, number } => {
                let request = OperationId { node: from, number };
                if !self.dequeue(resource, process.place(stamp, from), request) {
                    self.released_early.insert(request);
                }
            }
            LamportMessage::Ack => {}
        }
    }

    /// Rule 5: (i) the request is first in its queue, and (ii) every other process has sent a later message.
    fn poll_grant<M>(&mut self, process: &mut Process<M>) -> Option<(OperationId, Resource)> {
        let (resource, place, request) = self.queues.iter().find_map(|(&resource, queue)| {
            let &(place, request) = queue.first()?;
            let granted = request.node == process.me()
                && !self.held.contains_key(&request)
                && process.peers().all(|peer| self.is_later(process, self.heard[peer.index()], peer, place));
            granted.then_some((resource, place, request))
        })?;
        self.held.insert(request, place.stamp);
        process.record(Event::Grant { request, resource });
        Some((request, resource))
    }
}
