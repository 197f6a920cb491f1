//! The request queues as a state machine, which the central and the replicated lock both run.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::initial_request;
use crate::replica::{StateMachine, hash_words};
use crate::{OperationId, Resource};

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
