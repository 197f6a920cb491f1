//! A config's `[network]` and `[[fault]]` tables, read for one link with no cluster.
//!
//! The link is planned as a cluster of two, in which `n0` is the user's end and `n1` is the other.

use std::path::{self, Path};
use std::time::Duration;

use tickline_netem::Phase;

use crate::config::values::{NodeName, Protocol};
use crate::config::{self, Config, ConfigError, FORMAT, FaultKind, FaultTable, Problems, text};
use crate::faults::{FaultContext, plan_faults};
use crate::limits::{DAY, MAX_CONFIG_MB};
use crate::links::Traces;
use crate::network::NetworkPlan;

const ENDS: u16 = 2;

/// What happens to one link over time.
pub struct TwoWayLink {
    /// The phases of the way from `n0` to `n1`, and of the way back.
    pub phases: [Vec<Phase>; 2],
    /// When TCP connections are reset, in ascending order, each time with the only port that is meant, if any.
    pub resets: Vec<(Duration, Option<u16>)>,
    /// The seed that the config gives.
    pub seed: Option<u64>,
    /// Notes for the user.
    pub remarks: Vec<String>,
}

/// Reads a config file. Its other tables must be well formed, and are not used.
pub fn load_two_way_link(path: &Path) -> Result<TwoWayLink, ConfigError> {
    let text = text::read(path, MAX_CONFIG_MB).map_err(ConfigError::unreadable)?;
    let mut problems = Problems::new(&path.display().to_string(), &text);
    let config = config::read(&text, &[], &mut problems);
    let link = config.map(|config| plan_link(config, path, &mut problems));
    let remarks = problems.finish()?;
    let link = link.ok_or_else(|| ConfigError::unreadable("it is not a config".into()))?;
    Ok(TwoWayLink { remarks, ..link })
}

fn plan_link(mut config: Config, path: &Path, problems: &mut Problems) -> TwoWayLink {
    if config.format != FORMAT {
        problems.refuse("format", format_args!("this tickline reads format {FORMAT}; upgrade tickline"));
    }
    if config.random_faults.is_some() {
        problems.refuse("random_faults", "only a cluster has these; write each as a [[fault]] table");
    }
    let absolute_path = path::absolute(path).unwrap_or_else(|_| path.into());
    let folder = absolute_path.parent().unwrap_or(&absolute_path);
    config.duration = DAY;
    config.cluster.protocol = Some(Protocol::None);
    for (position, fault) in config.fault.iter_mut().enumerate() {
        aim_at_link(fault, position, problems);
    }
    let mut traces = Traces::new();
    let mut context = FaultContext::new(&config, ENDS, folder, &mut traces);
    let faults = plan_faults(&mut config, &mut context, problems);
    let network = NetworkPlan::plan(&mut config, ENDS, &faults, folder, &mut traces, problems);
    let resets = faults.iter().filter(|fault| fault.effect.resets_connections());
    let mut resets: Vec<_> = resets.map(|fault| (fault.at, fault.port)).collect();
    resets.sort_unstable();
    // A fault with no `for` ends with the load in a cluster. Here there is no load, so it never ends.
    let phases = [(0, 1), (1, 0)].map(|(from, to)| {
        let is_before_the_end = |phase: &&Phase| u128::from(phase.from_ns) < DAY.0.as_nanos();
        network.phases(from, to).iter().filter(is_before_the_end).cloned().collect()
    });
    TwoWayLink { phases, resets, seed: config.seed, remarks: Vec::new() }
}

/// Refuses a fault on a node, and makes a partition that names no node cut both directions.
fn aim_at_link(fault: &mut FaultTable, position: usize, problems: &mut Problems) {
    let Some(kind) = fault.kind else { return };
    if !kind.hits_links() {
        let message =
            format!("a {kind} acts on a node of a cluster; one link takes partition, network and reset");
        problems.refuse(&format!("fault.{position}.kind"), message);
        // This keeps its missing keys from being reported too.
        *fault =
            FaultTable { kind: Some(FaultKind::Partition), node: Some(NodeName(0)), ..FaultTable::default() };
    }
    let has_target = fault.groups.is_some() || [fault.node, fault.from, fault.to].iter().any(Option::is_some);
    if kind == FaultKind::Partition && !has_target {
        fault.node = Some(NodeName(0));
    }
}
