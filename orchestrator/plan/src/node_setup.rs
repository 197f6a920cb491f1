//! What each node is told when it starts.

use std::path::Path;
use std::time::Duration;

use tickline_node::control::{self, ClockSettings, MessageSocket, NodeSettings, TransportSettings, Work};
use tickline_programs::ProgramSetup;
use tickline_proto::NodeId;

use crate::config::values::{ClockKind, Congestion, TieBreak};
use crate::limits::{MAX_EVENTS, MAX_PROGRAM_EVENTS};
use crate::plan::Plan;
use crate::program;

/// The idle timeout is short, so that an outage ends in a new connection and not in a long back-off.
const MIN_IDLE_TIMEOUT: Duration = Duration::from_millis(800);

impl Plan {
    /// Returns all that decides what node `me` does with its inputs, including the faults that it applies to itself.
    pub fn node_settings(&self, me: u16) -> NodeSettings {
        let max_events = if self.cluster.has_program() { MAX_PROGRAM_EVENTS } else { MAX_EVENTS };
        let mut settings = NodeSettings {
            me: NodeId(me),
            nodes: self.nodes,
            seed: self.seed(),
            duration: self.duration(),
            ordered: self.config.transport.ordered,
            load: self.workload.loads[usize::from(me)],
            clocks: self.clock_settings(me),
            forging: Vec::new(),
            digest: self.keeps_digests(),
            max_events: max_events / u32::from(self.nodes),
        };
        for fault in self.faults.iter().filter(|fault| fault.node() == Some(me)) {
            fault.effect.add_to_node_settings(fault.at..fault.until, &mut settings);
        }
        settings
    }

    fn clock_settings(&self, me: u16) -> ClockSettings {
        let table = &self.config.clocks;
        let index = usize::from(me);
        let resync_at: &[_] = if table.resync_from.0 == me { &table.resync_at } else { &[] };
        let sync_period = if table.sync && self.nodes > 1 { Some(self.clocks.period) } else { None };
        ClockSettings {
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
            min_delays: self.clocks.min_delays.iter().map(|from_sender| from_sender[index]).collect(),
            neighbours: self.clocks.topology.neighbours[index].iter().copied().map(NodeId).collect(),
            sync_period,
            resync_at: resync_at.iter().map(|at| at.0).collect(),
            jumps: Vec::new(),
        }
    }

    /// Returns the user's program at node `me`, if there is one. `scratch` is the node's own folder.
    pub fn program(&self, me: u16, scratch: &Path) -> Option<ProgramSetup> {
        let clients = self.workload.clients.as_ref().map(|clients| clients.setup.clone());
        program::setup(&self.config, me, scratch, clients)
    }

    /// Returns the config key that gives a node its command, for error messages.
    pub fn command_key(&self, node: u16) -> String {
        program::command_key(&self.config, node)
    }

    /// Returns what node `me` runs, after it has been restarted `restarts` times.
    ///
    /// `scratch` is the node's own folder. Only a user's program uses `message_socket`.
    pub fn work(
        &self,
        me: u16,
        scratch: &Path,
        restarts: u32,
        message_socket: Option<MessageSocket>,
    ) -> Work {
        if let Some(bytes) = self.floor_bytes {
            Work::Floor(bytes)
        } else if let Some(setup) = self.program(me, scratch) {
            Work::Program { setup: Box::new(ProgramSetup { restarts, ..setup }), message_socket }
        } else {
            self.workload.spec.map_or(Work::Custom, Work::BuiltIn)
        }
    }

    /// Returns the QUIC settings of the built-in nodes.
    pub fn transport(&self) -> TransportSettings {
        let table = &self.config.transport;
        let network = &self.network;
        let base_idle_timeout =
            MIN_IDLE_TIMEOUT + network.longest_round_trip() * 4 + network.large_cluster_allowance();
        TransportSettings {
            congestion: match table.congestion {
                Congestion::Cubic => control::Congestion::Cubic,
                Congestion::NewReno => control::Congestion::NewReno,
                Congestion::Bbr => control::Congestion::Bbr,
            },
            reorder_threshold: table.reorder_threshold as u32,
            initial_window: table.initial_window as u32,
            round_trip: network.first_round_trip() + base_idle_timeout / 40 + network.longest_packet_time(),
            idle_timeout: base_idle_timeout + network.slow_link_allowance(),
            log_secrets: table.pcap,
        }
    }

    /// Whether a fault is planned to kill this node. Only such a node keeps a journal.
    pub fn kills(&self, node: u16) -> bool {
        self.faults.iter().any(|fault| fault.kills(node))
    }
}
