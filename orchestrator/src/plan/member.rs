//! What each node is told.

use std::time::Duration;

use tickline_node::control;
use tickline_proto::NodeId;

use super::Plan;
use super::faults::Effect;
use crate::config::values::{ClockKind, Congestion, TieBreak};

/// Over the whole cluster. Checking takes about 80 bytes of memory for each.
const MOST_EVENTS: u32 = 100_000_000;
/// A user's program that makes more than this is taken to be flooding.
pub(super) const MOST_PROGRAM_EVENTS: u32 = 6_000_000;

/// The idle timeout of a connection leaves time for its slowest link to send this many full packets.
pub(super) const PACKETS_PER_TIMEOUT: u32 = 16;

/// The patience that a large cluster needs: its nodes wait for cores, and its traffic grows as its square.
pub(super) fn crowding(nodes: u16) -> Duration {
    Duration::from_millis(u64::from(nodes).pow(2))
}

impl Plan {
    pub(crate) fn member(&self, me: u16) -> control::Member {
        let (mut jumps, mut forging) = (Vec::new(), Vec::new());
        for fault in &self.faults {
            match fault.effect {
                Effect::ClockJump { node, by_ns } if node == me => {
                    jumps.push((fault.at, by_ns));
                    jumps.extend((fault.until < self.duration()).then_some((fault.until, -by_ns)));
                }
                Effect::Forge { node } if node == me => forging.push((fault.at, fault.until)),
                _ => {}
            }
        }
        let (table, index) = (&self.config.clocks, usize::from(me));
        let clocks = control::Clocks {
            kind: match table.kind {
                ClockKind::Logical => tickline_proto::ClockKind::Logical,
                ClockKind::Physical => tickline_proto::ClockKind::Physical,
                ClockKind::Hybrid => tickline_proto::ClockKind::Hybrid,
            },
            tie_break: match table.tie_break {
                TieBreak::Id => tickline_proto::TieBreak::Id,
                TieBreak::Rotating => tickline_proto::TieBreak::Rotating,
            },
            oscillator: self.clocks.oscillators[index],
            min_delays: self.clocks.min_delays.iter().map(|from| from[index]).collect(),
            neighbours: self.clocks.topology.neighbours[index].iter().copied().map(NodeId).collect(),
            sync_period: (table.sync && self.nodes > 1).then_some(self.clocks.period),
            resync_at: table.resync_at.iter().filter(|_| table.resync_from.0 == me).map(|at| at.0).collect(),
            jumps,
        };
        control::Member {
            me: NodeId(me),
            nodes: self.nodes,
            seed: self.seed,
            duration: self.duration(),
            ordered: self.config.transport.ordered,
            load: self.workload.loads[index],
            clocks,
            forging,
            digest: self.keeps_digests(),
            most_events: if self.config.cluster.protocol.is_some() {
                MOST_PROGRAM_EVENTS
            } else {
                MOST_EVENTS
            } / u32::from(self.nodes),
        }
    }

    /// `scratch` is the node's own folder.
    pub(crate) fn work(
        &self,
        me: u16,
        scratch: &std::path::Path,
        restarts: u32,
        message_socket: Option<control::MessageSocket>,
    ) -> control::Work {
        match (self.floor_bytes, self.guest(me, scratch), self.workload.spec) {
            (Some(bytes), ..) => control::Work::Floor(bytes),
            (_, Some(guest), _) => control::Work::Guest(control::Guest { restarts, message_socket, ..guest }),
            (.., Some(spec)) => control::Work::BuiltIn(spec),
            _ => control::Work::Custom,
        }
    }

    pub(crate) fn transport(&self) -> control::Transport {
        let table = &self.config.transport;
        // Short, so that an outage ends in a fresh connection and not in a long back-off.
        let unlimited =
            Duration::from_millis(800) + self.network.longest_round_trip() * 4 + crowding(self.nodes);
        let packet_time = self.network.longest_packet_time();
        // Four attempts to dial start in each timeout, and each sends a few packets. They must not fill the link.
        let idle_timeout = unlimited + packet_time * PACKETS_PER_TIMEOUT;
        control::Transport {
            congestion: match table.congestion {
                Congestion::Cubic => control::Congestion::Cubic,
                Congestion::NewReno => control::Congestion::NewReno,
                Congestion::Bbr => control::Congestion::Bbr,
            },
            reorder_threshold: table.reorder_threshold as u32,
            initial_window: table.initial_window as u32,
            round_trip: self.network.first_round_trip() + unlimited / 40 + packet_time,
            idle_timeout,
            log_secrets: table.pcap,
        }
    }

    /// Only such a node keeps a journal.
    pub(crate) fn kills(&self, me: u16) -> bool {
        self.faults.iter().any(|fault| matches!(fault.effect, Effect::Kill { node, .. } if node == me))
    }
}
