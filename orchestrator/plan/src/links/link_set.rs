//! Which links a table or a fault is about.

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
            group
                .iter()
                .for_each(|node| groups_of[usize::from(problems.check_node(path, *node, nodes))].push(index));
        }
        groups_of.iter_mut().for_each(Vec::dedup);
        if let Some(node) =
            groups_of.iter().position(Vec::is_empty).filter(|_| problems.is_valid("cluster.nodes"))
        {
            problems.refuse(
                path,
                format_args!("n{node} is in no group; put it in one, or in two to make it a bridge"),
            );
        }
        Self::Apart { groups_of, one_way }
    }

    /// Whether the set makes sense in a cluster of this size. One that was read from a file may not.
    pub(crate) fn is_valid_for(&self, nodes: u16) -> bool {
        match self {
            Self::Between { from, to, .. } => from.iter().chain(to).all(|node| *node < nodes),
            Self::Apart { groups_of, .. } => {
                groups_of.len() == usize::from(nodes)
                    && groups_of.iter().flatten().all(|group| *group < max_groups(nodes))
            }
        }
    }

    pub(crate) fn contains(&self, sender: u16, receiver: u16) -> bool {
        match self {
            _ if sender == receiver => false,
            Self::Between { from, to, both } => {
                let leads = |a, b| from.is_none_or(|from| from == a) && to.is_none_or(|to| to == b);
                leads(sender, receiver) || (*both && leads(receiver, sender))
            }
            Self::Apart { groups_of, one_way } => {
                let ours = &groups_of[usize::from(sender)];
                let theirs = &groups_of[usize::from(receiver)];
                !ours.iter().any(|group| theirs.contains(group)) && (!one_way || ours < theirs)
            }
        }
    }
}

impl fmt::Display for LinkSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Between { from: None, to: None, .. } => f.write_str("all links"),
            Self::Between { from, to, both } => {
                let end = |end: &Option<u16>| end.map_or("all".to_owned(), |node| NodeName(node).to_string());
                write!(f, "{} {} {}", end(from), if *both { "<->" } else { "->" }, end(to))
            }
            Self::Apart { groups_of, one_way } => {
                let count = groups_of.iter().flatten().max().map_or(0, |last| last + 1);
                let members = |group| {
                    let nodes = (0..).zip(groups_of).filter(|(_, groups)| groups.contains(&group));
                    nodes.map(|(node, _)| NodeName(node).to_string()).collect::<Vec<_>>().join(" ")
                };
                f.write_str(&(0..count).map(members).collect::<Vec<_>>().join(if *one_way {
                    " -> "
                } else {
                    " | "
                }))
            }
        }
    }
}
