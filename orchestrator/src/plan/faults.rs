//! The fault timeline.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use super::DAY;
use super::layer::{Layer, Traces};
use super::selection::Selection;
use crate::config::values::{FaultKind, Node, Shift, Time, WorkloadKind};
use crate::config::{self, Config, HasLinkKeys, Problems, given_keys};

pub(super) const MOST_FAULTS: u32 = 1000;
/// Faults times links, each of which may add two phases.
const MOST_LINK_FAULTS: usize = 500_000;
/// Clocks start at about 11 days, and must stay above zero.
const MOST_JUMPED_NS: u64 = 7 * DAY.0.as_nanos() as u64;

#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub(crate) kind: FaultKind,
    pub(crate) at: Duration,
    /// No later than the end of the load.
    pub(crate) until: Duration,
    pub(crate) effect: Effect,
}

#[derive(Clone, Debug)]
pub(crate) enum Effect {
    Partition(Selection),
    Network(Selection, Box<Layer>),
    Pause { node: u16 },
    Kill { node: u16, restart: bool },
    ClockJump { node: u16, by_ns: i64 },
    Forge { node: u16 },
}

impl Fault {
    pub(crate) fn touches(&self, from: u16, to: u16) -> bool {
        matches!(&self.effect, Effect::Partition(links) | Effect::Network(links, _) if links.has(from, to))
    }

    /// The node that this fault takes away, and until when.
    fn absence(&self) -> Option<(u16, Duration)> {
        match self.effect {
            Effect::Pause { node } | Effect::Kill { node, restart: true } => Some((node, self.until)),
            Effect::Kill { node, restart: false } => Some((node, Duration::MAX)),
            _ => None,
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.effect {
            Effect::Partition(ref links) | Effect::Network(ref links, _) => {
                write!(f, "{} {links}", self.kind)
            }
            Effect::ClockJump { node, by_ns } => {
                write!(f, "{} {} by {}", self.kind, Node(node), Shift(by_ns))
            }
            Effect::Pause { node } | Effect::Kill { node, .. } | Effect::Forge { node } => {
                write!(f, "{} {}", self.kind, Node(node))
            }
        }
    }
}

/// When nothing is refused, there is one fault for each table, in the same order.
pub(super) fn plan(
    config: &mut Config,
    nodes: u16,
    folder: &Path,
    traces: &mut Traces,
    problems: &mut Problems,
) -> Vec<Fault> {
    let most = (MOST_FAULTS as usize).min(MOST_LINK_FAULTS / usize::from(nodes).pow(2));
    if config.fault.len() > most {
        problems.refuse(
            "fault",
            format_args!("there are {}, and the limit for {nodes} nodes is {most}", config.fault.len()),
        );
        return Vec::new();
    }
    let (mut faults, mut jumped_ns) = (Vec::<Fault>::new(), 0u64);
    for (index, table) in config.fault.iter_mut().enumerate() {
        let prefix = format!("fault.{index}.");
        let key = |key: &str| format!("{prefix}{key}");
        let Some(kind) = table.kind else {
            problems.refuse(&key("kind"), format_args!("it is missing; use one of {}", FaultKind::choices()));
            continue;
        };
        refuse_foreign_keys(table, kind, &prefix, problems);
        let at = table.at.get_or_insert(Time::ms(0)).0;
        let end = config.duration.0;
        if at >= end && problems.is_sound("duration") {
            problems.refuse(
                &key("at"),
                format_args!(
                    "the load ends at {}, so this would never happen; raise `duration`",
                    config.duration
                ),
            );
        }
        let lasts = table.lasts.map(|lasts| problems.time(&key("for"), lasts, Time::ms(1)..=DAY));
        let until = lasts.map_or(end, |lasts| at.saturating_add(lasts));
        if until > end {
            problems.remark(format!(
                "the {kind} at {} is ended early, when the load ends at {}",
                Time(at),
                config.duration
            ));
        }
        let effect = read_effect(table, kind, &prefix, nodes, folder, traces, problems);
        let fault = Fault { kind, at: at.min(end), until: until.min(end), effect };
        if let Effect::ClockJump { by_ns, .. } = fault.effect {
            jumped_ns = jumped_ns.saturating_add(by_ns.unsigned_abs());
            if jumped_ns > MOST_JUMPED_NS {
                problems.refuse(&key("by"), "the jumps add up to more than the limit of 7 days");
            }
        }
        let has_claims = |workload| {
            !matches!(workload, WorkloadKind::ClockSync | WorkloadKind::Bank | WorkloadKind::Termination)
        };
        if let Some(workload) =
            config.workload.kind.filter(|workload| kind == FaultKind::Forge && !has_claims(*workload))
        {
            problems
                .refuse(&key("kind"), format_args!("the {workload} workload makes no requests to backdate"));
        }
        if config.cluster.protocol.is_some() && matches!(kind, FaultKind::Forge | FaultKind::ClockJump) {
            problems.refuse(
                &key("kind"),
                format_args!(
                    "a {kind} acts on the built-in node's clocks, which a program of your own does not read"
                ),
            );
        }
        if let Some(other) =
            faults.iter().find(|other| overlap(other, &fault)).filter(|_| problems.is_empty())
        {
            problems.refuse(
                &key("at"),
                format_args!("this overlaps \"{other}\" at {}; move one of them", Time(other.at)),
            );
        }
        faults.push(fault);
    }
    faults
}

fn overlap(one: &Fault, other: &Fault) -> bool {
    match (one.absence(), other.absence()) {
        (Some((node, until)), Some((other_node, other_until))) => {
            node == other_node && one.at < other_until && other.at < until
        }
        _ => false,
    }
}

fn refuse_foreign_keys(table: &config::Fault, kind: FaultKind, prefix: &str, problems: &mut Problems) {
    let own: &[&str] = match kind {
        FaultKind::Partition if table.groups.is_some() => &["groups", "one_way"],
        FaultKind::Partition if table.node.is_some() => &["node", "one_way"],
        FaultKind::Network if table.node.is_some() => &["node"],
        FaultKind::Partition | FaultKind::Network => &["from", "to", "both"],
        FaultKind::ClockJump => &["node", "by"],
        FaultKind::Pause | FaultKind::Kill | FaultKind::Forge => &["node"],
    };
    let link_keys = if kind == FaultKind::Network { given_keys(&table.link_keys()) } else { Vec::new() };
    for key in given_keys(table) {
        if !["at", "for", "kind"].iter().chain(own).any(|known| *known == key) && !link_keys.contains(&key) {
            let message =
                format!("it does not go with this {kind}, which takes {}; remove it", own.join(", "));
            problems.refuse(&format!("{prefix}{key}"), message);
        }
    }
}

fn read_effect(
    table: &mut config::Fault,
    kind: FaultKind,
    prefix: &str,
    nodes: u16,
    folder: &Path,
    traces: &mut Traces,
    problems: &mut Problems,
) -> Effect {
    let key = |key: &str| format!("{prefix}{key}");
    let named = table.node.map(|node| problems.node(&key("node"), node, nodes));
    let one_way = table.one_way.unwrap_or(false);
    let links = match (&table.groups, named) {
        (Some(groups), _) => Selection::apart(groups, one_way, &key("groups"), nodes, problems),
        (None, Some(node)) => Selection::Between { from: Some(node), to: None, both: !one_way },
        (None, None) => Selection::between(table.from, table.to, table.both, prefix, nodes, problems),
    };
    if named.is_none() && !matches!(kind, FaultKind::Partition | FaultKind::Network) {
        problems.refuse(&key("node"), format_args!("a {kind} needs one, as in node = \"n0\""));
    }
    let node = named.unwrap_or(0);
    let is_whole = problems.is_sound(prefix.trim_end_matches('.'));
    match kind {
        FaultKind::Partition => {
            if is_whole && matches!(links, Selection::Between { from: None, to: None, .. }) {
                problems.refuse(
                    &key("groups"),
                    "a partition needs `groups`, or a `node` to cut off, or `from` and `to`",
                );
            }
            Effect::Partition(links)
        }
        FaultKind::Network => {
            let layer = Layer::read(table, prefix, folder, traces, problems);
            if is_whole && layer.is_empty() {
                problems.refuse(
                    &key("kind"),
                    "this changes nothing; add a profile, a tc line, or keys such as delay and loss",
                );
            }
            Effect::Network(links, Box::new(layer))
        }
        FaultKind::Pause => Effect::Pause { node },
        FaultKind::Kill => Effect::Kill { node, restart: table.lasts.is_some() },
        FaultKind::Forge => Effect::Forge { node },
        FaultKind::ClockJump => {
            let by_ns = table.by.map_or(0, |by| by.0);
            if by_ns == 0 {
                problems.refuse(&key("by"), "a clock-jump needs a distance, as in by = \"-50ms\"");
            }
            Effect::ClockJump { node, by_ns }
        }
    }
}
