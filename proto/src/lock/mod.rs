//! Three ways to decide who gets a resource next.

mod central;
mod lamport;
mod replicated;
mod table;

pub use central::{CentralLock, CentralMessage};
pub use lamport::{LamportLock, LamportMessage};
pub use replicated::ReplicatedLock;
pub use table::LockCommand;

use crate::{Cause, Event, NodeId, OperationId, Process, Received, Resource};

/// Every resource starts out granted to this process.
const INITIAL_HOLDER: NodeId = NodeId(0);

/// One process's part in a mutual exclusion algorithm.
///
/// Call [`hold_initially`] first. After any inputs, call `poll_grant` until it returns `None`, and `flush`.
pub trait Lock {
    /// The messages that the algorithm sends between processes.
    type Message;

    /// Asks for `resource` on behalf of this process. [`poll_grant`](Self::poll_grant) returns the request
    /// once it is granted.
    fn request<M: From<Self::Message>>(
        &mut self,
        process: &mut Process<M>,
        request: OperationId,
        resource: Resource,
        cause: Cause,
    );

    /// Gives up the resource that this process holds by `request`.
    fn release<M: From<Self::Message>>(
        &mut self,
        process: &mut Process<M>,
        request: OperationId,
        resource: Resource,
    );

    /// Handles a message from another process, whose receipt the caller has already stamped.
    fn handle_message<M: From<Self::Message>>(
        &mut self,
        process: &mut Process<M>,
        received: Received,
        message: Self::Message,
    );

    /// Grants and returns the next of this process's requests that may now hold its resource, if there is
    /// one.
    fn poll_grant<M>(&mut self, process: &mut Process<M>) -> Option<(OperationId, Resource)>;

    /// Sends whatever was held back to share a message.
    fn flush<M: From<Self::Message>>(&mut self, _process: &mut Process<M>) {}
}

/// Records the holdings that this process starts with, and returns them so that they can be released.
pub fn hold_initially<M>(process: &mut Process<M>, resources: u32) -> Vec<(OperationId, Resource)> {
    if process.me() != INITIAL_HOLDER {
        return Vec::new();
    }
    let mut held = Vec::with_capacity(resources as usize);
    for resource in 0..resources {
        let request = process.next_operation();
        debug_assert_eq!(request, initial_request(resource), "these must be the first operations");
        process.record(Event::Request { request, resource, cause: Cause::Initial });
        process.record(Event::Grant { request, resource });
        held.push((request, resource));
    }
    held
}

/// Returns the request by which the initial holder has `resource`.
fn initial_request(resource: Resource) -> OperationId {
    OperationId { node: INITIAL_HOLDER, number: resource }
}
