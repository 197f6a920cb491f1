//! The names and events that the algorithms report.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::snapshot::{InFlight, LocalState};

/// A process of the cluster, counted from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub u16);

impl NodeId {
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "n{}", self.0)
    }
}

/// A request, a command or a snapshot. It is no timestamp, so it stays unique when timestamps are forged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct OperationId {
    pub node: NodeId,
    pub number: u32,
}

/// Something that one process at a time may hold.
pub type Resource = u32;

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

/// What a message is for, as the history shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Label {
    Request,
    Ack,
    Release,
    Grant,
    Friend,
    Commands,
    Answer,
    Transfer(u32),
    Receipt,
    Work,
    Marker,
    Report,
}

pub trait Labelled {
    fn label(&self) -> Label;
}
