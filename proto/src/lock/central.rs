//! The scheduler that the paper warns of: it grants requests in the order that they reach it, which need
//! not be the order in which they were made.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::Lock;
use super::table::{LockCommand, LockTable};
use crate::replica::StateMachine;
use crate::{Cause, Event, Label, Labelled, NodeId, OperationId, Process, Received, Recipients, Resource};

const SCHEDULER: NodeId = NodeId(0);

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum CentralMessage {
    Command(LockCommand),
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

#[derive(Clone, Debug)]
pub struct CentralLock {
    /// Used by the scheduler alone.
    table: LockTable,
    granted: VecDeque<(OperationId, Resource)>,
}

impl CentralLock {
    pub fn new(resources: u32) -> Self {
        Self { table: LockTable::new(resources), granted: VecDeque::new() }
    }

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
