//! The conditions of every link, from the start of the load to the end of the drain.

mod regions;
mod round_trips;

use std::path::Path;
use std::time::Duration;

use tickline_netem::{Conditions, Link, Phase};

use crate::config::values::{BackendKind, Protocol};
use crate::config::{Config, HasLinkKeys, Problems};
use crate::faults::{Absence, Fault, LinkChange};
use crate::links::{Layer, LinkSet, Traces, to_link_keys};

/// QUIC's smallest datagram, with its IP and UDP headers.
const MIN_MTU: u32 = 1228;
const FULL_PACKET_BYTES: u64 = 1500;
/// A link that is slower than this is an outage, and timeouts that waited for it would outlast any run.
const MAX_PACKET_TIME: Duration = Duration::from_secs(5);
/// The limit on `[[network.link]]` tables times links, which keeps planning quick.
const MAX_LINK_OVERRIDES: usize = 100_000_000;

/// What crosses the links of a shim.
#[derive(Clone, Copy)]
pub enum Carries {
    /// IP packets or UDP datagrams.
    Packets,
    /// Whole messages of Maelstrom nodes, which no MTU limits.
    Messages,
}

impl Carries {
    fn adapt(self, mut phases: Vec<Phase>) -> Vec<Phase> {
        match self {
            Self::Packets => {}
            Self::Messages => phases.iter_mut().for_each(|phase| phase.conditions.mtu = u32::MAX),
        }
        phases
    }
}

/// The conditions of every link over time, under some set of faults.
#[derive(Clone, Debug)]
pub struct NetworkPlan {
    /// Whether the nodes' traffic crosses the shim at all.
    pub has_shim: bool,
    nodes: u16,
    seed: u64,
    /// The conditions of each link while no fault hits it, by [`index`](Self::index).
    base: Vec<Conditions>,
    /// The phases of each link, by the same index. None is empty.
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
                if base.validate().is_ok() {
                    validate(conditions, &format!("fault.{}.", fault.position), problems);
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

    /// The same links under other faults, such as those that a run really applied.
    pub fn under(&self, faults: &[Fault]) -> Self {
        let phases =
            all_pairs(self.nodes).map(|(from, to)| self.link_phases_under(faults, from, to)).collect();
        Self { phases, base: self.base.clone(), ..*self }
    }

    fn link_phases_under(&self, faults: &[Fault], from: u16, to: u16) -> Vec<Phase> {
        phases_under(faults, &self.base[self.index(from, to)], from, to, |_, _| {})
    }

    /// A link for a shim to start with. It has no faults until it is given [`changes`](Self::changes).
    pub fn link(&self, from: usize, to: usize, carries: Carries) -> Link {
        let phases = carries.adapt(self.link_phases_under(&[], from as u16, to as u16));
        // A link's random numbers depend on neither the size of the cluster nor where its ends run.
        Link::new(self.seed, (from << 16 | to) as u32, phases)
    }

    /// The index and all the phases of each link that these faults hit.
    pub fn changes(&self, faults: &[Fault], carries: Carries) -> Vec<(usize, Vec<Phase>)> {
        let hit = self.links().filter(|(from, to)| faults.iter().any(|fault| fault.hits_link(*from, *to)));
        hit.map(|(from, to)| (self.index(from, to), carries.adapt(self.link_phases_under(faults, from, to))))
            .collect()
    }

    /// The position of a link in the shim's audit.
    pub fn index(&self, from: u16, to: u16) -> usize {
        usize::from(from) * usize::from(self.nodes) + usize::from(to)
    }

    /// The sender and the receiver of every link.
    pub fn links(&self) -> impl Iterator<Item = (u16, u16)> + use<> {
        all_pairs(self.nodes).filter(|(from, to)| from != to)
    }

    /// The conditions of one link over time.
    pub fn phases(&self, from: u16, to: u16) -> &[Phase] {
        &self.phases[self.index(from, to)]
    }

    fn conditions(&self, from: u16, to: u16) -> impl Iterator<Item = &Conditions> {
        self.phases(from, to).iter().map(|phase| &phase.conditions)
    }

    pub(crate) fn min_delay(&self, from: u16, to: u16) -> Duration {
        self.conditions(from, to).map(Conditions::least_delay).min().unwrap_or_default()
    }

    /// The longest delay that a link can have in any phase, apart from waiting for capacity.
    pub fn max_delay(&self, from: u16, to: u16) -> Duration {
        self.conditions(from, to).map(Conditions::most_delay).max().unwrap_or_default()
    }

    /// The longest that any pair can have, apart from waiting for capacity.
    pub fn longest_round_trip(&self) -> Duration {
        let round_trips = self.links().map(|(from, to)| self.max_delay(from, to) + self.max_delay(to, from));
        round_trips.max().unwrap_or_default()
    }

    /// How long the slowest link, at its slowest, takes to send one full packet.
    pub(crate) fn longest_packet_time(&self) -> Duration {
        let packet_time = |link: &Conditions| {
            let bits_per_second =
                link.rate.or(link.trace.as_ref().map(|trace| trace.mean_bits_per_second()))?;
            let bits = (FULL_PACKET_BYTES + u64::from(link.overhead)) * 8;
            Some(Duration::from_secs_f64(bits as f64 / bits_per_second.max(1) as f64).min(MAX_PACKET_TIME))
        };
        let all = self.links().flat_map(|(from, to)| self.conditions(from, to));
        all.filter_map(packet_time).max().unwrap_or_default()
    }

    /// The time that timeouts add for a large cluster. Its nodes wait for cores, and its traffic grows as its square.
    pub(crate) fn large_cluster_allowance(&self) -> Duration {
        Duration::from_millis(u64::from(self.nodes).pow(2))
    }

    /// The time that timeouts add for the slowest link. Four attempts to connect start within one idle timeout, and
    /// each sends a few packets, which must not fill the link.
    pub(crate) fn slow_link_allowance(&self) -> Duration {
        const PACKETS: u32 = 16;
        self.longest_packet_time() * PACKETS
    }

    /// The longest round trip that any pair of nodes has while it connects.
    pub(crate) fn first_round_trip(&self) -> Duration {
        let delay = |from, to| self.phases(from, to)[0].conditions.delay;
        self.links().map(|(from, to)| delay(from, to) + delay(to, from)).max().unwrap_or_default()
    }
}

/// Every sender with every receiver, itself included, in the order of [`NetworkPlan::index`].
fn all_pairs(nodes: u16) -> impl Iterator<Item = (u16, u16)> {
    (0..nodes).flat_map(move |from| (0..nodes).map(move |to| (from, to)))
}

/// Applies `[network]`, then the regions, then each `[[network.link]]` in turn.
fn plan_base_conditions(
    config: &mut Config,
    nodes: u16,
    folder: &Path,
    traces: &mut Traces,
    problems: &mut Problems,
) -> Vec<Conditions> {
    let shared = Layer::read(&mut config.network, "network.", folder, traces, problems)
        .apply_to(Conditions::default());
    config.network.set_link_keys(to_link_keys(&shared, traces));
    let region_delays = regions::delays(config, nodes, folder, problems);
    if config.network.link.len() * usize::from(nodes).pow(2) > MAX_LINK_OVERRIDES {
        problems.refuse("network.link", "there are too many for a cluster of this size; use regions");
        config.network.link.clear();
    }
    let mut overrides = Vec::new();
    for (index, table) in config.network.link.iter_mut().enumerate() {
        let prefix = format!("network.link.{index}.");
        let links = LinkSet::between(table.from, table.to, table.both, &prefix, nodes, problems);
        overrides.push((links, Layer::read(table, &prefix, folder, traces, problems), prefix));
    }
    let is_shared_valid = shared.validate().is_ok();
    let mut all = Vec::new();
    for ((from, to), region_delay) in all_pairs(nodes).zip(region_delays) {
        let mut conditions = shared.clone();
        conditions.delay = region_delay.unwrap_or(shared.delay);
        // Invalid conditions are reported at the last table that changed them.
        let mut last_table = "network.";
        for (_, layer, prefix) in overrides.iter().filter(|(links, ..)| links.contains(from, to)) {
            conditions = layer.apply_to(conditions);
            if is_shared_valid {
                last_table = prefix;
            }
        }
        if from != to || nodes == 1 {
            validate(&conditions, last_table, problems);
        }
        all.push(conditions);
    }
    all
}

fn validate(conditions: &Conditions, prefix: &str, problems: &mut Problems) {
    // A key that was refused has its default, which may not suit the others.
    if !problems.is_valid(prefix.trim_end_matches('.')) {
        return;
    }
    if let Err((key, why)) = conditions.validate() {
        problems.refuse(&format!("{prefix}{key}"), why.to_string().trim_start_matches(key).trim_start());
    } else if conditions.mtu < MIN_MTU {
        problems.refuse(&format!("{prefix}mtu"), format_args!("QUIC needs at least {MIN_MTU}"));
    }
}

/// The phases of one link. Where faults overlap, later ones in the config apply over earlier ones.
///
/// `inspect` is given each set of conditions that faults have changed, with the last fault that changed it.
fn phases_under(
    faults: &[Fault],
    base: &Conditions,
    from: u16,
    to: u16,
    mut inspect: impl FnMut(&Conditions, &Fault),
) -> Vec<Phase> {
    let hitting: Vec<&Fault> = faults.iter().filter(|fault| fault.hits_link(from, to)).collect();
    let mut starts: Vec<_> = hitting.iter().flat_map(|fault| [fault.at, fault.until]).collect();
    starts.push(Duration::ZERO);
    starts.sort_unstable();
    starts.dedup();
    let mut phases = Vec::new();
    for start in starts {
        let mut conditions = base.clone();
        let mut is_cut = false;
        let mut last_change = None;
        for fault in hitting.iter().filter(|fault| fault.is_active_at(start)) {
            match fault.effect.link_change() {
                Some(LinkChange::Cut) => is_cut = true,
                Some(LinkChange::Apply(layer)) => {
                    conditions = layer.apply_to(conditions);
                    last_change = Some(fault);
                }
                None => {}
            }
        }
        if let Some(fault) = last_change {
            inspect(&conditions, fault);
        }
        conditions.cut = is_cut;
        phases.push(Phase { from_ns: start.as_nanos() as u64, conditions });
    }
    phases
}

/// Maelstrom nodes exchange whole messages, so the keys that are about packets do nothing.
fn remark_on_packet_keys(network: &NetworkPlan, problems: &mut Problems) {
    let conditions = || network.links().flat_map(|(from, to)| network.conditions(from, to));
    if conditions().any(|link| link.mtu != Conditions::default().mtu) {
        problems.remark("mtu has no effect on Maelstrom nodes, whose messages cross a link whole");
    }
    if conditions().any(|link| link.ecn) {
        problems.remark("ecn has no effect on Maelstrom nodes, whose messages are lost and never marked");
    }
}

fn refuse_without_shim(network: &NetworkPlan, config: &Config, faults: &[Fault], problems: &mut Problems) {
    let needs = if network
        .links()
        .any(|(from, to)| network.conditions(from, to).any(|link| *link != Conditions::default()))
    {
        "to impair or cut a link"
    } else if config.cluster.backend == BackendKind::Netns {
        "to join the namespaces"
    } else if config.transport.pcap {
        "to capture packets"
    } else if faults.iter().any(|fault| fault.effect.absence() == Some(Absence::Restarted)) {
        "to give a restarted node its old address"
    } else {
        return;
    };
    problems.refuse(
        "network.shim",
        format_args!("it is false, and this config needs the shim {needs}; drop one of the two"),
    );
}
