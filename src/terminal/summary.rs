//! A run's summary as text that is short enough to read.

use std::path::Path;

use tickline_history::Span;
use tickline_orchestrator::Summary;
use tickline_orchestrator::summary::{Clocks, Connection, Fault, Machine, Operations};

use super::figures::{self, count, percent};
use super::{check, escape_control_characters, verdict_line, wrapped};

/// A section, such as the stalls or the faults, shows at most this many rows. `summary.json` has them all.
const MAX_ROWS: usize = 8;
/// With fewer tied timestamps than this, each node's share of the wins would mean nothing.
const MIN_TIES: u64 = 20;

pub(super) fn describe(summary: &Summary, directory: &Path) -> String {
    let mut text = heading(summary);
    for judged in &summary.checks {
        text += &check(&judged.check, judged.role);
    }
    text.push('\n');
    text += &sections(summary);
    text += &escape_control_characters(&format!(
        "  {:<12}{}\n  {:<12}{}\n\n",
        "run",
        directory.display(),
        "report",
        directory.join("report.html").display()
    ));
    text += &verdict_line(summary.verdict);
    for reason in &summary.reasons {
        text += &format!("  {}\n", escape_control_characters(reason).replace('\n', "\n  "));
    }
    text
}

fn heading(summary: &Summary) -> String {
    let nodes = if summary.nodes == 1 { "node" } else { "nodes" };
    let name = escape_control_characters(&summary.name);
    let load = if summary.load_ns == 0 {
        ", which never began".into()
    } else {
        format!(" for {}", Span(summary.load_ns))
    };
    format!("{name}: {} on {} {nodes}{load}\n\n", summary.workload, summary.nodes)
}

fn sections(summary: &Summary) -> String {
    let mut text = String::new();
    if summary.workload != "none" {
        text += &section("operations", operations(&summary.operations));
    }
    text += &section("messages", messages(summary));
    text += &section("stalls", stalls(&summary.operations));
    if summary.has_clocks() {
        text += &section("clocks", clocks(&summary.clocks));
    }
    text += &section("network", network(summary));
    if summary.machines.len() > 1 {
        text += &section("machines", summary.machines.iter().map(machine).collect());
    }
    text += &section("faults", summary.faults.iter().map(fault).collect());
    text += &section("warning", summary.warnings.clone());
    text += &section("seed", vec![summary.seed.to_string()]);
    text
}

/// The title stands beside the first row, so a section with no rows is left out altogether.
fn section(title: &str, mut rows: Vec<String>) -> String {
    if rows.len() > MAX_ROWS {
        let shown = MAX_ROWS - 1;
        let hidden = rows.len() - shown;
        rows.truncate(shown);
        rows.push(format!("and {hidden} more in summary.json"));
    }
    let mut text = String::new();
    for (index, row) in rows.iter().enumerate() {
        let label = if index == 0 { title } else { "" };
        text += &wrapped(&format!("  {label:<12}"), row);
    }
    text
}

fn operations(operations: &Operations) -> Vec<String> {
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
    if operations.completed > 0 {
        let latency = operations.latency_ns;
        rows.push(format!(
            "latency p50 {}, p99 {}, p99.9 {}, max {}",
            Span(latency.p50),
            Span(latency.p99),
            Span(latency.p999),
            Span(latency.max)
        ));
    }
    rows
}

fn messages(summary: &Summary) -> Vec<String> {
    let mut rows = Vec::new();
    if let Some(row) = link_messages(summary) {
        rows.push(row);
    }
    if let Some(per_entry) = summary.messages.per_entry {
        rows.push(format!("{per_entry:.2} per entry"));
    }
    let ties_won = &summary.messages.ties_won;
    let ties: u64 = ties_won.iter().sum();
    if ties >= MIN_TIES && ties_won.len() <= MAX_ROWS {
        let mut shares = Vec::new();
        for (node, won) in ties_won.iter().enumerate() {
            shares.push(format!("n{node} {}", percent(*won as f64 / ties as f64)));
        }
        rows.push(format!("{} tied timestamps, won by {}", count(ties), shares.join(", ")));
    }
    rows
}

/// Describes the messages between nodes as the nodes themselves recorded them, if any were sent.
fn link_messages(summary: &Summary) -> Option<String> {
    let links = || summary.links.iter().filter_map(|link| link.messages);
    let sent: u64 = links().map(|link| link.sent).sum();
    if sent == 0 {
        return None;
    }
    let received = links().map(|link| link.received).sum();
    let mut row = format!("{} sent, {} received", count(sent), count(received));
    let slowest = links().filter_map(|link| link.delay_ns).max_by_key(|delays| (delays.p99, delays.max));
    if let Some(delays) = slowest {
        row += &format!(
            "; on the slowest link they took p50 {}, p99 {}, max {}",
            Span(delays.p50),
            Span(delays.p99),
            Span(delays.max)
        );
    }
    Some(row)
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
    let mut rows = match skew_and_bound(clocks) {
        Some(rows) => rows,
        None => vec![format!("skew at most {} over the whole load", Span(clocks.max_skew_ns))],
    };
    if clocks.skew_error_ns > 0 {
        rows.push(format!("measured across machines, to within {}", Span(clocks.skew_error_ns)));
    }
    for round in &clocks.resynchronizations {
        rows.push(format!(
            "resynchronized at {} in {} (limit {}), from a skew of {} to {}",
            Span(round.at_ns.0),
            Span(round.took_ns),
            Span(round.limit_ns),
            Span(round.skew_before_ns),
            Span(round.skew_after_ns)
        ));
    }
    for breach in &clocks.breaches {
        let from = Span(breach.from_ns.0);
        let to = Span(breach.to_ns.0);
        rows.push(format!("no bound from {from} to {to}: {}", breach.text));
    }
    rows
}

/// Compares the clocks' skew with the bound that Lamport's theorem gives, and lists the theorem's inputs.
/// Returns `None` if the run has no such bound.
fn skew_and_bound(clocks: &Clocks) -> Option<Vec<String>> {
    let settled = Span(clocks.settled_at_ns?);
    let bound = Span(clocks.bound_ns?);
    let approximate = Span(clocks.approximate_bound_ns?);
    let tau = Span(clocks.tau_ns?);
    let xi = Span(clocks.xi_ns?);

    let skew = Span(clocks.max_skew_ns);
    let mut comparison = format!("skew at most {skew} from {settled} on");
    if !clocks.breaches.is_empty() {
        let judged = clocks.stretches.iter().map(|stretch| stretch.max_skew_ns).max().map_or(skew, Span);
        comparison += &format!(", and {judged} while the theorem applied");
    }
    comparison += &format!("; the bound is {bound} (approximate: {approximate})");

    let inputs = format!(
        "diameter {}, mu {}, tau {tau} (configured {}), xi {xi} (configured {})",
        clocks.diameter,
        Span(clocks.mu_ns),
        Span(clocks.configured.tau_ns),
        Span(clocks.configured.xi_ns)
    );
    Some(vec![comparison, inputs])
}

fn network(summary: &Summary) -> Vec<String> {
    let mut rows = Vec::new();
    if let Some(shim) = &summary.shim
        && summary.nodes > 1
    {
        let counters = summary.links.iter().map(|link| &link.counters).sum();
        rows.push(figures::traffic(&counters, summary.traffic_unit()));
        let dropped = shim.dropped.saturating_add(shim.socket_overflow);
        rows.push(format!("shim {}", figures::shim(shim.lateness_ns, dropped)));
    }
    if let Some(row) = quic(&summary.connections) {
        rows.push(row);
    }
    rows
}

/// Describes the network as QUIC measured it, if any connection was made.
fn quic(paths: &[Connection]) -> Option<String> {
    let round_trips = || paths.iter().filter(|path| path.connections > 0).map(|path| path.rtt_ns);
    let min = Span(round_trips().min()?);
    let max = Span(round_trips().max()?);
    let lost_packets = paths.iter().map(|path| path.lost_packets).fold(0, u64::saturating_add);
    let sent_packets = paths.iter().map(|path| path.sent_packets).fold(0, u64::saturating_add);
    let lost = percent(lost_packets as f64 / sent_packets.max(1) as f64);
    let mut row = format!("QUIC saw round trips of {min} to {max}, took {lost} for lost");
    let reconnected = paths.iter().filter(|path| path.connections > 1).count();
    if reconnected > 0 {
        row += &format!(", and reconnected on {reconnected} links");
    }
    Some(row)
}

fn fault(fault: &Fault) -> String {
    let until = if fault.kind == "reset" { String::new() } else { format!(" to {}", Span(fault.until_ns)) };
    let mut row = format!("{}{until}: {}", Span(fault.at_ns), fault.text);
    if let Some(touched) = fault.touched {
        row += &format!("; {} touched: {}", fault.unit, count(touched));
    }
    if let Some(after_ns) = fault.resumed_after_ns {
        row += &format!("; work resumed {} after it", Span(after_ns));
    }
    row
}

fn machine(machine: &Machine) -> String {
    let nodes = machine.nodes.join(" ");
    let sign = if machine.offset_ns < 0 { "-" } else { "+" };
    let offset = Span(machine.offset_ns.unsigned_abs());
    let error = Span(machine.error_ns);
    let mut row = format!("{} ran [{nodes}]; clock {sign}{offset}, to within {error}", machine.name);
    for (other, round_trip_ns) in &machine.round_trips_ns {
        row += &format!("; real round trip to {other} {}", Span(*round_trip_ns));
    }
    row
}
