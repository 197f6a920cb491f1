//! Draws a schedule of faults from the seed, and writes it out as ordinary `[[fault]]` tables.

use tickline_rng::Rng;

use super::effect::RESET_NEEDS_TCP;
use crate::config::values::{NodeName, Protocol, Time};
use crate::config::{Config, FaultKind, FaultTable, Problems, RandomFaultsTable};
use crate::limits::{DAY, MAX_FAULTS};

/// How the load is divided among the random faults, and how long each may last.
struct FaultTiming {
    parts: u64,
    part_ms: u64,
    shortest_ms: u64,
    longest_ms: u64,
}

/// Replaces `[random_faults]` with one fault in each equal part of the load, so that none overlap.
pub(crate) fn expand_random_faults(config: &mut Config, nodes: u16, seed: u64, problems: &mut Problems) {
    let Some(table) = config.random_faults.take() else { return };
    let timing = read_timing(&table, config.duration, problems);
    let mut kinds = table.kinds;
    kinds.retain(|kind| nodes > 1 || !kind.hits_links());
    if kinds.is_empty() {
        problems.refuse("random_faults.kinds", "it names no fault that this cluster can have");
    }
    if kinds.contains(&FaultKind::Reset) && config.cluster.protocol != Some(Protocol::None) {
        problems.refuse("random_faults.kinds", RESET_NEEDS_TCP);
    }
    if !problems.is_empty() {
        return;
    }
    // A random fault could overlap a pause or a kill that the config already has, so it avoids those nodes.
    let mut free_nodes: Vec<NodeName> = (0..nodes).map(NodeName).collect();
    free_nodes.retain(|node| !is_ever_stopped(*node, &config.fault));
    if free_nodes.is_empty() {
        problems.refuse("random_faults", "every node has a pause or a kill already; leave one free");
        return;
    }
    // The order of these draws is part of what a seed means, and must never change.
    let mut rng = Rng::new(seed, "faults", 0);
    let FaultTiming { parts, part_ms, shortest_ms, longest_ms } = timing;
    for part in 0..parts {
        let lasts_ms = shortest_ms + rng.below(longest_ms.min(part_ms) - shortest_ms + 1);
        let at_ms = part * part_ms + rng.below(part_ms - lasts_ms + 1);
        let kind = pick(&mut rng, &kinds);
        let node = pick(&mut rng, &free_nodes);
        config.fault.push(FaultTable {
            at: Some(Time::ms(at_ms)),
            lasts: if kind.is_instant() { None } else { Some(Time::ms(lasts_ms)) },
            kind: Some(kind),
            ..kind.draw(node, nodes, &mut rng)
        });
    }
}

fn read_timing(table: &RandomFaultsTable, duration: Time, problems: &mut Problems) -> FaultTiming {
    let parts = u64::from(problems.check_count("random_faults.count", table.count, 1..=MAX_FAULTS));
    let shortest = problems.check_time("random_faults.shortest", table.shortest, Time::ms(1)..=DAY);
    let longest = problems.check_time("random_faults.longest", table.longest, Time(shortest)..=DAY);
    let timing = FaultTiming {
        parts,
        part_ms: duration.0.as_millis() as u64 / parts,
        shortest_ms: shortest.as_millis() as u64,
        longest_ms: longest.as_millis() as u64,
    };
    if timing.part_ms < timing.shortest_ms && problems.is_valid("duration") {
        let message = format!(
            "{parts} faults of {} do not fit in {duration}; lower it, or raise `duration`",
            table.shortest
        );
        problems.refuse("random_faults.count", message);
    }
    timing
}

fn is_ever_stopped(node: NodeName, faults: &[FaultTable]) -> bool {
    faults.iter().any(|fault| fault.node == Some(node) && fault.kind.is_some_and(FaultKind::stops_node))
}

fn pick<T: Copy>(rng: &mut Rng, from: &[T]) -> T {
    from[rng.below(from.len() as u64) as usize]
}
