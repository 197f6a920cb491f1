//! The mutex as the paper generalizes it: a state machine of request and release commands.

use super::Lock;
use super::table::{LockCommand, LockTable};
use crate::replica::{Batch, Replica};
use crate::{Cause, Event, OperationId, Process, Received, Resource};

/// One process's part in a lock whose request queues are a replicated state machine.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ReplicatedLock(Replica<LockTable>);

impl ReplicatedLock {
    /// Makes a lock for the resources `0..resources`, each of which starts with the initial holder.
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
            let (_, new_holder) = self.0.poll_apply(process)?;
            if let Some((request, resource)) = new_holder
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
