//! The pieces of a global state, as a snapshot records them.

use serde::{Deserialize, Serialize};

use crate::{NodeId, Resource};

/// What a process records of itself.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum LocalState {
    Balance(u64),
    Jobs(u64),
    /// For each client that holds one resource and waits for another: the two, in sorted order of pairs.
    Waits(Vec<(Resource, Resource)>),
}

/// A message recorded as part of a channel's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct InFlight {
    pub from: NodeId,
    pub id: u32,
    pub amount: u32,
}

/// One process's share of a snapshot: its state, and that of the channels into it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Part {
    pub state: LocalState,
    pub channels: Vec<InFlight>,
}
