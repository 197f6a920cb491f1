//! The events that the algorithms report.

use serde::{Deserialize, Serialize};

use crate::global_state::{InFlight, LocalState};
use crate::{OperationId, Resource};

/// Why an operation began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cause {
    /// A client began the operation.
    Client,
    /// The operation is the request by which the initial holder has its resource.
    Initial,
    /// A message from another process asked for the operation.
    Peer,
    /// The operation's client already holds this other resource, and needs a second.
    Holding(Resource),
    /// A phone call from outside the cluster asked for the operation. The call was made after this other
    /// operation began.
    Phone(OperationId),
}

/// What an operation asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Call {
    /// Read a key, in the total order of commands.
    Read {
        /// The key to read.
        key: u32,
    },
    /// Set a key to a value.
    Write {
        /// The key to set.
        key: u32,
        /// The new value.
        value: u32,
    },
    /// Set a key, but only if it has the expected value.
    CompareAndSet {
        /// The key to set.
        key: u32,
        /// The value that the key must have.
        from: u32,
        /// The new value.
        to: u32,
    },
    /// Send tokens to another node.
    Transfer {
        /// The number of tokens.
        amount: u32,
    },
    /// Run one job of the termination workload.
    Job,
    /// Read a key from one replica, without taking a place in the total order.
    LocalRead {
        /// The key to read.
        key: u32,
    },
    /// Apply a command to a user's own state machine.
    Command,
}

/// The result of an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reply {
    /// The operation took effect, and has no value to return.
    Done,
    /// A read found this value.
    Value(u32),
    /// The store changed nothing: a compare-and-set found another value, or the key or the call was not one
    /// that the store has.
    Refused,
}

/// An event that is neither the sending nor the receipt of a message.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Event {
    /// The process asked for a resource.
    Request {
        /// The new request.
        request: OperationId,
        /// The resource that was asked for.
        resource: Resource,
        /// Why the request was made.
        cause: Cause,
    },
    /// The process began to hold a resource.
    Grant {
        /// The request that was granted.
        request: OperationId,
        /// The resource that is now held.
        resource: Resource,
    },
    /// The process gave up a resource.
    Release {
        /// The request by which the resource was held.
        request: OperationId,
        /// The resource that was given up.
        resource: Resource,
    },
    /// An operation began.
    Invoke {
        /// The new operation.
        operation: OperationId,
        /// What the operation asks for.
        call: Call,
        /// Why the operation began.
        cause: Cause,
    },
    /// An operation ended.
    Complete {
        /// The operation that ended.
        operation: OperationId,
        /// The operation's result.
        reply: Reply,
    },
    /// The process issued a command that is not itself a client's operation.
    Submit {
        /// The new command.
        command: OperationId,
    },
    /// The process's replica applied a command.
    Apply {
        /// The command that was applied.
        command: OperationId,
        /// The digest of the replica's state after the command.
        state: u64,
    },
    /// The process recorded its own state for a snapshot.
    RecordState {
        /// The snapshot that the state belongs to.
        snapshot: OperationId,
        /// The state that was recorded.
        state: LocalState,
    },
    /// The process finished recording its incoming channels for a snapshot.
    RecordChannels {
        /// The snapshot that the channels belong to.
        snapshot: OperationId,
        /// The messages that were in flight to the process.
        messages: Vec<InFlight>,
    },
    /// The process that started a snapshot received all of it, and tested the stable property.
    Decide {
        /// The snapshot that was tested.
        snapshot: OperationId,
        /// Whether the workload's stable property holds in the snapshot.
        holds: bool,
    },
}
