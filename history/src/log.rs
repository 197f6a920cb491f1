//! All that one node recorded.

use serde::{Deserialize, Serialize};

use crate::{Digest, Event, NodeId, TrueTime};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    pub node: NodeId,
    pub nodes: u16,
    /// What a perfect physical clock would read as the run began, and what this node's did.
    pub clock_origin: u64,
    pub clock_start: u64,
    pub drift_ppb: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ResetCause {
    Message,
    /// A fault that the config asked for.
    Jump,
}

/// A step in a physical clock. Between steps it runs at a steady rate, so these give its every reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reset {
    pub at: TrueTime,
    pub before: u64,
    pub after: u64,
    pub cause: ResetCause,
    /// How many of the node's events came first, which orders it among those of the same moment. A file keeps
    /// this as the place of the record.
    #[serde(skip)]
    pub events_before: u32,
}

/// The last record of a node that stopped when it was asked to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Closing {
    pub at: TrueTime,
    /// Operations that fell due during the load and found no free client before it ended.
    pub never_started: u64,
    /// Whether the load ended early because the history reached its size limit.
    pub full: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NodeLog {
    pub header: Header,
    pub events: Vec<Event>,
    pub resets: Vec<Reset>,
    /// Present when only the events that set clocks were kept, and the node stopped in good order.
    pub digest: Option<Digest>,
    /// Absent when the log was cut short.
    pub closing: Option<Closing>,
}

impl NodeLog {
    /// An empty log that is cut short, of a node with a perfect clock.
    pub fn new(node: NodeId, nodes: u16) -> Self {
        let header = Header { node, nodes, clock_origin: 0, clock_start: 0, drift_ppb: 0 };
        Self { header, events: Vec::new(), resets: Vec::new(), digest: None, closing: None }
    }

    /// The last moment of which the log tells.
    pub fn end(&self) -> TrueTime {
        self.closing
            .map(|closing| closing.at)
            .or(self.events.last().map(|event| event.at))
            .unwrap_or_default()
    }
}
