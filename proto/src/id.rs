//! The identifiers of processes, operations and resources.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A process of the cluster, counted from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub u16);

impl NodeId {
    /// Returns the number as an index into a list of processes.
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "n{}", self.0)
    }
}

/// Identifies a request, a command or a snapshot. It does not depend on a timestamp, so it stays unique when
/// timestamps are forged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct OperationId {
    /// The process that began the operation.
    pub node: NodeId,
    /// The operation's position among those of its process, counted from zero.
    pub number: u32,
}

/// Something that one process at a time may hold.
pub type Resource = u32;
