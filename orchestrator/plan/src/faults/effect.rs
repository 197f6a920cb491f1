//! Every kind of fault: how it is read, how a random one is drawn, and what it does.
//!
//! The rest of the planner calls the methods here, and never matches on a kind of fault itself.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tickline_node::control::NodeSettings;
use tickline_rng::Rng;

use crate::config::values::{NodeName, Percent, Protocol, SignedTime};
use crate::config::{
    BuiltInKind, Config, Either, FaultKind, FaultTable, HasLinkKeys, Problems, WorkloadKind, given_keys,
};
use crate::limits::DAY;
use crate::links::{ConditionsLayer, LinkSet, Traces};

/// The limit on the sum of all clock jumps. Clocks start at about 11 days, and must stay above zero.
const MAX_JUMPED_NS: u64 = 7 * DAY.0.as_nanos() as u64;
/// The keys that every kind of fault takes.
const SHARED_KEYS: &[&str] = &["at", "for", "kind"];
pub(super) const RESET_NEEDS_TCP: &str = "a reset acts on TCP connections, which only a program that does its own \
    networking has (cluster.protocol = \"none\"); use a partition";

/// What a fault hits. A run's record stores it, so its serialized form must not change.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FaultTarget {
    /// The node with this number.
    Node(u16),
    /// Some of the links between nodes.
    Links(LinkSet),
}

impl fmt::Display for FaultTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Node(node) => NodeName(*node).fmt(f),
            Self::Links(links) => links.fmt(f),
        }
    }
}

/// What a fault does to its target.
#[derive(Clone, Debug)]
pub enum FaultEffect {
    /// The links drop everything.
    Partition,
    /// The links have other conditions.
    Network(Box<ConditionsLayer>),
    /// The node is stopped with SIGSTOP.
    Pause,
    /// The node is killed with SIGKILL.
    Kill {
        /// Whether the node is started again when the fault ends.
        restart: bool,
    },
    /// The node's physical clock jumps, and jumps back if the fault ends before the load does.
    ClockJump {
        /// The size of the jump, which is negative for one into the past.
        by_ns: i64,
    },
    /// The node backdates its requests.
    Forge,
    /// Both ends of each TCP connection on the links get a reset.
    Reset,
}

/// The way in which a fault stops a node from running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Absence {
    /// The node keeps its memory, and continues when the fault ends.
    Paused,
    /// The node is killed, and started again when the fault ends.
    Restarted,
    /// The node is killed, and never comes back.
    Permanent,
}

/// What a fault does to the conditions of a link.
pub(crate) enum LinkChange<'a> {
    /// The link drops everything.
    Cut,
    /// The layer is applied over the link's other conditions.
    Apply(&'a ConditionsLayer),
}

impl FaultEffect {
    /// Returns how the target node is stopped from running, or `None` if it keeps running.
    pub fn absence(&self) -> Option<Absence> {
        match self {
            Self::Pause => Some(Absence::Paused),
            Self::Kill { restart: true } => Some(Absence::Restarted),
            Self::Kill { restart: false } => Some(Absence::Permanent),
            Self::Partition | Self::Network(_) | Self::ClockJump { .. } | Self::Forge | Self::Reset => None,
        }
    }

    /// Whether the fault resets the TCP connections on its links.
    pub(crate) fn resets_connections(&self) -> bool {
        match self {
            Self::Reset => true,
            Self::Partition
            | Self::Network(_)
            | Self::Pause
            | Self::Kill { .. }
            | Self::ClockJump { .. }
            | Self::Forge => false,
        }
    }

    /// Returns what happens to the conditions of the target links, or `None` if the fault changes none.
    pub(crate) fn link_change(&self) -> Option<LinkChange<'_>> {
        match self {
            Self::Partition => Some(LinkChange::Cut),
            Self::Network(layer) => Some(LinkChange::Apply(layer)),
            Self::Pause | Self::Kill { .. } | Self::ClockJump { .. } | Self::Forge | Self::Reset => None,
        }
    }

    /// Adds a fault to the settings of its target node, if the node applies that kind itself.
    pub(crate) fn add_to_node_settings(&self, during: Range<Duration>, settings: &mut NodeSettings) {
        match *self {
            Self::ClockJump { by_ns } => {
                settings.clocks.jumps.push((during.start, by_ns));
                if during.end < settings.duration {
                    settings.clocks.jumps.push((during.end, -by_ns));
                }
            }
            Self::Forge => settings.forging.push((during.start, during.end)),
            Self::Partition | Self::Network(_) | Self::Pause | Self::Kill { .. } | Self::Reset => {}
        }
    }

    /// Returns the text that follows the kind and the target in a fault's description.
    pub(crate) fn detail(&self) -> String {
        match self {
            Self::ClockJump { by_ns } => format!(" by {}", SignedTime(*by_ns)),
            Self::Partition
            | Self::Network(_)
            | Self::Pause
            | Self::Kill { .. }
            | Self::Forge
            | Self::Reset => String::new(),
        }
    }
}

/// What reading a fault needs to know of the rest of the config.
pub(crate) struct FaultContext<'a> {
    pub(super) nodes: u16,
    workload: Option<WorkloadKind>,
    /// Whether the nodes run a user's program.
    has_program: bool,
    /// Whether that program does its own networking, so that its packets have ports that the user knows.
    does_own_networking: bool,
    /// The folder of the config, for relative paths.
    folder: &'a Path,
    traces: &'a mut Traces,
    /// The sum of the sizes of the clock jumps that have been read so far.
    jumped_ns: u64,
}

impl<'a> FaultContext<'a> {
    /// The config's program and workload must already have been planned.
    pub(crate) fn new(config: &Config, nodes: u16, folder: &'a Path, traces: &'a mut Traces) -> Self {
        Self {
            nodes,
            workload: config.workload.kind,
            has_program: config.cluster.protocol.is_some(),
            does_own_networking: config.cluster.protocol == Some(Protocol::None),
            folder,
            traces,
            jumped_ns: 0,
        }
    }
}

/// Reads the keys of one `[[fault]]` table, other than its times.
pub(super) struct EffectReader<'a, 'c> {
    pub(super) table: &'a mut FaultTable,
    pub(super) kind: FaultKind,
    /// The path of the table, such as `fault.0`.
    pub(super) path: &'a str,
    pub(super) context: &'a mut FaultContext<'c>,
    pub(super) problems: &'a mut Problems,
}

impl EffectReader<'_, '_> {
    /// Returns what the fault hits and what it does. After a mistake, they only serve to let planning go on.
    pub(super) fn read(&mut self) -> (FaultTarget, FaultEffect) {
        match self.kind {
            FaultKind::Partition => (self.partitioned_links(), FaultEffect::Partition),
            FaultKind::Network => (FaultTarget::Links(self.links()), self.network_effect()),
            FaultKind::Pause => (self.target_node(), FaultEffect::Pause),
            FaultKind::Kill => {
                (self.target_node(), FaultEffect::Kill { restart: self.table.lasts.is_some() })
            }
            FaultKind::ClockJump => (self.target_node(), self.clock_jump_effect()),
            FaultKind::Forge => (self.target_node(), self.forge_effect()),
            FaultKind::Reset => (FaultTarget::Links(self.links()), self.reset_effect()),
        }
    }

    /// Reads the `port` key, if the table has it.
    pub(super) fn port(&mut self) -> Option<u16> {
        let port = self.table.port?;
        if !self.context.does_own_networking && self.problems.is_valid(self.path) {
            self.refuse(
                "port",
                "only a program that does its own networking has ports (cluster.protocol = \"none\"); remove it",
            );
        }
        Some(self.problems.check_count(&self.key_path("port"), port, 1..=u16::MAX.into()) as u16)
    }

    /// Refuses the keys that belong to other kinds of fault, or to another way of choosing the target.
    pub(super) fn refuse_other_keys(&mut self) {
        let kind = self.kind;
        let own_keys = self.own_keys();
        let link_keys = if kind.takes_link_keys() { given_keys(&self.table.link_keys()) } else { Vec::new() };
        for key in given_keys(self.table) {
            let is_allowed = SHARED_KEYS.contains(&key.as_str())
                || own_keys.contains(&key.as_str())
                || link_keys.contains(&key);
            if !is_allowed {
                let own_keys = own_keys.join(", ");
                self.refuse(
                    &key,
                    format!("it does not go with this {kind}, which takes {own_keys}; remove it"),
                );
            }
        }
    }

    /// Returns the keys that this table may have, besides [`SHARED_KEYS`] and the keys of a link.
    fn own_keys(&self) -> &'static [&'static str] {
        match self.kind {
            FaultKind::Partition if self.table.groups.is_some() => &["groups", "one_way", "port"],
            FaultKind::Partition if self.table.node.is_some() => &["node", "one_way", "port"],
            FaultKind::Network | FaultKind::Reset if self.table.node.is_some() => &["node", "port"],
            FaultKind::Partition | FaultKind::Network | FaultKind::Reset => &["from", "to", "both", "port"],
            FaultKind::ClockJump => &["node", "by"],
            FaultKind::Pause | FaultKind::Kill | FaultKind::Forge => &["node"],
        }
    }

    fn key_path(&self, key: &str) -> String {
        format!("{}.{key}", self.path)
    }

    fn refuse(&mut self, key: &str, message: impl fmt::Display) {
        self.problems.refuse(&self.key_path(key), message);
    }

    /// Reads the `node` key, if the table has it.
    fn named_node(&mut self) -> Option<u16> {
        let name = self.table.node?;
        Some(self.problems.check_node(&self.key_path("node"), name, self.context.nodes))
    }

    /// Reads the `node` key, which this kind of fault requires.
    fn target_node(&mut self) -> FaultTarget {
        let node = self.named_node();
        if node.is_none() {
            self.refuse("node", format!("a {} needs one, as in node = \"n0\"", self.kind));
        }
        FaultTarget::Node(node.unwrap_or(0))
    }

    /// Reads the links that `groups` selects, or else `node`, or else `from` and `to`.
    fn links(&mut self) -> LinkSet {
        let node = self.named_node();
        let table = &self.table;
        let one_way = table.one_way.unwrap_or(false);
        let nodes = self.context.nodes;
        if let Some(groups) = &table.groups {
            LinkSet::apart(groups, one_way, &self.key_path("groups"), nodes, self.problems)
        } else if node.is_some() {
            LinkSet::Between { from: node, to: None, both: !one_way }
        } else {
            LinkSet::between(table.from, table.to, table.both, &self.key_path(""), nodes, self.problems)
        }
    }

    fn partitioned_links(&mut self) -> FaultTarget {
        let links = self.links();
        let selects_every_link = matches!(links, LinkSet::Between { from: None, to: None, .. });
        if selects_every_link && self.problems.is_valid(self.path) {
            self.refuse("groups", "a partition needs `groups`, or a `node` to cut off, or `from` and `to`");
        }
        FaultTarget::Links(links)
    }

    fn network_effect(&mut self) -> FaultEffect {
        // A key that was refused has been removed, so the layer may be empty for that reason alone.
        let was_valid = self.problems.is_valid(self.path);
        let prefix = self.key_path("");
        let layer = ConditionsLayer::read(
            self.table,
            &prefix,
            self.context.folder,
            self.context.traces,
            self.problems,
        );
        if was_valid && layer.is_empty() {
            self.refuse(
                "kind",
                "this changes nothing; add a profile, a tc line, or keys such as delay and loss",
            );
        }
        FaultEffect::Network(Box::new(layer))
    }

    fn reset_effect(&mut self) -> FaultEffect {
        if !self.context.does_own_networking {
            self.refuse("kind", RESET_NEEDS_TCP);
        }
        if self.table.lasts.is_some() {
            self.refuse(
                "for",
                "a reset takes no time; remove it, or add a partition to keep the nodes apart",
            );
        }
        FaultEffect::Reset
    }

    fn clock_jump_effect(&mut self) -> FaultEffect {
        let by_ns = self.table.by.map_or(0, |by| by.0);
        if by_ns == 0 {
            self.refuse("by", "a clock-jump needs a distance, as in by = \"-50ms\"");
        }
        self.context.jumped_ns = self.context.jumped_ns.saturating_add(by_ns.unsigned_abs());
        if self.context.jumped_ns > MAX_JUMPED_NS {
            self.refuse("by", "the jumps add up to more than the limit of 7 days");
        }
        self.refuse_for_programs();
        FaultEffect::ClockJump { by_ns }
    }

    fn forge_effect(&mut self) -> FaultEffect {
        if let Some(WorkloadKind::BuiltIn(workload)) = self.context.workload
            && !has_timestamped_requests(workload)
        {
            self.refuse("kind", format!("the {workload} workload makes no requests to backdate"));
        }
        self.refuse_for_programs();
        FaultEffect::Forge
    }

    /// Refuses a fault that only the built-in node can apply.
    fn refuse_for_programs(&mut self) {
        if self.context.has_program {
            let kind = self.kind;
            self.refuse(
                "kind",
                format!(
                    "a {kind} acts on the built-in node's clocks, which a program of your own does not read"
                ),
            );
        }
    }
}

fn has_timestamped_requests(workload: BuiltInKind) -> bool {
    match workload {
        BuiltInKind::Mutex | BuiltInKind::Kv | BuiltInKind::Anomaly | BuiltInKind::Deadlock => true,
        BuiltInKind::ClockSync | BuiltInKind::Bank | BuiltInKind::Termination => false,
    }
}

impl FaultKind {
    /// Whether the fault's table may have the keys of a link, such as `delay`.
    fn takes_link_keys(self) -> bool {
        match self {
            Self::Network => true,
            Self::Partition | Self::Pause | Self::Kill | Self::ClockJump | Self::Forge | Self::Reset => false,
        }
    }

    /// Whether the fault happens at one moment, and so takes no `for`.
    pub(super) fn is_instant(self) -> bool {
        match self {
            Self::Reset => true,
            Self::Partition | Self::Network | Self::Pause | Self::Kill | Self::ClockJump | Self::Forge => {
                false
            }
        }
    }

    /// Whether the fault hits links, which a cluster of one node does not have.
    pub(crate) fn hits_links(self) -> bool {
        match self {
            Self::Partition | Self::Network | Self::Reset => true,
            Self::Pause | Self::Kill | Self::ClockJump | Self::Forge => false,
        }
    }

    /// Whether the fault stops its node from running. Two such faults on one node must not overlap.
    pub(super) fn stops_node(self) -> bool {
        match self {
            Self::Pause | Self::Kill => true,
            Self::Partition | Self::Network | Self::ClockJump | Self::Forge | Self::Reset => false,
        }
    }

    /// Draws the keys of a random fault of this kind, other than its times. `node` has already been drawn.
    pub(super) fn draw(self, node: NodeName, nodes: u16, rng: &mut Rng) -> FaultTable {
        let on_node = FaultTable { node: Some(node), ..FaultTable::default() };
        match self {
            Self::Pause | Self::Kill | Self::Forge | Self::Reset => on_node,
            Self::ClockJump => {
                let sign = if rng.below(2) == 0 { -1 } else { 1 };
                let size_ms = 1 + rng.below(500) as i64;
                FaultTable { by: Some(SignedTime(sign * size_ms * 1_000_000)), ..on_node }
            }
            Self::Network => {
                let loss_percent = 5 + rng.below(26);
                let loss = format!("{loss_percent}%").parse().ok();
                FaultTable { loss: loss.map(|share| Either::Text(Percent(share))), ..on_node }
            }
            Self::Partition => draw_partition(nodes, rng),
        }
    }
}

/// Splits the nodes in two at random.
///
/// A third of the partitions are one way. Another third have a bridge, which is a node that belongs to both groups,
/// unless the first group has only one node.
fn draw_partition(nodes: u16, rng: &mut Rng) -> FaultTable {
    let mut shuffled: Vec<NodeName> = (0..nodes).map(NodeName).collect();
    for last in 1..shuffled.len() {
        let other = rng.below(last as u64 + 1) as usize;
        shuffled.swap(last, other);
    }
    let first_group_end = 1 + rng.below(u64::from(nodes) - 1) as usize;
    let variant = rng.below(3);
    let has_bridge = variant == 0 && first_group_end > 1;
    let one_way = if variant == 1 { Some(true) } else { None };
    let second_group_start = if has_bridge { first_group_end - 1 } else { first_group_end };
    let mut groups = vec![shuffled[..first_group_end].to_vec(), shuffled[second_group_start..].to_vec()];
    for group in &mut groups {
        group.sort_unstable_by_key(|node| node.0);
    }
    FaultTable { groups: Some(groups), one_way, ..FaultTable::default() }
}
