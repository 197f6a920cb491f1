//! The events that the algorithms report.

use serde::{Deserialize, Serialize};

use crate::global_state::{InFlight, LocalState};
use crate::{OperationId, Resource};

/// Why an operation began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cause {
    Client,
    /// The request by which the initial holder has its resource.
    Initial,
    /// A message asked for it.
    Peer,
    /// Its client already holds this other resource.
    Holding(Resource),
    /// A call from outside the cluster, made after this other operation began.
    Phone(OperationId),
}

/// What an operation asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Call {
    Read {
        key: u32,
    },
    Write {
        key: u32,
        value: u32,
    },
    CompareAndSet {
        key: u32,
        from: u32,
        to: u32,
    },
    Transfer {
        amount: u32,
    },
    Job,
    /// A read of one replica, which takes no place in the order.
    LocalRead {
        key: u32,
    },
    /// Of a user's own state machine.
    Command,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reply {
    Done,
    Value(u32),
    /// The comparison of a compare-and-set failed.
    Refused,
}

/// An event that is neither the sending nor the receipt of a message.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Event {
    Request {
        request: OperationId,
        resource: Resource,
        cause: Cause,
    },
    Grant {
        request: OperationId,
        resource: Resource,
    },
    Release {
        request: OperationId,
        resource: Resource,
    },
    Invoke {
        operation: OperationId,
        call: Call,
        cause: Cause,
    },
    Complete {
        operation: OperationId,
        reply: Reply,
    },
    /// A command that is not itself a client's operation.
    Submit {
        command: OperationId,
    },
    Apply {
        command: OperationId,
        state: u64,
    },
    RecordState {
        snapshot: OperationId,
        state: LocalState,
    },
    RecordChannels {
        snapshot: OperationId,
        messages: Vec<InFlight>,
    },
    Decide {
        snapshot: OperationId,
        holds: bool,
    },
}
