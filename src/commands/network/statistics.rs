//! What an emulator did, for people and for programs.

use serde_json::json;
use tickline_history::Span;
use tickline_netem::{Audit, Counters, Health};
use tickline_standalone::Statistics;

use crate::terminal::{self, figures};

/// With fewer packets than this dropped or late, their share of all packets says nothing about the host.
const MIN_SHIM_FAULTS: u64 = 25;

/// What crossed the link.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Traffic {
    /// Datagrams between clients and one server.
    Udp,
    /// Connections between clients and one server.
    Tcp,
    /// All that one command sent and received.
    Command,
    /// What a host or a container sent.
    Egress,
}

impl Traffic {
    /// The name of each direction, for people and in JSON.
    fn directions(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Udp | Self::Tcp => &[("to server", "to_server"), ("to clients", "to_clients")],
            Self::Command => &[("sent", "sent"), ("received", "received")],
            Self::Egress => &[("sent", "sent")],
        }
    }
}

/// The counters of one direction, over all of its phases. A relay of streams has none.
fn counters(audit: &Audit, direction: usize) -> Option<Counters> {
    audit.links.get(direction).map(|phases| phases.iter().sum())
}

pub(super) fn as_text(statistics: &Statistics, traffic: Traffic) -> String {
    let audit = &statistics.audit;
    let mut lines = Vec::new();
    for (direction, (name, _)) in traffic.directions().iter().enumerate() {
        lines.extend(
            counters(audit, direction).map(|counters| (*name, figures::traffic(&counters, "packets"))),
        );
    }
    if traffic == Traffic::Udp {
        let Audit { clients, expired_clients, strays, .. } = audit;
        lines.push((
            "clients",
            format!("{clients}, of which {expired_clients} expired; {strays} stray packets"),
        ));
    }
    lines.extend(statistics.connections.map(|connections| ("connections", figures::count(connections))));
    if let Some([out, back]) = statistics.retransmissions.map(|counts| counts.map(figures::count)) {
        lines.push(("resent", format!("{out} TCP segments to server, {back} to clients")));
    }
    if !audit.links.is_empty() {
        lines.push((
            "shim",
            figures::shim(audit.lateness_ns, audit.total().shim_dropped + audit.socket_overflow),
        ));
    }
    lines.iter().map(|(name, text)| format!("{name:<12}{text}\n")).collect()
}

pub(super) fn as_json(statistics: &Statistics, traffic: Traffic, seed: u64) -> String {
    let audit = &statistics.audit;
    let mut fields = json!({
        "format": 1,
        "seed": seed,
        "lateness_ns": audit.lateness_ns,
        "socket_overflow": audit.socket_overflow,
    });
    for (direction, (_, key)) in traffic.directions().iter().enumerate() {
        fields[key] = json!(counters(audit, direction));
    }
    if traffic == Traffic::Udp {
        fields["strays"] = audit.strays.into();
        fields["clients"] = audit.clients.into();
        fields["expired_clients"] = audit.expired_clients.into();
    }
    if let Some(connections) = statistics.connections {
        fields["connections"] = connections.into();
    }
    if let Some([out, back]) = statistics.retransmissions {
        fields["retransmissions"] = json!({ "to_server": out, "to_clients": back });
    }
    format!("{fields}\n")
}

/// Prints a warning if the host did not quite keep up. If it fell so far short that the network was not the one that
/// was asked for, this returns the reason instead.
pub(super) fn warn_of_shim(audit: &Audit) -> Option<String> {
    if let Some(longest_ns) = audit.stalls_ns.iter().map(|stall| stall.end - stall.start).max() {
        terminal::warning(&format!(
            "the shim did not run for {}, and packets waited on top of their delays",
            Span(longest_ns)
        ));
    }
    let total = audit.total();
    let faults = total.too_late + total.shim_dropped + audit.socket_overflow;
    match audit.health() {
        Health::Void(why) if faults >= MIN_SHIM_FAULTS => return Some(why),
        Health::Void(why) | Health::Strained(why) => terminal::warning(&why),
        Health::Good => {}
    }
    None
}
