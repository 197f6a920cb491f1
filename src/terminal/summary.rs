//! A summary, short enough to read.

use std::path::Path;

use tickline_history::Span;
use tickline_orchestrator::Summary;
use tickline_orchestrator::summary::{Clocks, Fault, Machine, Operations};

use super::figures::{self, count, percent};
use super::{check, harmless, verdict_line, wrapped};

/// Of stalls, faults and the like. The summary's file has them all.
const MAX_ROWS: usize = 8;
/// Shares of fewer ties would say nothing.
const MIN_TIES: u64 = 20;

pub(super) fn describe(summary: &Summary, directory: &Path) -> String {
    let nodes = if summary.nodes == 1 { "node" } else { "nodes" };
    let name = harmless(&summary.name);
    let load = if summary.load_ns == 0 {
        ", which never began".into()
    } else {
        format!(" for {}", Span(summary.load_ns))
    };
    let mut text = format!("{name}: {} on {} {nodes}{load}\n\n", summary.workload, summary.nodes);
    text.extend(summary.checks.iter().map(|judged| check(&judged.check, judged.role)));
    let sections = [
        ("operations", if summary.workload == "none" { Vec::new() } else { operations(&summary.operations) }),
        ("messages", messages(summary)),
        ("stalls", stalls(&summary.operations)),
        ("clocks", if summary.has_clocks() { clocks(&summary.clocks) } else { Vec::new() }),
        ("network", network(summary)),
        ("machines", summary.machines.iter().filter(|_| summary.machines.len() > 1).map(machine).collect()),
        ("faults", summary.faults.iter().map(fault).collect()),
        ("warning", summary.warnings.clone()),
        ("seed", vec![summary.seed.to_string()]),
    ];
    text.push('\n');
    for (title, mut rows) in sections {
        if rows.len() > MAX_ROWS {
            let more = format!("and {} more in summary.json", rows.len() - MAX_ROWS + 1);
            rows.splice(MAX_ROWS - 1.., [more]);
        }
        let titles = [title].into_iter().chain(std::iter::repeat(""));
        text.extend(titles.zip(rows).map(|(title, row)| wrapped(&format!("  {title:<12}"), &row)));
    }
    text += &harmless(&format!(
        "  {:<12}{}\n  {:<12}{}\n\n",
        "run",
        directory.display(),
        "report",
        directory.join("report.html").display()
    ));
    text += &verdict_line(summary.verdict);
    text.extend(
        summary.reasons.iter().map(|reason| format!("  {}\n", harmless(reason).replace('\n', "\n  "))),
    );
    text
}

fn operations(operations: &Operations) -> Vec<String> {
    let latency = operations.latency_ns;
    let [p50, p99, p999, max] = [latency.p50, latency.p99, latency.p999, latency.max].map(Span);
    let mut rows = vec![format!(
        "{} completed, throughput {}",
        count(operations.completed),
        figures::rate(operations.per_second)
    )];
    if operations.failed > 0 || operations.unknown > 0 {
        rows.push(format!(
            "{} refused, {} of unknown outcome",
            count(operations.failed),
            count(operations.unknown)
        ));
    }
    rows.extend(
        (operations.completed > 0).then(|| format!("latency p50 {p50}, p99 {p99}, p99.9 {p999}, max {max}")),
    );
    rows
}

fn messages(summary: &Summary) -> Vec<String> {
    let (messages, mut rows) = (&summary.messages, Vec::new());
    rows.extend(link_messages(summary));
    rows.extend(messages.per_entry.map(|per_entry| format!("{per_entry:.2} per entry")));
    let ties: u64 = messages.ties_won.iter().sum();
    if ties >= MIN_TIES && messages.ties_won.len() <= MAX_ROWS {
        let shares = messages
            .ties_won
            .iter()
            .enumerate()
            .map(|(node, won)| format!("n{node} {}", percent(*won as f64 / ties as f64)));
        rows.push(format!(
            "{} tied timestamps, won by {}",
            count(ties),
            shares.collect::<Vec<_>>().join(", ")
        ));
    }
    rows
}

/// As the nodes themselves recorded them.
fn link_messages(summary: &Summary) -> Option<String> {
    let links = || summary.links.iter().filter_map(|link| link.messages);
    let sent: u64 = links().map(|link| link.sent).sum();
    let received = links().map(|link| link.received).sum();
    let slowest = links().filter_map(|link| link.delay_ns).max_by_key(|delays| (delays.p99, delays.max));
    let delays = slowest.map(|delays| {
        let [p50, p99, max] = [delays.p50, delays.p99, delays.max].map(Span);
        format!("; on the slowest link they took p50 {p50}, p99 {p99}, max {max}")
    });
    (sent > 0)
        .then(|| format!("{} sent, {} received{}", count(sent), count(received), delays.unwrap_or_default()))
}

fn stalls(operations: &Operations) -> Vec<String> {
    let rows = operations.stalls.iter().map(|stall| match stall.to_ns {
        Some(to_ns) => {
            format!("nothing completed for {}, from {}", Span(to_ns - stall.from_ns), Span(stall.from_ns))
        }
        None => format!("nothing completed from {} to the end", Span(stall.from_ns)),
    });
    rows.collect()
}

fn clocks(clocks: &Clocks) -> Vec<String> {
    let (skew, mut rows) = (Span(clocks.max_skew_ns), Vec::new());
    if let (Some(settled), Some(bound), Some(approximate), Some(tau), Some(xi)) =
        (clocks.settled_at_ns, clocks.bound_ns, clocks.approximate_bound_ns, clocks.tau_ns, clocks.xi_ns)
    {
        let [settled, bound, approximate, tau, xi] = [settled, bound, approximate, tau, xi].map(Span);
        let [mu, set_tau, set_xi] =
            [clocks.mu_ns, clocks.configured.tau_ns, clocks.configured.xi_ns].map(Span);
        let bound = format!("the bound is {bound} (approximate: {approximate})");
        let judged = clocks.stretches.iter().map(|stretch| stretch.max_skew_ns).max().map_or(skew, Span);
        rows.push(if clocks.breaches.is_empty() {
            format!("skew at most {skew} from {settled} on; {bound}")
        } else {
            format!("skew at most {skew} from {settled} on, and {judged} while the theorem applied; {bound}")
        });
        rows.push(format!(
            "diameter {}, mu {mu}, tau {tau} (configured {set_tau}), xi {xi} (configured {set_xi})",
            clocks.diameter
        ));
    } else {
        rows.push(format!("skew at most {skew} over the whole load"));
    }
    rows.extend(
        (clocks.skew_error_ns > 0)
            .then(|| format!("measured across machines, to within {}", Span(clocks.skew_error_ns))),
    );
    for round in &clocks.resynchronizations {
        let [at, took, limit, before, after] =
            [round.at_ns.0, round.took_ns, round.limit_ns, round.skew_before_ns, round.skew_after_ns]
                .map(Span);
        rows.push(format!(
            "resynchronized at {at} in {took} (limit {limit}), from a skew of {before} to {after}"
        ));
    }
    let breaches = clocks.breaches.iter();
    rows.extend(breaches.map(|breach| {
        format!("no bound from {} to {}: {}", Span(breach.from_ns.0), Span(breach.to_ns.0), breach.text)
    }));
    rows
}

fn network(summary: &Summary) -> Vec<String> {
    let mut rows = Vec::new();
    if let Some(shim) = summary.shim.as_ref().filter(|_| summary.nodes > 1) {
        let counters = summary.links.iter().map(|link| &link.counters).sum();
        rows.push(figures::traffic(&counters, summary.traffic_unit()));
        rows.push(format!(
            "shim {}",
            figures::shim(shim.lateness_ns, shim.dropped.saturating_add(shim.socket_overflow))
        ));
    }
    let rtts = || summary.connections.iter().filter(|path| path.connections > 0).map(|path| path.rtt_ns);
    if let Some((least, most)) = rtts().min().zip(rtts().max()) {
        let total = |of: fn(&tickline_orchestrator::summary::Connection) -> u64| {
            summary.connections.iter().map(of).fold(0, u64::saturating_add)
        };
        let lost =
            percent(total(|path| path.lost_packets) as f64 / total(|path| path.sent_packets).max(1) as f64);
        let remade = summary.connections.iter().filter(|path| path.connections > 1).count();
        let remade = if remade > 0 { format!(", and reconnected on {remade} links") } else { String::new() };
        rows.push(format!(
            "QUIC saw round trips of {} to {}, took {lost} for lost{remade}",
            Span(least),
            Span(most)
        ));
    }
    rows
}

fn fault(fault: &Fault) -> String {
    let resumed =
        fault.resumed_after_ns.map(|ns| format!("; work resumed {} after it", Span(ns))).unwrap_or_default();
    let touched = fault
        .touched
        .map(|touched| format!("; {} touched: {}", fault.unit, count(touched)))
        .unwrap_or_default();
    format!("{} to {}: {}{touched}{resumed}", Span(fault.at_ns), Span(fault.until_ns), fault.text)
}

fn machine(machine: &Machine) -> String {
    let sign = if machine.offset_ns < 0 { "-" } else { "+" };
    let offset = Span(machine.offset_ns.unsigned_abs());
    let error = Span(machine.error_ns);
    let paths: String = machine
        .round_trips_ns
        .iter()
        .map(|(other, ns)| format!("; real round trip to {other} {}", Span(*ns)))
        .collect();
    format!(
        "{} ran [{}]; clock {sign}{offset}, to within {error}{paths}",
        machine.name,
        machine.nodes.join(" ")
    )
}
