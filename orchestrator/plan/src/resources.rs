//! What each node's container may use, and where it may run.

use crate::config::values::{BackendKind, Size};
use crate::config::{Config, Problems, given_keys};

/// Docker's own least is 6 MB, and a node and its keeper need more.
const MIN_MEMORY: Size = Size(16 << 20);

/// The limits on one node's container.
#[derive(Clone, Debug, Default)]
pub struct Resources {
    /// How many cores it may use.
    pub cpus: Option<f64>,
    /// How much memory it may use.
    pub memory_bytes: Option<u64>,
    /// The key and the value of a label that its machine must have.
    pub label: Option<(String, String)>,
}

impl Resources {
    fn limit(&mut self, cpus: Option<f64>, memory: Option<Size>, prefix: &str, problems: &mut Problems) {
        if cpus.is_some_and(|cpus| !(0.01..=4096.0).contains(&cpus)) {
            problems.refuse(&format!("{prefix}cpus"), "it is out of range; use 0.01 to 4096");
        }
        if memory.is_some_and(|memory| !(MIN_MEMORY.0..=1 << 50).contains(&memory.0)) {
            problems.refuse(
                &format!("{prefix}memory"),
                format_args!("it is out of range; a node needs at least {MIN_MEMORY}"),
            );
        }
        self.cpus = cpus.or(self.cpus);
        self.memory_bytes = memory.map(|memory| memory.0).or(self.memory_bytes);
    }
}

pub(crate) fn plan(config: &Config, nodes: u16, problems: &mut Problems) -> Vec<Resources> {
    let (cluster, mut shared) = (&config.cluster, Resources::default());
    shared.limit(cluster.cpus, cluster.memory, "cluster.", problems);
    let mut all = vec![shared; nodes.into()];
    for (index, own) in cluster.node.iter().enumerate() {
        let prefix = format!("cluster.node.{index}.");
        let Some(name) = own.name else {
            problems.refuse(
                &format!("{prefix}name"),
                "it is missing; say which node this is, as in name = \"n0\"",
            );
            continue;
        };
        let resources = &mut all[usize::from(problems.check_node(&format!("{prefix}name"), name, nodes))];
        resources.limit(own.cpus, own.memory, &prefix, problems);
        match own.label.as_deref().map(|label| {
            label.split_once('=').filter(|(key, value)| !key.trim().is_empty() && !value.starts_with('='))
        }) {
            Some(Some((key, value))) => resources.label = Some((key.trim().into(), value.trim().into())),
            Some(None) => problems.refuse(&format!("{prefix}label"), "write KEY=VALUE, as in \"zone=a\""),
            None => {}
        }
    }
    // Not mistakes, so that only `--backend` need change.
    let idle: &[&str] = match cluster.backend {
        BackendKind::Process | BackendKind::Netns => &["image", "cpus", "memory", "registry", "engines"],
        BackendKind::Docker => &["registry", "engines"],
        BackendKind::Swarm => &[],
    };
    for key in given_keys(cluster).into_iter().filter(|key| idle.contains(&key.as_str())) {
        problems.remark(format!("cluster.{key} has no effect on the {} backend", cluster.backend));
    }
    if idle.contains(&"cpus") && cluster.node.iter().any(|node| node.cpus.is_some() || node.memory.is_some())
    {
        problems
            .remark(format!("a node's cpus and memory have no effect on the {} backend", cluster.backend));
    }
    if cluster.backend == BackendKind::Swarm && config.transport.pcap {
        problems
            .refuse("transport.pcap", "no one place sees all the packets of a Swarm; use the docker backend");
    }
    all
}
