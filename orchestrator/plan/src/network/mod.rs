//! The conditions of every link, from the start of the load to the end of the drain.

mod base;
mod bottlenecks;
mod pairs;
mod phases;
mod regions;
mod round_trips;
mod validation;

use std::iter;
use std::path::Path;
use std::time::Duration;

use tickline_netem::{Conditions, Link, Phase, Reset};

use self::base::plan_base_conditions;
use self::pairs::all_pairs;
use self::phases::phases_under;
use self::validation::validate_conditions;
use crate::config::values::{BackendKind, Protocol};
use crate::config::{Config, Problems};
use crate::faults::{Absence, Fault};
use crate::links::Traces;

const FULL_PACKET_BYTES: usize = 1500;
/// A link that takes longer than this to send a packet is an outage, and timeouts that waited for it would outlast any
/// run.
const MAX_PACKET_TIME: Duration = Duration::from_secs(5);

/// What crosses the links of a shim.
#[derive(Clone, Copy)]
pub enum ShimPayload {
    /// The links carry IP packets or UDP datagrams.
    Packets,
    /// The links carry whole messages of Maelstrom nodes, which no MTU limits.
    Messages,
}

impl ShimPayload {
    /// Removes the conditions that do not apply to what the links carry.
    fn adapt(self, mut phases: Vec<Phase>) -> Vec<Phase> {
        match self {
            Self::Packets => {}
            Self::Messages => {
                for phase in &mut phases {
                    phase.conditions.mtu = u32::MAX;
                }
            }
        }
        phases
    }
}

/// The conditions of every link over time, under some set of faults.
#[derive(Clone, Debug)]
pub struct NetworkPlan {
    /// The value of `network.shim`. If it is false, the built-in nodes talk to each other directly.
    pub has_shim: bool,
    nodes: u16,
    seed: u64,
    /// The conditions of each link while no fault hits it, by [`index`](Self::index).
    base: Vec<Conditions>,
    /// The phases of each link, by the same index. Every link has at least one.
    phases: Vec<Vec<Phase>>,
}

impl NetworkPlan {
    pub(crate) fn plan(
        config: &mut Config,
        nodes: u16,
        faults: &[Fault],
        folder: &Path,
        traces: &mut Traces,
        problems: &mut Problems,
    ) -> Self {
        let mut network = Self {
            has_shim: *config.network.shim.get_or_insert(true),
            nodes,
            seed: config.seed.unwrap_or_default(),
            base: plan_base_conditions(config, nodes, folder, traces, problems),
            phases: Vec::new(),
        };
        for (from, to) in all_pairs(nodes) {
            let base = &network.base[network.index(from, to)];
            let phases = phases_under(faults, base, from, to, |conditions, fault| {
                // A fault is not to blame for conditions that were already invalid.
                if base.validate().is_ok() {
                    validate_conditions(conditions, &format!("fault.{}.", fault.position), problems);
                }
            });
            network.phases.push(phases);
        }
        if !network.has_shim {
            refuse_without_shim(&network, config, faults, problems);
        }
        if config.cluster.protocol == Some(Protocol::Maelstrom) {
            remark_on_packet_keys(&network, problems);
        }
        network
    }

    /// Returns the same links under other faults, such as those that a run really applied.
    pub fn with_faults(&self, faults: &[Fault]) -> Self {
        let phases =
            all_pairs(self.nodes).map(|(from, to)| self.link_phases_under(faults, from, to)).collect();
        Self { phases, base: self.base.clone(), ..*self }
    }

    fn link_phases_under(&self, faults: &[Fault], from: u16, to: u16) -> Vec<Phase> {
        phases_under(faults, &self.base[self.index(from, to)], from, to, |_, _| {})
    }

    /// Returns a link for a shim to start with. It has no faults until it is given [`changes`](Self::changes).
    pub fn link(&self, from: usize, to: usize, carries: ShimPayload) -> Link {
        let phases = carries.adapt(self.link_phases_under(&[], from as u16, to as u16));
        // A link's random numbers depend on neither the size of the cluster nor where its ends run.
        let random_stream = (from << 16 | to) as u32;
        Link::new(self.seed, random_stream, phases)
    }

    /// Returns the [`index`](Self::index) and all the phases of each link that these faults hit.
    pub fn changes(&self, faults: &[Fault], carries: ShimPayload) -> Vec<(usize, Vec<Phase>)> {
        let mut changes = Vec::new();
        for (from, to) in self.links() {
            if faults.iter().any(|fault| fault.hits_link(from, to)) {
                let phases = carries.adapt(self.link_phases_under(faults, from, to));
                changes.push((self.index(from, to), phases));
            }
        }
        changes
    }

    /// Returns the resets among these faults. The id of each is the position of its fault.
    pub fn resets(&self, faults: &[Fault]) -> Vec<Reset> {
        let mut resets = Vec::new();
        for fault in faults.iter().filter(|fault| fault.effect.resets_connections()) {
            let hit = self.links().filter(|(from, to)| fault.hits_link(*from, *to));
            let links = hit.map(|(from, to)| self.index(from, to)).collect();
            let mut reset = Reset::new(fault.position, fault.at.as_nanos() as u64, links);
            reset.port = fault.port;
            resets.push(reset);
        }
        resets
    }

    /// Returns the position of a link in the shim's audit.
    pub fn index(&self, from: u16, to: u16) -> usize {
        usize::from(from) * usize::from(self.nodes) + usize::from(to)
    }

    /// Returns the sender and the receiver of every link.
    pub fn links(&self) -> impl Iterator<Item = (u16, u16)> + use<> {
        all_pairs(self.nodes).filter(|(from, to)| from != to)
    }

    /// Returns the conditions of one link over time. The first phase starts at zero.
    pub fn phases(&self, from: u16, to: u16) -> &[Phase] {
        &self.phases[self.index(from, to)]
    }

    /// Returns the conditions of one link in each of its phases, and those of its single ports.
    fn conditions(&self, from: u16, to: u16) -> impl Iterator<Item = &Conditions> {
        self.phases(from, to).iter().flat_map(|phase| {
            iter::once(&phase.conditions).chain(phase.conditions.ports.iter().map(|rule| &rule.conditions))
        })
    }

    /// Returns the conditions of every link in each of its phases.
    fn all_conditions(&self) -> impl Iterator<Item = &Conditions> {
        self.links().flat_map(|(from, to)| self.conditions(from, to))
    }

    /// Returns the shortest delay that a link can have in any phase.
    pub(crate) fn min_delay(&self, from: u16, to: u16) -> Duration {
        self.conditions(from, to).map(Conditions::least_delay).min().unwrap_or_default()
    }

    /// Returns the longest delay that a link can have in any phase, apart from waiting for capacity.
    pub fn max_delay(&self, from: u16, to: u16) -> Duration {
        self.conditions(from, to).map(Conditions::most_delay).max().unwrap_or_default()
    }

    /// Returns the longest round trip that any pair of nodes can have, apart from waiting for capacity.
    pub fn longest_round_trip(&self) -> Duration {
        let round_trips = self.links().map(|(from, to)| self.max_delay(from, to) + self.max_delay(to, from));
        round_trips.max().unwrap_or_default()
    }

    /// Returns how long the slowest link, at its slowest, takes to send one full packet.
    pub(crate) fn longest_packet_time(&self) -> Duration {
        let peers = self.nodes.saturating_sub(1);
        self.all_conditions().map(|conditions| packet_time(conditions, peers)).max().unwrap_or_default()
    }

    /// Returns the time that timeouts add for a large cluster, whose nodes wait for cores and whose traffic grows as
    /// the square of its size.
    pub(crate) fn large_cluster_allowance(&self) -> Duration {
        Duration::from_millis(u64::from(self.nodes).pow(2))
    }

    /// Returns the time that timeouts add for the slowest link. Four attempts to connect start within one idle timeout,
    /// and each sends a few packets, which must not fill the link.
    pub(crate) fn slow_link_allowance(&self) -> Duration {
        const PACKETS: u32 = 16;
        self.longest_packet_time() * PACKETS
    }

    /// Returns the longest round trip that any pair of nodes has while it connects.
    pub(crate) fn first_round_trip(&self) -> Duration {
        let delay = |from, to| self.phases(from, to)[0].conditions.delay;
        self.links().map(|(from, to)| delay(from, to) + delay(to, from)).max().unwrap_or_default()
    }
}

/// Returns how long a link takes to send one full packet, which is zero if its bandwidth is unlimited.
///
/// At a node's uplink or downlink, the packet takes turns with one packet for each of the node's `peers`.
fn packet_time(conditions: &Conditions, peers: u16) -> Duration {
    let bytes = conditions.counted_bytes(FULL_PACKET_BYTES);
    let seconds_at = |bits_per_second: u64| bytes as f64 * 8.0 / bits_per_second.max(1) as f64;
    let trace_rate = conditions.trace.as_ref().map(|trace| trace.mean_bits_per_second());
    let slot_seconds = slot_time(conditions, bytes).unwrap_or_default().as_secs_f64();
    let mut seconds = conditions.rate.or(trace_rate).map_or(0.0, seconds_at).max(slot_seconds);
    for bottleneck in [conditions.uplink, conditions.downlink].into_iter().flatten() {
        seconds += seconds_at(bottleneck.rate) * f64::from(peers);
    }
    Duration::from_secs_f64(seconds.min(MAX_PACKET_TIME.as_secs_f64()))
}

/// Returns one packet's share of the time between full slots, or `None` if a slot holds any number of packets.
fn slot_time(conditions: &Conditions, packet_bytes: u64) -> Option<Duration> {
    let packets_by_size = u64::from(conditions.slot_bytes).div_ceil(packet_bytes) as u32;
    let packets = [conditions.slot_packets, packets_by_size].into_iter().filter(|limit| *limit > 0).min()?;
    Some(conditions.slot.max(conditions.slot_jitter) / packets)
}

/// Maelstrom nodes exchange whole messages, so the keys that are about packets do nothing.
fn remark_on_packet_keys(network: &NetworkPlan, problems: &mut Problems) {
    let default_mtu = Conditions::default().mtu;
    if network.all_conditions().any(|conditions| conditions.mtu != default_mtu) {
        problems.remark("mtu has no effect on Maelstrom nodes, whose messages cross a link whole");
    }
    if network.all_conditions().any(|conditions| conditions.ecn) {
        problems.remark("ecn has no effect on Maelstrom nodes, whose messages are lost and never marked");
    }
}

/// Refuses `network.shim = false` if anything else in the config needs the shim.
fn refuse_without_shim(network: &NetworkPlan, config: &Config, faults: &[Fault], problems: &mut Problems) {
    let has_impaired_link = network.all_conditions().any(|conditions| *conditions != Conditions::default());
    let restarts_a_node = faults.iter().any(|fault| fault.effect.absence() == Some(Absence::Restarted));
    let purpose = if has_impaired_link {
        "to impair or cut a link"
    } else if config.cluster.backend == BackendKind::Netns {
        "to join the namespaces"
    } else if config.transport.pcap {
        "to capture packets"
    } else if restarts_a_node {
        "to give a restarted node its old address"
    } else {
        return;
    };
    problems.refuse(
        "network.shim",
        format_args!("it is false, and this config needs the shim {purpose}; drop one of the two"),
    );
}
