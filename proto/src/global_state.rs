//! The pieces of a global state, as a snapshot records them.

use serde::{Deserialize, Serialize};

use crate::{NodeId, Resource};

/// What a process records of itself.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LocalState {
    /// The tokens that the process holds, in the bank workload.
    Balance(u64),
    /// The number of jobs that the process is running, in the termination workload.
    Jobs(u64),
    /// One pair for each client that holds a resource and waits for another, in the deadlock workload. The
    /// held resource comes first in a pair, and the pairs are sorted.
    Waits(Vec<(Resource, Resource)>),
}

/// A message recorded as part of a channel's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct InFlight {
    /// The process that sent the message.
    pub from: NodeId,
    /// The caller's identifier for the message, from [`Received::id`](crate::Received::id).
    pub id: u32,
    /// The tokens that the message carries, or zero if it is not a transfer.
    pub amount: u32,
}

/// One process's share of a snapshot: its state, and that of the channels into it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Part {
    /// The state that the process recorded.
    pub state: LocalState,
    /// The messages that were in flight to the process.
    pub channels: Vec<InFlight>,
}
