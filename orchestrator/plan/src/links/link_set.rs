//! The links that a table or a fault selects.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::config::Problems;
use crate::config::values::NodeName;

/// A set of directed links. A run's record stores it, so its serialized form must not change.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LinkSet {
    /// The links from one end to another.
    Between {
        /// The sender, or every node if absent.
        from: Option<u16>,
        /// The receiver, or every node if absent.
        to: Option<u16>,
        /// Whether the links in the opposite direction are included.
        both: bool,
    },
    /// The links between nodes that share no group.
    Apart {
        /// For each node, the numbers of its groups in ascending order.
        groups_of: Vec<Vec<usize>>,
        /// Whether only the links from earlier groups to later ones are included.
        one_way: bool,
    },
}

/// A partition may have two groups for each node.
fn max_groups(nodes: u16) -> usize {
    usize::from(nodes).max(2) * 2
}

impl LinkSet {
    /// Reads the keys `from`, `to` and `both`. `prefix` is the path of their table, with a final dot.
    pub(crate) fn between(
        from: Option<NodeName>,
        to: Option<NodeName>,
        both: Option<bool>,
        prefix: &str,
        nodes: u16,
        problems: &mut Problems,
    ) -> Self {
        if from.is_some() && from == to {
            problems.refuse(&format!("{prefix}to"), "a node has no link to itself; name another");
        }
        let from = from.map(|node| problems.check_node(&format!("{prefix}from"), node, nodes));
        let to = to.map(|node| problems.check_node(&format!("{prefix}to"), node, nodes));
        Self::Between { from, to, both: both.unwrap_or(false) }
    }

    /// Reads the groups of nodes in the key at `path`.
    pub(crate) fn apart(
        groups: &[Vec<NodeName>],
        one_way: bool,
        path: &str,
        nodes: u16,
        problems: &mut Problems,
    ) -> Self {
        let mut groups_of = vec![Vec::new(); nodes.into()];
        if !(2..=max_groups(nodes)).contains(&groups.len()) {
            problems.refuse(path, "a partition needs two groups or more, and at most two for each node");
            return Self::Apart { groups_of, one_way };
        }
        for (index, group) in groups.iter().enumerate() {
            for name in group {
                let node = problems.check_node(path, *name, nodes);
                groups_of[usize::from(node)].push(index);
            }
        }
        // A group may list the same node twice.
        for node_groups in &mut groups_of {
            node_groups.dedup();
        }
        if let Some(node) = groups_of.iter().position(Vec::is_empty)
            && problems.is_valid("cluster.nodes")
        {
            problems.refuse(
                path,
                format_args!("n{node} is in no group; put it in one, or in two to make it a bridge"),
            );
        }
        Self::Apart { groups_of, one_way }
    }

    /// Whether the set makes sense in a cluster of this size. A set that was read from a run's record may not.
    pub(crate) fn is_valid_for(&self, nodes: u16) -> bool {
        match self {
            Self::Between { from, to, .. } => {
                from.is_none_or(|node| node < nodes) && to.is_none_or(|node| node < nodes)
            }
            Self::Apart { groups_of, .. } => {
                groups_of.len() == usize::from(nodes)
                    && groups_of.iter().flatten().all(|group| *group < max_groups(nodes))
            }
        }
    }

    /// Whether the set has the link from `sender` to `receiver`.
    pub(crate) fn contains(&self, sender: u16, receiver: u16) -> bool {
        if sender == receiver {
            return false;
        }
        match self {
            Self::Between { from, to, both } => {
                let is_forward = selects(*from, sender) && selects(*to, receiver);
                let is_backward = selects(*from, receiver) && selects(*to, sender);
                is_forward || (*both && is_backward)
            }
            Self::Apart { groups_of, one_way } => {
                let sender_groups = &groups_of[usize::from(sender)];
                let receiver_groups = &groups_of[usize::from(receiver)];
                let share_a_group = sender_groups.iter().any(|group| receiver_groups.contains(group));
                // Both lists are sorted, so this compares the first group of each node.
                let sender_is_earlier = sender_groups < receiver_groups;
                !share_a_group && (!one_way || sender_is_earlier)
            }
        }
    }
}

/// Whether one end of a [`LinkSet::Between`] includes this node.
fn selects(end: Option<u16>, node: u16) -> bool {
    end.is_none_or(|selected| selected == node)
}

impl fmt::Display for LinkSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Between { from: None, to: None, .. } => f.write_str("all links"),
            Self::Between { from, to, both } => {
                let arrow = if *both { "<->" } else { "->" };
                write!(f, "{} {arrow} {}", describe_end(*from), describe_end(*to))
            }
            Self::Apart { groups_of, one_way } => {
                let count = groups_of.iter().flatten().max().map_or(0, |last| last + 1);
                let groups: Vec<String> = (0..count).map(|group| describe_group(group, groups_of)).collect();
                let separator = if *one_way { " -> " } else { " | " };
                f.write_str(&groups.join(separator))
            }
        }
    }
}

fn describe_end(end: Option<u16>) -> String {
    match end {
        Some(node) => NodeName(node).to_string(),
        None => "all".to_owned(),
    }
}

/// Returns the names of a group's members, with spaces between them.
fn describe_group(group: usize, groups_of: &[Vec<usize>]) -> String {
    let mut members = Vec::new();
    for (node, node_groups) in (0..).zip(groups_of) {
        if node_groups.contains(&group) {
            members.push(NodeName(node).to_string());
        }
    }
    members.join(" ")
}
