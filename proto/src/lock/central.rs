//! The scheduler that the paper warns of: it grants requests in the order that they reach it, which need
//! not be the order in which they were made.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::Lock;
use super::table::{LockCommand, LockTable};
use crate::replica::StateMachine;
use crate::{Cause, Event, Label, Labelled, NodeId, OperationId, Process, Received, Recipients, Resource};

const SCHEDULER: NodeId = NodeId(0);

/// A message to or from the central scheduler.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum CentralMessage {
    /// A process asks the scheduler for a resource, or gives one up.
    Command(LockCommand),
    /// The scheduler tells a process that this request now holds this resource.
    Grant(OperationId, Resource),
}

impl Labelled for CentralMessage {
    fn label(&self) -> Label {
        match self {
            Self::Command(LockCommand::Request(..)) => Label::Request,
            Self::Command(LockCommand::Release(..)) => Label::Release,
            Self::Grant(..) => Label::Grant,
        }
    }
}

/// One process's part in a lock whose requests are all scheduled by process 0.
#[derive(Clone, Debug)]
pub struct CentralLock {
    /// The request queues, which only the scheduler uses.
    table: LockTable,
    /// This process's granted requests that `poll_grant` has not returned yet.
    granted: VecDeque<(OperationId, Resource)>,
}

impl CentralLock {
    /// Makes a lock for the resources `0..resources`, each of which starts with the initial holder.
    pub fn new(resources: u32) -> Self {
        Self { table: LockTable::new(resources), granted: VecDeque::new() }
    }

    /// Applies a command if this process is the scheduler, and otherwise sends it there.
    fn schedule<M: From<CentralMessage>>(&mut self, process: &mut Process<M>, command: LockCommand) {
        if process.me() != SCHEDULER {
            process.send(Recipients::One(SCHEDULER), CentralMessage::Command(command));
        } else if let Some((request, resource)) = self.table.apply(&command) {
            if request.node == SCHEDULER {
                self.granted.push_back((request, resource));
            } else {
                process.send(Recipients::One(request.node), CentralMessage::Grant(request, resource));
            }
        }
    }
}

impl Lock for CentralLock {
    type Message = CentralMessage;

    fn request<M: From<CentralMessage>>(
        &mut self,
        process: &mut Process<M>,
        request: OperationId,
        resource: Resource,
        cause: Cause,
    ) {
        process.record_claim(Event::Request { request, resource, cause });
        self.schedule(process, LockCommand::Request(request, resource));
    }

    fn release<M: From<CentralMessage>>(
        &mut self,
        process: &mut Process<M>,
        request: OperationId,
        resource: Resource,
    ) {
        process.record(Event::Release { request, resource });
        self.schedule(process, LockCommand::Release(request, resource));
    }

    fn handle_message<M: From<CentralMessage>>(
        &mut self,
        process: &mut Process<M>,
        _: Received,
        message: CentralMessage,
    ) {
        match message {
            CentralMessage::Command(command) => self.schedule(process, command),
            CentralMessage::Grant(request, resource) => self.granted.push_back((request, resource)),
        }
    }

    fn poll_grant<M>(&mut self, process: &mut Process<M>) -> Option<(OperationId, Resource)> {
        let (request, resource) = self.granted.pop_front()?;
        process.record(Event::Grant { request, resource });
        Some((request, resource))
    }
}
