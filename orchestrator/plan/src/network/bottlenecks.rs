//! The uplink and the downlink that all the links of a node share.

use tickline_netem::{Bottleneck, Conditions};

use crate::config::values::{BackendKind, NodeName, Rate};
use crate::config::{BottleneckTable, Config, Problems};

/// What one `[[network.node]]` table gives its node.
#[derive(Clone, Copy, Default)]
pub(super) struct NodeBottlenecks {
    pub(super) up: Option<Bottleneck>,
    pub(super) down: Option<Bottleneck>,
}

/// Reads the `[[network.node]]` tables, and returns the bottlenecks of each node.
pub(super) fn plan_bottlenecks(config: &Config, nodes: u16, problems: &mut Problems) -> Vec<NodeBottlenecks> {
    // Each machine of a Swarm has its own shim for the packets that its nodes send. Messages all cross one shim.
    let has_several_shims = config.cluster.backend == BackendKind::Swarm && config.cluster.protocol.is_none();
    let mut by_node = vec![None; nodes.into()];
    for (index, table) in config.network.node.iter().enumerate() {
        let path = format!("network.node.{index}");
        let name_path = format!("{path}.name");
        let Some(name) = table.name else {
            problems.refuse(&name_path, "it is missing; name a node, as in name = \"n0\"");
            continue;
        };
        let node = problems.check_node(&name_path, name, nodes);
        let bottlenecks = read_table(table, node, &path, problems);
        if has_several_shims && bottlenecks.down.is_some() {
            problems.refuse(
                &format!("{path}.down"),
                "the machines of a Swarm cannot share one downlink; remove it, or use the docker backend",
            );
        }
        if node == name.0 && by_node[usize::from(node)].replace(bottlenecks).is_some() {
            problems.refuse(&name_path, format_args!("{} has two tables; join them", NodeName(node)));
        }
    }
    by_node.into_iter().map(Option::unwrap_or_default).collect()
}

fn read_table(table: &BottleneckTable, node: u16, path: &str, problems: &mut Problems) -> NodeBottlenecks {
    if table.up.is_none() && table.down.is_none() && problems.is_valid(path) {
        problems
            .refuse(&format!("{path}.up"), "this limits nothing; add `up` or `down`, as in up = \"10Mbit\"");
    }
    let queue = table.queue.unwrap_or(Conditions::default().queue);
    if queue == 0 {
        problems.refuse(&format!("{path}.queue"), "must be at least 1");
    }
    let mut read = |key: &str, rate: Option<Rate>, id: u32| {
        let rate = rate?.0?;
        if rate == 0 {
            problems.refuse(
                &format!("{path}.{key}"),
                "must be more than zero; to stop all packets, use a partition",
            );
        }
        Some(Bottleneck::new(id, rate, queue))
    };
    let first_id = u32::from(node) * 2;
    NodeBottlenecks { up: read("up", table.up, first_id), down: read("down", table.down, first_id + 1) }
}
