//! The shim's figures in words.

use tickline_history::Span;
use tickline_netem::{Counters, Lateness};
pub(crate) use tickline_orchestrator::words::{count, percent, rate};

/// Says what happened to the traffic on some links. `unit` is "packets" or "messages". A fate is left out if
/// its count is zero.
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
    for (number, fate) in fates {
        if number > 0 {
            let share = percent(number as f64 / counters.packets.max(1) as f64);
            parts.push(format!("{} {fate} ({share})", count(number)));
        }
    }
    if counters.delivered == 0 {
        return parts.join(", ");
    }
    let min = Span(counters.delay_min_ns);
    let mean = Span(counters.delay_mean_ns as u64);
    let max = Span(counters.delay_max_ns);
    format!("{}; delay {min} to {max}, mean {mean}", parts.join(", "))
}

/// Says how late the shim delivered packets, and how many it dropped that the link model did not ask it to.
pub(crate) fn shim(lateness_ns: Lateness, dropped: u64) -> String {
    let p50 = Span(lateness_ns.p50);
    let p99 = Span(lateness_ns.p99);
    format!("late by p50 {p50}, p99 {p99}; dropped {} unasked", count(dropped))
}
