//! Which links a table or a fault is about.

use std::fmt;

use crate::config::Problems;
use crate::config::values::Node;

#[derive(Clone, Debug)]
pub(crate) enum Selection {
    /// An end that is absent stands for every node.
    Between { from: Option<u16>, to: Option<u16>, both: bool },
    /// Pairs that share no group. Each node has the ascending numbers of its groups.
    Apart { groups_of: Vec<Vec<usize>>, one_way: bool },
}

impl Selection {
    pub(super) fn between(
        from: Option<Node>,
        to: Option<Node>,
        both: Option<bool>,
        prefix: &str,
        nodes: u16,
        problems: &mut Problems,
    ) -> Self {
        if from.is_some() && from == to {
            problems.refuse(&format!("{prefix}to"), "a node has no link to itself; name another");
        }
        let from = from.map(|node| problems.node(&format!("{prefix}from"), node, nodes));
        let to = to.map(|node| problems.node(&format!("{prefix}to"), node, nodes));
        Self::Between { from, to, both: both.unwrap_or(false) }
    }

    pub(super) fn apart(
        groups: &[Vec<Node>],
        one_way: bool,
        path: &str,
        nodes: u16,
        problems: &mut Problems,
    ) -> Self {
        let mut groups_of = vec![Vec::new(); nodes.into()];
        if !(2..=usize::from(nodes).max(2) * 2).contains(&groups.len()) {
            problems.refuse(path, "a partition needs two groups or more, and at most two for each node");
            return Self::Apart { groups_of, one_way };
        }
        for (index, group) in groups.iter().enumerate() {
            group
                .iter()
                .for_each(|node| groups_of[usize::from(problems.node(path, *node, nodes))].push(index));
        }
        groups_of.iter_mut().for_each(Vec::dedup);
        if let Some(node) =
            groups_of.iter().position(Vec::is_empty).filter(|_| problems.is_sound("cluster.nodes"))
        {
            problems.refuse(
                path,
                format_args!("n{node} is in no group; put it in one, or in two to make it a bridge"),
            );
        }
        Self::Apart { groups_of, one_way }
    }

    pub(crate) fn has(&self, sender: u16, receiver: u16) -> bool {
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

impl fmt::Display for Selection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Between { from: None, to: None, .. } => f.write_str("all links"),
            Self::Between { from, to, both } => {
                let end = |end: &Option<u16>| end.map_or("all".to_owned(), |node| Node(node).to_string());
                write!(f, "{} {} {}", end(from), if *both { "<->" } else { "->" }, end(to))
            }
            Self::Apart { groups_of, one_way } => {
                let count = groups_of.iter().flatten().max().map_or(0, |last| last + 1);
                let members = |group| {
                    let nodes = (0..).zip(groups_of).filter(|(_, groups)| groups.contains(&group));
                    nodes.map(|(node, _)| Node(node).to_string()).collect::<Vec<_>>().join(" ")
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
