//! The resets that a router is to make, each at its own time.

use std::cmp::Reverse;

use crate::Audit;
use crate::ip::member_at;
use crate::reset::{Connection, Injection, Resetter};

/// A moment at which a [`Router`](crate::Router) resets some TCP connections, at both of their ends.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reset {
    /// The key under which [`Audit::resets`] counts the connections. A reset happens only once for each id.
    pub id: usize,
    /// When the reset happens, on the same clock as the links' phases.
    pub at_ns: u64,
    /// A connection is hit if it uses one of the links with these indexes, in either direction.
    pub links: Vec<usize>,
    /// If this is set, a connection is hit only if one of its ends has this port.
    pub port: Option<u16>,
}

impl Reset {
    /// Describes a reset of the connections on some links, whatever their ports.
    pub fn new(id: usize, at_ns: u64, links: Vec<usize>) -> Self {
        Self { id, at_ns, links, port: None }
    }

    /// The links must be sorted.
    fn hits(&self, connection: Connection, members: usize) -> bool {
        let ends = connection.ends();
        let [Some(one), Some(other)] = ends.map(|end| member_at(end.ip())) else { return false };
        let has_link = |from, to| to < members && self.links.binary_search(&(from * members + to)).is_ok();
        let has_port = self.port.is_none_or(|port| ends.iter().any(|end| end.port() == port));
        has_port && (has_link(one, other) || has_link(other, one))
    }
}

/// Follows the connections between the members, and resets them when that is due.
#[derive(Default)]
pub(super) struct ResetSchedule {
    /// When the experiment began. No reset happens before then.
    pub(super) epoch_ns: Option<u64>,
    /// The packets that the caller has yet to send.
    pub(super) injections: Vec<Injection>,
    /// The resets that are still to come, in reverse order so that `pop` yields the next.
    pending: Vec<Reset>,
    resetter: Resetter,
}

impl ResetSchedule {
    pub(super) fn replace(&mut self, mut resets: Vec<Reset>) {
        resets.sort_by_key(|reset| Reverse((reset.at_ns, reset.id)));
        for reset in &mut resets {
            reset.links.sort_unstable();
        }
        self.pending = resets;
    }

    /// Takes note of a packet. Returns whether it belongs to a connection that was reset, and so has been answered.
    pub(super) fn intercept(&mut self, packet: &[u8]) -> bool {
        let Some(answers) = self.resetter.observe(packet) else { return false };
        self.injections.extend(answers);
        true
    }

    /// Makes the resets that are due, and returns the time of the next.
    pub(super) fn fire(&mut self, now_ns: u64, members: usize, audit: &mut Audit) -> Option<u64> {
        let epoch_ns = self.epoch_ns?;
        let due_ns = |reset: &Reset| epoch_ns.saturating_add(reset.at_ns);
        while let Some(reset) = self.pending.pop_if(|reset| due_ns(reset) <= now_ns) {
            audit.resets.entry(reset.id).or_insert_with(|| {
                let resets = self.resetter.reset(|connection| reset.hits(connection, members));
                self.injections.extend(resets.injections);
                resets.connections
            });
        }
        self.pending.last().map(due_ns)
    }
}
