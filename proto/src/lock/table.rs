//! The request queues as a state machine, which the central and the replicated lock both run.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::initial_request;
use crate::replica::{StateMachine, hash_words};
use crate::{OperationId, Resource};

/// A change to the queue of requests for one resource.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LockCommand {
    /// Add this request to the end of the queue for this resource.
    Request(OperationId, Resource),
    /// Take this request off the queue for this resource.
    Release(OperationId, Resource),
}

/// A queue of requests for each resource. The request at the head of a queue holds the resource.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct LockTable(BTreeMap<Resource, VecDeque<OperationId>>);

impl LockTable {
    pub(super) fn new(resources: u32) -> Self {
        let initial_queue = |resource| (resource, VecDeque::from([initial_request(resource)]));
        Self((0..resources).map(initial_queue).collect())
    }
}

impl StateMachine for LockTable {
    type Command = LockCommand;
    /// The request that the command brought to the head of a queue.
    type Output = Option<(OperationId, Resource)>;

    fn apply(&mut self, command: &LockCommand) -> Self::Output {
        let (LockCommand::Request(request, resource) | LockCommand::Release(request, resource)) = *command;
        let queue = self.0.entry(resource).or_default();
        let old_holder = queue.front().copied();
        match command {
            LockCommand::Request(..) => queue.push_back(request),
            LockCommand::Release(..) => queue.retain(|queued| *queued != request),
        }
        let holder = *queue.front()?;
        if old_holder == Some(holder) { None } else { Some((holder, resource)) }
    }

    fn digest(&self) -> u64 {
        let mut digest = 0;
        for (resource, queue) in &self.0 {
            for request in queue {
                let request_bits = u64::from(request.node.0) << 32 | u64::from(request.number);
                digest = hash_words(digest ^ u64::from(*resource), request_bits);
            }
        }
        digest
    }
}
