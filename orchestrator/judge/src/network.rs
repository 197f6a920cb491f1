//! What was asked of each link, beside what it did.

use tickline_netem::{Audit, Conditions, Counters, Health};

use crate::evidence::Evidence;
use crate::messages::{MIN_LATE_MESSAGES, Traffic};
use crate::summary::{Connection, Figures, Link, Phase, Shim, Summary};
use tickline_plan::NetworkPlan;
use tickline_plan::Plan;
use tickline_store::Record;

pub(crate) fn shim(audit: &Audit) -> Shim {
    let Audit { lateness_ns, socket_overflow, strays, .. } = *audit;
    Shim { lateness_ns, dropped: audit.total().shim_dropped, socket_overflow, strays }
}

/// How well the shim kept up. A program may send only a handful of messages, and a few late ones show only that
/// the host was busy for a moment.
pub(crate) fn health(plan: &Plan, record: &Record) -> Health {
    let Some(audit) = &record.audit else { return Health::Good };
    if !plan.cluster.speaks_maelstrom() || record.is_format_1() {
        return audit.health();
    }
    let total = audit.total();
    let is_hiccup = (1..MIN_LATE_MESSAGES).contains(&total.too_late) && total.shim_dropped == 0;
    match audit.health() {
        Health::Good => Health::Good,
        Health::Void(why) if !is_hiccup => Health::Void(why.replace("packets", "messages")),
        Health::Void(why) | Health::Strained(why) => Health::Strained(why.replace("packets", "messages")),
    }
}

pub(crate) fn links(evidence: &Evidence, traffic: Option<&Traffic>) -> Vec<Link> {
    if evidence.record.audit.is_none() {
        return Vec::new();
    }
    let Evidence { ref network, ended_ns, .. } = *evidence;
    // Most links are alike, and working out a distribution's moments is not free.
    let mut known: Vec<(&Conditions, Figures)> = Vec::new();
    let mut links = Vec::new();
    for (from, to) in network.links() {
        let counted = evidence.counters(from, to);
        let (planned, mut phases) = (network.phases(from, to), Vec::new());
        for (index, (phase, counters)) in planned.iter().zip(counted).enumerate() {
            let asked = known
                .iter()
                .take(64)
                .find(|(conditions, _)| **conditions == phase.conditions)
                .map(|(_, asked)| *asked);
            let asked =
                asked.unwrap_or_else(|| known.push_mut((&phase.conditions, asked_of(&phase.conditions))).1);
            let until_ns = planned.get(index + 1).map_or(ended_ns, |next| next.from_ns.min(ended_ns));
            let measured =
                (counters.packets > 0).then(|| measured(counters, until_ns.saturating_sub(phase.from_ns)));
            phases.push(Phase { from_ns: phase.from_ns, packets: counters.packets, asked, measured });
        }
        links.push(Link {
            from: format!("n{from}"),
            to: format!("n{to}"),
            counters: counted.iter().sum(),
            messages: traffic.map(|traffic| traffic.summarize(network.index(from, to))),
            phases,
        });
    }
    links
}

/// A network that nothing crossed has tested nothing. A partition has a warning of its own.
pub(crate) fn idle_warning(network: &NetworkPlan, summary: &Summary) -> Option<String> {
    let is_impaired = |phase: &tickline_netem::Phase| {
        let mut conditions = phase.conditions.clone();
        conditions.cut = false;
        conditions != Conditions::default()
    };
    let links = network.links().zip(&summary.links);
    let mut carried = links
        .filter(|((from, to), _)| network.phases(*from, *to).iter().any(is_impaired))
        .map(|(_, link)| link.messages.map_or(link.counters.packets, |messages| messages.sent))
        .peekable();
    let is_idle = summary.load_ns > 0 && carried.peek().is_some() && carried.all(|count| count == 0);
    is_idle.then(|| "the impaired links carried nothing, so the network's conditions were not tested".into())
}

fn asked_of(conditions: &Conditions) -> Figures {
    let (mean, deviation) = conditions.delay_moments();
    Figures {
        delay_mean_ns: mean.as_nanos() as u64,
        delay_deviation_ns: deviation.as_nanos() as u64,
        loss: if conditions.cut { 1.0 } else { conditions.loss.mean() },
        reorder: conditions.reorder_share(),
        duplicate: conditions.duplicate.fraction(),
        corrupt: conditions.corrupt.fraction(),
        bits_per_second: conditions
            .rate
            .or(conditions.trace.as_ref().map(|trace| trace.mean_bits_per_second())),
    }
}

fn measured(counters: &Counters, lasted_ns: u64) -> Figures {
    let share = |part: u64, whole: u64| part as f64 / whole.max(1) as f64;
    let admitted = counters.delivered.saturating_add(counters.queued);
    Figures {
        delay_mean_ns: counters.delay_mean_ns as u64,
        delay_deviation_ns: counters.delay_variance_ns2.sqrt() as u64,
        loss: share(
            counters.lost.saturating_add(counters.partitioned),
            counters.packets.saturating_add(counters.duplicated),
        ),
        reorder: share(counters.skipped_delay, admitted),
        duplicate: share(counters.duplicated, counters.packets),
        corrupt: share(counters.corrupted, admitted),
        bits_per_second: Some((share(counters.delivered_bytes, lasted_ns) * 8e9) as u64),
    }
}

pub(crate) fn connections(record: &Record) -> Vec<Connection> {
    let by_node = record.connections.iter().enumerate();
    let all = by_node.flat_map(|(node, peers)| peers.iter().map(move |figures| (node, figures)));
    all.map(|(node, figures)| Connection {
        from: format!("n{node}"),
        to: format!("n{}", figures.peer),
        connections: figures.connections,
        rtt_ns: figures.rtt_ns,
        min_rtt_ns: figures.min_rtt_ns,
        congestion_window: figures.congestion_window,
        congestion_events: figures.congestion_events,
        sent_packets: figures.sent_packets,
        lost_packets: figures.lost_packets,
        mtu: figures.mtu,
    })
    .collect()
}
