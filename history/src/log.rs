//! All that one node recorded.

use serde::{Deserialize, Serialize};

use crate::{Digest, Event, NodeId, TrueTime};

/// The first record of a log, which says whose log it is and how that node's physical clock was set up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    /// The node that wrote the log.
    pub node: NodeId,
    /// How many nodes the cluster has.
    pub nodes: u16,
    /// What a perfect physical clock would read as the run began, in nanoseconds.
    pub clock_origin: u64,
    /// What this node's physical clock read as the run began, in nanoseconds.
    pub clock_start: u64,
    /// How much faster than true time the clock runs, in parts per billion.
    pub drift_ppb: i64,
}

/// Why a physical clock was stepped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ResetCause {
    /// The node set its clock from the timestamp of a message.
    Message,
    /// The config asked for a fault that makes the clock jump.
    Jump,
}

/// A step in a physical clock. Between steps a clock runs at a steady rate, so its steps give its every reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reset {
    /// When the clock was stepped.
    pub at: TrueTime,
    /// What the clock read just before the step, in nanoseconds.
    pub before: u64,
    /// What the clock read just after the step, in nanoseconds.
    pub after: u64,
    /// Why the clock was stepped.
    pub cause: ResetCause,
    /// How many of the node's events came first, which orders the step among the events of the same moment. A
    /// file keeps this as the place of the record.
    #[serde(skip)]
    pub events_before: u32,
}

/// The last record of a node that stopped when it was asked to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Closing {
    /// When the node stopped.
    pub at: TrueTime,
    /// How many operations fell due during the load, and found no free client before it ended.
    pub never_started: u64,
    /// Whether the load ended early because the history reached its size limit.
    pub full: bool,
}

/// All that one node recorded in a run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NodeLog {
    /// Whose log this is, and how its physical clock was set up.
    pub header: Header,
    /// The node's events, in the order that they happened.
    pub events: Vec<Event>,
    /// The steps of the node's physical clock, in the order that they happened.
    pub resets: Vec<Reset>,
    /// A summary of the events. A log has one if it kept only the events that set clocks, and the node stopped
    /// in good order.
    pub digest: Option<Digest>,
    /// The last record, which is `None` if the log was cut short.
    pub closing: Option<Closing>,
}

impl NodeLog {
    /// Makes an empty log for a node with a perfect clock. It counts as cut short until it is given a `closing`.
    pub fn new(node: NodeId, nodes: u16) -> Self {
        let header = Header { node, nodes, clock_origin: 0, clock_start: 0, drift_ppb: 0 };
        Self { header, events: Vec::new(), resets: Vec::new(), digest: None, closing: None }
    }

    /// Returns when the node stopped, or the time of its last event if the log was cut short.
    pub fn end(&self) -> TrueTime {
        match self.closing {
            Some(closing) => closing.at,
            None => self.events.last().map_or(TrueTime(0), |event| event.at),
        }
    }
}
