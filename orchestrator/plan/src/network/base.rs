//! The base conditions of each link, which it has while no fault hits it.

use std::path::Path;

use tickline_netem::Conditions;

use super::bottlenecks::plan_bottlenecks;
use super::pairs::all_pairs;
use super::regions;
use super::validation::validate_conditions;
use crate::config::{Config, HasLinkKeys, Problems};
use crate::links::{ConditionsLayer, LinkSet, Traces, to_link_keys};

const NETWORK_PREFIX: &str = "network.";
/// The limit on the number of `[[network.link]]` tables multiplied by the number of links. It keeps planning quick.
const MAX_LINK_OVERRIDES: usize = 100_000_000;

/// One `[[network.link]]` table.
struct LinkOverride {
    links: LinkSet,
    layer: ConditionsLayer,
    /// The path of the table, with a final dot.
    prefix: String,
}

/// Applies `[network]`, then the regions, and then each `[[network.link]]` in turn. It adds each `[[network.node]]` last.
///
/// The result is in the order of [`all_pairs`].
pub(super) fn plan_base_conditions(
    config: &mut Config,
    nodes: u16,
    folder: &Path,
    traces: &mut Traces,
    problems: &mut Problems,
) -> Vec<Conditions> {
    let shared_layer = ConditionsLayer::read(&mut config.network, NETWORK_PREFIX, folder, traces, problems);
    let shared = shared_layer.apply_to(Conditions::default());
    config.network.set_link_keys(to_link_keys(&shared, traces));
    let region_delays = regions::delays(config, nodes, folder, problems);
    let overrides = read_overrides(config, nodes, folder, traces, problems);
    let bottlenecks = plan_bottlenecks(config, nodes, problems);
    let is_shared_valid = shared.validate().is_ok();
    let mut base = Vec::new();
    for ((from, to), region_delay) in all_pairs(nodes).zip(region_delays) {
        let mut conditions = shared.clone();
        conditions.delay = region_delay.unwrap_or(shared.delay);
        // Invalid conditions are reported at the last table that changed them, unless `[network]` is invalid itself.
        let mut blamed_prefix = NETWORK_PREFIX;
        for table in overrides.iter().filter(|table| table.links.contains(from, to)) {
            conditions = table.layer.apply_to(conditions);
            if is_shared_valid {
                blamed_prefix = &table.prefix;
            }
        }
        // A cluster of one node has no links, but a mistake in its `[network]` is still reported.
        if from != to || nodes == 1 {
            validate_conditions(&conditions, blamed_prefix, problems);
        }
        conditions.uplink = bottlenecks[usize::from(from)].up;
        conditions.downlink = bottlenecks[usize::from(to)].down;
        base.push(conditions);
    }
    base
}

fn read_overrides(
    config: &mut Config,
    nodes: u16,
    folder: &Path,
    traces: &mut Traces,
    problems: &mut Problems,
) -> Vec<LinkOverride> {
    let tables = &mut config.network.link;
    if tables.len() * usize::from(nodes).pow(2) > MAX_LINK_OVERRIDES {
        problems.refuse("network.link", "there are too many for a cluster of this size; use regions");
        tables.clear();
    }
    let mut overrides = Vec::new();
    for (index, table) in tables.iter_mut().enumerate() {
        let prefix = format!("network.link.{index}.");
        let links = LinkSet::between(table.from, table.to, table.both, &prefix, nodes, problems);
        let layer = ConditionsLayer::read(table, &prefix, folder, traces, problems);
        overrides.push(LinkOverride { links, layer, prefix });
    }
    overrides
}
