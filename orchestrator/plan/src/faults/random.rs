//! A seeded schedule, written out as plain faults.

use std::time::Duration;

use tickline_rng::Rng;

use crate::config::values::{NodeName, Time};
use crate::config::{Config, FaultKind, FaultTable, Problems};
use crate::limits::{DAY, MAX_FAULTS};

/// Replaces `[random_faults]` with one fault in each equal part of the load, so that none overlap.
pub(crate) fn expand_random_faults(config: &mut Config, nodes: u16, seed: u64, problems: &mut Problems) {
    let Some(settings) = config.random_faults.take() else { return };
    let count = u64::from(problems.check_count("random_faults.count", settings.count, 1..=MAX_FAULTS));
    let ms = |time: Duration| time.as_millis() as u64;
    let shortest = problems.check_time("random_faults.shortest", settings.shortest, Time::ms(1)..=DAY);
    let longest = problems.check_time("random_faults.longest", settings.longest, Time(shortest)..=DAY);
    let part_ms = ms(config.duration.0) / count;
    if part_ms < ms(shortest) && problems.is_valid("duration") {
        let message = format!(
            "{count} faults of {} do not fit in {}; lower it, or raise `duration`",
            settings.shortest, config.duration
        );
        problems.refuse("random_faults.count", message);
    }

    let kinds: Vec<_> = settings.kinds.into_iter().filter(|kind| nodes > 1 || !kind.hits_links()).collect();
    if kinds.is_empty() {
        problems.refuse("random_faults.kinds", "it names no fault that this cluster can have");
    }
    if !problems.is_empty() {
        return;
    }
    // A random fault could overlap a pause or a kill that the config already has, so it avoids those nodes.
    let is_busy = |node: &NodeName| {
        config
            .fault
            .iter()
            .any(|fault| fault.node == Some(*node) && fault.kind.is_some_and(FaultKind::stops_node))
    };
    let free: Vec<NodeName> = (0..nodes).map(NodeName).filter(|node| !is_busy(node)).collect();
    if free.is_empty() {
        return problems.refuse("random_faults", "every node has a pause or a kill already; leave one free");
    }
    let mut rng = Rng::new(seed, "faults", 0);
    for part in 0..count {
        let lasts_ms = ms(shortest) + rng.below(ms(longest).min(part_ms) - ms(shortest) + 1);
        let at_ms = part * part_ms + rng.below(part_ms - lasts_ms + 1);
        let kind = pick(&mut rng, &kinds);
        let node = pick(&mut rng, &free);
        let fault = FaultTable {
            at: Some(Time::ms(at_ms)),
            lasts: Some(Time::ms(lasts_ms)),
            kind: Some(kind),
            ..kind.draw(node, nodes, &mut rng)
        };
        config.fault.push(fault);
    }
}

fn pick<T: Copy>(rng: &mut Rng, from: &[T]) -> T {
    from[rng.below(from.len() as u64) as usize]
}
