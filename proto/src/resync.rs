//! Rapid resynchronization, from the end of the paper's appendix.
//!
//! A process that learns of a round sends a message of its own, and every message is relayed to every
//! process. The caller puts the sender's current physical time on each hop, and applies IR2' to it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::NodeId;

/// The message of `origin` in one round, having crossed `hops` arcs when it arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Relay {
    pub round: u16,
    pub origin: NodeId,
    hops: u16,
}

#[derive(Debug)]
pub struct Resync {
    me: NodeId,
    min_hops: BTreeMap<(u16, NodeId), u16>,
}

impl Resync {
    pub fn new(me: NodeId) -> Self {
        Self { me, min_hops: BTreeMap::new() }
    }

    /// This process's own message for `round`, unless it has sent it already.
    pub fn join(&mut self, round: u16) -> Option<Relay> {
        self.pass_on(Relay { round, origin: self.me, hops: 0 })
    }

    /// What to send over each outgoing arc on receiving `relay`.
    pub fn handle_relay(&mut self, relay: Relay) -> impl Iterator<Item = Relay> + use<> {
        [self.join(relay.round), self.pass_on(relay)].into_iter().flatten()
    }

    /// Each hop adds uncertainty, so a message that comes later by a shorter path is relayed again.
    fn pass_on(&mut self, relay: Relay) -> Option<Relay> {
        let min_hops = self.min_hops.entry((relay.round, relay.origin)).or_insert(u16::MAX);
        if relay.hops >= *min_hops {
            return None;
        }
        *min_hops = relay.hops;
        Some(Relay { hops: relay.hops + 1, ..relay })
    }
}
