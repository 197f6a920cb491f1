//! One fault of the timeline.

use std::fmt;
use std::time::Duration;

use super::effect::{Absence, FaultEffect, FaultTarget};
use crate::config::FaultKind;

/// An effect on a target, over a span of true time. A value describes either a planned fault or one that was applied.
#[derive(Clone, Debug)]
pub struct Fault {
    /// The position of the fault's table among the config's faults.
    pub position: usize,
    /// The kind that the fault's table names.
    pub kind: FaultKind,
    /// What the fault hits.
    pub target: FaultTarget,
    /// If this is set, a fault on links hits only the TCP and UDP packets from or to this port.
    pub port: Option<u16>,
    /// What the fault does.
    pub effect: FaultEffect,
    /// When the fault begins, counted from the start of the load.
    pub at: Duration,
    /// When the fault ends. A planned fault ends no later than the load.
    pub until: Duration,
}

impl Fault {
    /// Returns the node that the fault hits, or `None` if it hits links.
    pub fn node(&self) -> Option<u16> {
        match self.target {
            FaultTarget::Node(node) => Some(node),
            FaultTarget::Links(_) => None,
        }
    }

    /// Whether the fault hits the link from one node to another.
    pub fn hits_link(&self, from: u16, to: u16) -> bool {
        match &self.target {
            FaultTarget::Node(_) => false,
            FaultTarget::Links(links) => links.contains(from, to),
        }
    }

    /// Whether the fault kills the process of this node.
    pub fn kills(&self, node: u16) -> bool {
        match self.effect.absence() {
            Some(Absence::Restarted | Absence::Permanent) => self.node() == Some(node),
            Some(Absence::Paused) | None => false,
        }
    }

    /// Whether the fault is in force at this true time.
    pub fn is_active_at(&self, time: Duration) -> bool {
        (self.at..self.until).contains(&time)
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}{}", self.kind, self.target, self.effect.detail())?;
        self.port.map_or(Ok(()), |port| write!(f, " on port {port}"))
    }
}
