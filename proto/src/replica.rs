//! The replicated state machine: every process applies every command, in the total order.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{Event, Label, Labelled, NodeId, OperationId, Place, Process, Received, Recipients, Timestamp};

/// A deterministic state machine, of which each process keeps a replica. The paper calls it the State
/// Machine.
pub trait StateMachine {
    /// An input that may change the state.
    type Command: Clone;
    /// The result of applying one command.
    type Output;

    /// Applies a command. The new state and the output must depend on nothing but the old state and the
    /// command.
    fn apply(&mut self, command: &Self::Command) -> Self::Output;

    /// Returns a hash of the state, by which replicas are compared. It is called after every command.
    fn digest(&self) -> u64;
}

#[inline]
pub(crate) fn hash_words(first: u64, second: u64) -> u64 {
    xxh3_64_with_seed(&second.to_le_bytes(), first)
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct StampedCommand<C> {
    stamp: Timestamp,
    number: u32,
    command: C,
}

/// A message with a process's new commands.
///
/// Its timestamp also tells the others that the sender will issue no earlier command, which they must know
/// before they apply any. An empty batch is sent only for that purpose, and is called an answer.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Batch<C>(Vec<StampedCommand<C>>);

impl<C> Labelled for Batch<C> {
    fn label(&self) -> Label {
        if self.0.is_empty() { Label::Answer } else { Label::Commands }
    }
}

/// One process's copy of a state machine.
///
/// After any inputs, call [`poll_apply`](Self::poll_apply) until it returns `None`, and
/// [`flush`](Self::flush).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Replica<S: StateMachine> {
    state: S,
    /// Each process's commands that are not yet applied. They arrive sorted.
    queues: Vec<VecDeque<StampedCommand<S::Command>>>,
    /// This process's commands that wait for the next flush.
    unsent: Vec<StampedCommand<S::Command>>,
    /// The latest timestamp received from each process.
    heard: Vec<Timestamp>,
    /// The latest timestamp of any command received. While it is later than `told`, the others need an
    /// answer.
    newest_command: Timestamp,
    /// The timestamp of the latest message sent.
    told: Timestamp,
}

impl<S: StateMachine> Replica<S> {
    /// Makes a replica in a cluster of `nodes` processes, all of which must start from the same `state`.
    pub fn new(nodes: u16, state: S) -> Self {
        Self {
            state,
            queues: (0..nodes).map(|_| VecDeque::new()).collect(),
            unsent: Vec::new(),
            heard: vec![Timestamp(0); nodes.into()],
            newest_command: Timestamp(0),
            told: Timestamp(0),
        }
    }

    /// Returns the state after the commands that this replica has applied so far.
    pub fn state(&self) -> &S {
        &self.state
    }

    /// Issues a command. It takes its place in the order from `event`, whose timestamp is returned.
    #[inline]
    pub fn submit<M>(
        &mut self,
        process: &mut Process<M>,
        id: OperationId,
        event: Event,
        command: S::Command,
    ) -> Timestamp {
        let stamp = process.record_claim(event);
        let stamped = StampedCommand { stamp, number: id.number, command };
        self.queues[process.me().index()].push_back(stamped.clone());
        self.unsent.push(stamped);
        stamp
    }

    /// Queues another process's commands, and notes the timestamp of its message.
    pub fn handle_message(&mut self, received: Received, batch: Batch<S::Command>) {
        let from = received.from.index();
        self.heard[from] = self.heard[from].max(received.stamp);
        let newest = batch.0.iter().map(|command| command.stamp).max();
        self.newest_command = self.newest_command.max(newest.unwrap_or_default());
        self.queues[from].extend(batch.0);
    }

    /// Applies the first command in the order, once every other process has been heard from at or past its
    /// timestamp: then none can still issue an earlier one.
    #[inline(always)]
    pub fn poll_apply<M>(&mut self, process: &mut Process<M>) -> Option<(OperationId, S::Output)> {
        let mut first: Option<(Place, NodeId)> = None;
        let mut heard_from_all = Timestamp(u64::MAX);
        for (index, (queue, heard)) in self.queues.iter().zip(&self.heard).enumerate() {
            let node = NodeId(index as u16);
            if node != process.me() {
                heard_from_all = heard_from_all.min(*heard);
            }
            let Some(command) = queue.front() else { continue };
            let place = process.place(command.stamp, node);
            if first.is_none_or(|(earliest, _)| place < earliest) {
                first = Some((place, node));
            }
        }
        let (place, node) = first?;
        if place.stamp > heard_from_all {
            return None;
        }
        let next = self.queues[node.index()].pop_front()?;
        let command = OperationId { node, number: next.number };
        let output = self.state.apply(&next.command);
        process.record(Event::Apply { command, state: self.state.digest() });
        Some((command, output))
    }

    /// Sends this process's new commands, or an empty batch if the others are waiting for an answer.
    pub fn flush<M: From<Batch<S::Command>>>(&mut self, process: &mut Process<M>) {
        if !self.unsent.is_empty() || self.newest_command > self.told {
            let batch = Batch(std::mem::take(&mut self.unsent));
            self.told = process.send(Recipients::AllOthers, batch);
        }
    }
}
