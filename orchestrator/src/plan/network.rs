//! The conditions of every link, from the start of the load to the end of the drain.

use std::path::Path;
use std::time::Duration;

use tickline_netem::{Conditions, Phase};

use super::faults::{Effect, Fault};
use super::layer::{Layer, Traces, spell};
use super::regions;
use super::selection::Selection;
use crate::config::values::{BackendKind, Protocol};
use crate::config::{Config, HasLinkKeys, Problems};

/// QUIC's smallest datagram, with its IP and UDP headers.
const LEAST_MTU: u32 = 1228;
const FULL_PACKET_BYTES: u64 = 1500;
/// A link that is slower than this is an outage, and timeouts that waited for it would outlast any run.
const MAX_PACKET_TIME: Duration = Duration::from_secs(5);

#[derive(Clone, Debug)]
pub(crate) struct Network {
    pub(crate) shim: bool,
    nodes: u16,
    /// By `from * nodes + to`. Never empty.
    phases: Vec<Vec<Phase>>,
}

impl Network {
    pub(super) fn plan(
        config: &mut Config,
        nodes: u16,
        faults: &[Fault],
        folder: &Path,
        traces: &mut Traces,
        problems: &mut Problems,
    ) -> Self {
        let base = Layer::read(&mut config.network, "network.", folder, traces, problems)
            .over(Conditions::default());
        config.network.set_link_keys(spell(&base, traces));
        let delays = regions::delays(config, nodes, folder, problems);
        if config.network.link.len() * usize::from(nodes).pow(2) > 100_000_000 {
            problems.refuse("network.link", "there are too many for a cluster of this size; use regions");
            config.network.link.clear();
        }
        let mut overrides = Vec::new();
        for (index, link) in config.network.link.iter_mut().enumerate() {
            let prefix = format!("network.link.{index}.");
            let links = Selection::between(link.from, link.to, link.both, &prefix, nodes, problems);
            overrides.push((links, Layer::read(link, &prefix, folder, traces, problems), prefix));
        }
        let mut network = Self { shim: *config.network.shim.get_or_insert(true), nodes, phases: Vec::new() };
        for (from, to) in (0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, to))) {
            let mut conditions = base.clone();
            conditions.delay = delays[network.index(from, to)].unwrap_or(base.delay);
            let mut blamed = "network.";
            for (_, layer, prefix) in overrides.iter().filter(|(links, ..)| links.has(from, to)) {
                conditions = layer.over(conditions);
                blamed = if base.validate().is_ok() { prefix } else { blamed };
            }
            if from != to || nodes == 1 {
                validate(&conditions, blamed, problems);
            }
            network.phases.push(timeline(conditions, from, to, faults, problems));
        }
        if !network.shim {
            refuse_without_shim(&network, config, faults, problems);
        }
        if config.cluster.protocol == Some(Protocol::Maelstrom) {
            remark_on_packet_keys(&network, problems);
        }
        network
    }

    pub(crate) fn index(&self, from: u16, to: u16) -> usize {
        usize::from(from) * usize::from(self.nodes) + usize::from(to)
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = (u16, u16)> + use<> {
        let nodes = self.nodes;
        (0..nodes).flat_map(move |from| (0..nodes).filter(move |to| *to != from).map(move |to| (from, to)))
    }

    pub(crate) fn phases(&self, from: u16, to: u16) -> &[Phase] {
        &self.phases[self.index(from, to)]
    }

    fn conditions(&self, from: u16, to: u16) -> impl Iterator<Item = &Conditions> {
        self.phases(from, to).iter().map(|phase| &phase.conditions)
    }

    pub(super) fn least_delay(&self, from: u16, to: u16) -> Duration {
        self.conditions(from, to).map(Conditions::least_delay).min().unwrap_or_default()
    }

    pub(crate) fn most_delay(&self, from: u16, to: u16) -> Duration {
        self.conditions(from, to).map(Conditions::most_delay).max().unwrap_or_default()
    }

    /// The longest that any pair can have, apart from waiting for capacity.
    pub(crate) fn longest_round_trip(&self) -> Duration {
        let round_trips =
            self.links().map(|(from, to)| self.most_delay(from, to) + self.most_delay(to, from));
        round_trips.max().unwrap_or_default()
    }

    /// How long the slowest link, at its slowest, takes to send one full packet.
    pub(super) fn longest_packet_time(&self) -> Duration {
        let packet_time = |link: &Conditions| {
            let bits_per_second =
                link.rate.or(link.trace.as_ref().map(|trace| trace.mean_bits_per_second()))?;
            let bits = (FULL_PACKET_BYTES + u64::from(link.overhead)) * 8;
            Some(Duration::from_secs_f64(bits as f64 / bits_per_second.max(1) as f64).min(MAX_PACKET_TIME))
        };
        let all = self.links().flat_map(|(from, to)| self.conditions(from, to));
        all.filter_map(packet_time).max().unwrap_or_default()
    }

    /// The longest that a pair has while it connects.
    pub(super) fn first_round_trip(&self) -> Duration {
        let delay = |from, to| self.phases(from, to)[0].conditions.delay;
        self.links().map(|(from, to)| delay(from, to) + delay(to, from)).max().unwrap_or_default()
    }
}

fn validate(conditions: &Conditions, prefix: &str, problems: &mut Problems) {
    // A key that was refused has its default, which may not suit the others.
    if !problems.is_sound(prefix.trim_end_matches('.')) {
        return;
    }
    if let Err((key, why)) = conditions.validate() {
        problems.refuse(&format!("{prefix}{key}"), why.to_string().trim_start_matches(key).trim_start());
    } else if conditions.mtu < LEAST_MTU {
        problems.refuse(&format!("{prefix}mtu"), format_args!("QUIC needs at least {LEAST_MTU}"));
    }
}

/// Where faults overlap, later ones apply over earlier ones.
fn timeline(calm: Conditions, from: u16, to: u16, faults: &[Fault], problems: &mut Problems) -> Vec<Phase> {
    let touching: Vec<_> = faults.iter().enumerate().filter(|(_, fault)| fault.touches(from, to)).collect();
    let mut moments: Vec<_> = touching.iter().flat_map(|(_, fault)| [fault.at, fault.until]).collect();
    moments.push(Duration::ZERO);
    moments.sort_unstable();
    moments.dedup();
    let phase = |moment: Duration| {
        let mut conditions = calm.clone();
        let mut cut = false;
        let mut last_change = None;
        for (index, fault) in touching.iter().filter(|(_, fault)| (fault.at..fault.until).contains(&moment)) {
            match &fault.effect {
                Effect::Network(_, layer) => {
                    (conditions, last_change) = (layer.over(conditions), Some(index))
                }
                _ => cut = true,
            }
        }
        if let Some(index) = last_change.filter(|_| calm.validate().is_ok()) {
            validate(&conditions, &format!("fault.{index}."), problems);
        }
        conditions.cut = cut;
        Phase { from_ns: moment.as_nanos() as u64, conditions }
    };
    moments.into_iter().map(phase).collect()
}

/// Maelstrom nodes exchange whole messages, so the keys that are about packets do nothing.
fn remark_on_packet_keys(network: &Network, problems: &mut Problems) {
    let conditions = || network.links().flat_map(|(from, to)| network.conditions(from, to));
    if conditions().any(|link| link.mtu != Conditions::default().mtu) {
        problems.remark("mtu has no effect on Maelstrom nodes, whose messages cross a link whole");
    }
    if conditions().any(|link| link.ecn) {
        problems.remark("ecn has no effect on Maelstrom nodes, whose messages are lost and never marked");
    }
}

fn refuse_without_shim(network: &Network, config: &Config, faults: &[Fault], problems: &mut Problems) {
    let needs = if network
        .links()
        .any(|(from, to)| network.conditions(from, to).any(|link| *link != Conditions::default()))
    {
        "to impair or cut a link"
    } else if config.cluster.backend == BackendKind::Netns {
        "to join the namespaces"
    } else if config.transport.pcap {
        "to capture packets"
    } else if faults.iter().any(|fault| matches!(fault.effect, Effect::Kill { restart: true, .. })) {
        "to give a restarted node its old address"
    } else {
        return;
    };
    problems.refuse(
        "network.shim",
        format_args!("it is false, and this config needs the shim {needs}; drop one of the two"),
    );
}
