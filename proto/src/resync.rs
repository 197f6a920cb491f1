//! Rapid resynchronization, from the end of the paper's appendix.
//!
//! A process that learns of a round sends a message of its own, and every message is relayed to every
//! process. The caller puts the sender's current physical time on each hop, and the receiver moves its
//! clock forward to that time plus the minimum delay (IR2').

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::NodeId;

/// One process's message in one round of resynchronization, on one hop of its way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Relay {
    /// The round that the message belongs to.
    pub round: u16,
    /// The process that first sent the message.
    pub origin: NodeId,
    /// The number of arcs that the message will have crossed when it arrives.
    hops: u16,
}

/// One process's part in resynchronization. It decides which messages to relay.
#[derive(Debug)]
pub struct Resync {
    me: NodeId,
    /// For each round and origin, the fewest hops by which that message has arrived.
    min_hops: BTreeMap<(u16, NodeId), u16>,
}

impl Resync {
    /// Makes the state of process `me`, which has seen no round yet.
    pub fn new(me: NodeId) -> Self {
        Self { me, min_hops: BTreeMap::new() }
    }

    /// Returns this process's own message for `round`, unless it has sent that already.
    pub fn join(&mut self, round: u16) -> Option<Relay> {
        self.pass_on(Relay { round, origin: self.me, hops: 0 })
    }

    /// Returns the messages to send over each outgoing arc on receiving `relay`.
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
