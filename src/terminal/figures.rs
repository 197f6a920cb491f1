//! The shim's figures in words.

use tickline_history::Span;
use tickline_netem::{Counters, Lateness};
pub(crate) use tickline_orchestrator::words::{count, percent, rate};

/// What became of some packets or messages, as `unit` says. Fates that none met are left out.
pub(crate) fn traffic(counters: &Counters, unit: &str) -> String {
    let fates = [
        (counters.lost, "lost"),
        (counters.partitioned, "cut off"),
        (counters.queue_full, "dropped by a full queue"),
        (counters.too_big, "over the MTU"),
        (counters.node_down, "for a node that was down"),
        (counters.reordered, "reordered"),
        (counters.duplicated, "duplicated"),
        (counters.corrupted, "corrupted"),
        (counters.marked, "marked"),
    ];
    let mut parts = vec![
        format!("{} {unit}", count(counters.packets)),
        format!("{} delivered", count(counters.delivered)),
    ];
    for (number, fate) in fates.into_iter().filter(|(number, _)| *number > 0) {
        parts.push(format!(
            "{} {fate} ({})",
            count(number),
            percent(number as f64 / counters.packets.max(1) as f64)
        ));
    }
    if counters.delivered == 0 {
        return parts.join(", ");
    }
    let [least, mean, most] =
        [counters.delay_min_ns, counters.delay_mean_ns as u64, counters.delay_max_ns].map(Span);
    format!("{}; delay {least} to {most}, mean {mean}", parts.join(", "))
}

pub(crate) fn shim(lateness_ns: Lateness, dropped: u64) -> String {
    let [p50, p99] = [lateness_ns.p50, lateness_ns.p99].map(Span);
    format!("late by p50 {p50}, p99 {p99}; dropped {} unasked", count(dropped))
}
