//! The mutex as the paper generalizes it: a state machine of request and release commands.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::{Lock, initial_request};
use crate::replica::{Batch, Replica, StateMachine, hash_words};
use crate::{Cause, Event, OperationId, Process, Received, Resource};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LockCommand {
    Request(OperationId, Resource),
    Release(OperationId, Resource),
}

/// A queue of requests for each resource. The request at the head holds it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct LockTable(BTreeMap<Resource, VecDeque<OperationId>>);

impl LockTable {
    pub(super) fn new(resources: u32) -> Self {
        Self((0..resources).map(|resource| (resource, VecDeque::from([initial_request(resource)]))).collect())
    }
}

impl StateMachine for LockTable {
    type Command = LockCommand;
    /// The request that the command brought to the head of a queue.
    type Output = Option<(OperationId, Resource)>;

    fn apply(&mut self, command: &LockCommand) -> Self::Output {
        let (LockCommand::Request(request, resource) | LockCommand::Release(request, resource)) = *command;
        let queue = self.0.entry(resource).or_default();
        let holder = queue.front().copied();
        match command {
            LockCommand::Request(..) => queue.push_back(request),
            LockCommand::Release(..) => queue.retain(|queued| *queued != request),
        }
        queue.front().filter(|head| Some(**head) != holder).map(|head| (*head, resource))
    }

    fn digest(&self) -> u64 {
        let entries = self.0.iter().flat_map(|(resource, queue)| queue.iter().map(move |id| (*resource, id)));
        entries.fold(0, |digest, (resource, id)| {
            hash_words(digest ^ u64::from(resource), u64::from(id.node.0) << 32 | u64::from(id.number))
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ReplicatedLock(Replica<LockTable>);

impl ReplicatedLock {
    pub fn new(nodes: u16, resources: u32) -> Self {
        Self(Replica::new(nodes, LockTable::new(resources)))
    }

    fn submit<M>(&mut self, process: &mut Process<M>, command: LockCommand) {
        let id = process.next_operation();
        self.0.submit(process, id, Event::Submit { command: id }, command);
    }
}

impl Lock for ReplicatedLock {
    type Message = Batch<LockCommand>;

    fn request<M>(
        &mut self,
        process: &mut Process<M>,
        request: OperationId,
        resource: Resource,
        cause: Cause,
    ) {
        process.record(Event::Request { request, resource, cause });
        self.submit(process, LockCommand::Request(request, resource));
    }

    fn release<M>(&mut self, process: &mut Process<M>, request: OperationId, resource: Resource) {
        process.record(Event::Release { request, resource });
        self.submit(process, LockCommand::Release(request, resource));
    }

    fn handle_message<M>(&mut self, _: &mut Process<M>, received: Received, batch: Self::Message) {
        self.0.handle_message(received, batch);
    }

    fn poll_grant<M>(&mut self, process: &mut Process<M>) -> Option<(OperationId, Resource)> {
        loop {
            if let (_, Some((request, resource))) = self.0.poll_apply(process)?
                && request.node == process.me()
            {
                process.record(Event::Grant { request, resource });
                return Some((request, resource));
            }
        }
    }

    fn flush<M: From<Self::Message>>(&mut self, process: &mut Process<M>) {
        self.0.flush(process);
    }
}
