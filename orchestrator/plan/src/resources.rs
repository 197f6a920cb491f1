//! What each node's container may use, and where it may run.

use crate::config::values::{BackendKind, Size};
use crate::config::{ClusterTable, Config, Problems, given_keys};

/// Docker's own minimum is 6 MB, but a container needs more to hold a node and the keeper that supervises it.
const MIN_MEMORY: Size = Size(16 << 20);
const MAX_MEMORY: Size = Size(1 << 50);

/// The limits on one node's container.
#[derive(Clone, Debug, Default)]
pub struct Resources {
    /// How many cores the container may use.
    pub cpus: Option<f64>,
    /// How much memory the container may use.
    pub memory_bytes: Option<u64>,
    /// The key and the value of a label that the container's machine must have, on a Swarm.
    pub label: Option<(String, String)>,
}

impl Resources {
    /// Applies the limits that one table gives. `prefix` is the path of the table, with a final dot.
    fn set_limits(&mut self, cpus: Option<f64>, memory: Option<Size>, prefix: &str, problems: &mut Problems) {
        if let Some(cpus) = cpus {
            if !(0.01..=4096.0).contains(&cpus) {
                problems.refuse(&format!("{prefix}cpus"), "it is out of range; use 0.01 to 4096");
            }
            self.cpus = Some(cpus);
        }
        if let Some(Size(bytes)) = memory {
            if !(MIN_MEMORY.0..=MAX_MEMORY.0).contains(&bytes) {
                problems.refuse(
                    &format!("{prefix}memory"),
                    format_args!("it is out of range; a node needs at least {MIN_MEMORY}"),
                );
            }
            self.memory_bytes = Some(bytes);
        }
    }
}

/// Returns the resources of each node, which come from `[cluster]` and then from its `[[cluster.node]]` tables.
pub(crate) fn plan(config: &Config, nodes: u16, problems: &mut Problems) -> Vec<Resources> {
    let cluster = &config.cluster;
    let mut shared = Resources::default();
    shared.set_limits(cluster.cpus, cluster.memory, "cluster.", problems);
    let mut resources_of = vec![shared; nodes.into()];
    for (index, table) in cluster.node.iter().enumerate() {
        let prefix = format!("cluster.node.{index}.");
        let name_key = format!("{prefix}name");
        let Some(name) = table.name else {
            problems.refuse(&name_key, "it is missing; say which node this is, as in name = \"n0\"");
            continue;
        };
        let node = problems.check_node(&name_key, name, nodes);
        let resources = &mut resources_of[usize::from(node)];
        resources.set_limits(table.cpus, table.memory, &prefix, problems);
        if let Some(text) = &table.label {
            match parse_label(text) {
                Some(label) => resources.label = Some(label),
                None => problems.refuse(&format!("{prefix}label"), "write KEY=VALUE, as in \"zone=a\""),
            }
        }
    }
    remark_on_unused_keys(cluster, problems);
    if cluster.backend == BackendKind::Swarm && config.transport.pcap {
        problems
            .refuse("transport.pcap", "no one place sees all the packets of a Swarm; use the docker backend");
    }
    resources_of
}

/// Splits `KEY=VALUE`. It rejects `KEY==VALUE`, which is how Docker writes a constraint.
fn parse_label(text: &str) -> Option<(String, String)> {
    let (key, value) = text.split_once('=')?;
    if key.trim().is_empty() || value.starts_with('=') {
        return None;
    }
    Some((key.trim().into(), value.trim().into()))
}

/// A key that the backend does not use is not an error, so that `--backend` is enough to run a config elsewhere.
fn remark_on_unused_keys(cluster: &ClusterTable, problems: &mut Problems) {
    let backend = cluster.backend;
    let unused_keys: &[&str] = match backend {
        BackendKind::Process | BackendKind::Netns => &["image", "cpus", "memory", "registry", "engines"],
        BackendKind::Docker => &["registry", "engines"],
        BackendKind::Swarm => &[],
    };
    for key in given_keys(cluster) {
        if unused_keys.contains(&key.as_str()) {
            problems.remark(format!("cluster.{key} has no effect on the {backend} backend"));
        }
    }
    let limits_a_node = cluster.node.iter().any(|table| table.cpus.is_some() || table.memory.is_some());
    if limits_a_node && unused_keys.contains(&"cpus") {
        problems.remark(format!("a node's cpus and memory have no effect on the {backend} backend"));
    }
}
