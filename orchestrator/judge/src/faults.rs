//! What each fault touched, and how soon the cluster recovered from it.

use std::ops::Range;

use tickline_history::measure::Operation;
use tickline_history::{Event, EventId, History, Kind, NodeId, NodeLog, ResetCause};
use tickline_plan::{Effect, Fault};

use crate::evidence::Evidence;
use crate::summary;

/// A message that arrives within this long after a fault may have been held up by it.
const HELD_UP_WITHIN_NS: u64 = 2_000_000_000;

/// What a fault did to the system.
struct Impact {
    /// How many of `unit` it affected, if the run's files can tell.
    touched: Option<u64>,
    unit: &'static str,
    /// Whether the fault may stop all work until it ends.
    is_outage: bool,
}

/// `completed` is in the order in which the operations ended.
pub(crate) fn summarize(evidence: &Evidence, completed: &[Operation]) -> Vec<summary::Fault> {
    let summarize_one = |fault: &Fault| {
        let window = window_ns(fault);
        let Impact { touched, unit, is_outage } = impact(fault, evidence);
        let next = completed.get(completed.partition_point(|operation| operation.done.0 < window.end));
        let resumed_after_ns = next.map(|operation| operation.done.0.saturating_sub(window.end));
        summary::Fault {
            kind: fault.kind.to_string(),
            text: fault.to_string(),
            at_ns: window.start,
            until_ns: window.end,
            touched,
            unit,
            resumed_after_ns: if is_outage { resumed_after_ns } else { None },
        }
    };
    evidence.faults.iter().map(summarize_one).collect()
}

fn impact(fault: &Fault, evidence: &Evidence) -> Impact {
    let window = window_ns(fault);
    let log = fault.node().map(|node| &evidence.history.logs()[usize::from(node)]);
    // A digest keeps no messages or requests. A fault on a user's program also reaches its clients and its sockets.
    let countable_log =
        if evidence.plan.keeps_digests() || evidence.plan.cluster.has_program() { None } else { log };
    let missed_messages = || countable_log.map(|log| messages_to_absent_node(evidence.history, log, &window));
    match fault.effect {
        Effect::Partition => Impact { is_outage: true, ..traffic_on_links(fault, evidence) },
        Effect::Network(_) => traffic_on_links(fault, evidence),
        Effect::Pause => Impact { touched: missed_messages(), unit: "messages", is_outage: true },
        Effect::Kill { restart } => {
            Impact { touched: missed_messages(), unit: "messages", is_outage: restart }
        }
        Effect::ClockJump { .. } => {
            let touched = log.map(|log| has_jumped_since(log, window.start).into());
            Impact { touched, unit: "clocks", is_outage: false }
        }
        Effect::Forge => {
            let touched = countable_log.map(|log| count_requests(events_during(log, &window)));
            Impact { touched, unit: "requests", is_outage: false }
        }
    }
}

fn window_ns(fault: &Fault) -> Range<u64> {
    fault.at.as_nanos() as u64..fault.until.as_nanos() as u64
}

fn events_during<'a>(log: &'a NodeLog, window: &Range<u64>) -> &'a [Event] {
    let position = |ns: u64| log.events.partition_point(|event| event.at.0 < ns);
    log.events.get(position(window.start)..position(window.end)).unwrap_or_default()
}

/// Counts messages where the histories have them. Packets would also count QUIC's keep-alives, which cross even a
/// link that the system never uses.
fn traffic_on_links(fault: &Fault, evidence: &Evidence) -> Impact {
    if evidence.has_messages() && !evidence.record.is_format_1() {
        Impact { touched: Some(messages_on_links(fault, evidence)), unit: "messages", is_outage: false }
    } else {
        Impact { touched: Some(packets_on_links(fault, evidence)), unit: "packets", is_outage: false }
    }
}

/// The messages that were sent on a fault's links while it was in force. QUIC sends a lost packet again, so a fault
/// also touches a built-in node's earlier message that it held up until its end.
fn messages_on_links(fault: &Fault, evidence: &Evidence) -> u64 {
    let mut window = window_ns(fault);
    // A message that was sent at time zero left before the run began.
    window.start = window.start.max(1);
    let mut messages = 0;
    for (node, log) in (0..).zip(evidence.history.logs()) {
        let peers_hit = (0..evidence.plan.nodes).filter(|peer| fault.hits_link(node, *peer)).count();
        for event in events_during(log, &window) {
            if let Kind::Send { to, .. } = event.kind {
                messages += to.map_or(peers_hit, |to| usize::from(fault.hits_link(node, to.0)));
            }
        }
        if !evidence.plan.cluster.speaks_maelstrom() {
            let senders = senders_of_held_up(evidence.history, log, &window);
            messages += senders.filter(|from| fault.hits_link(from.0, node)).count();
        }
    }
    messages as u64
}

fn packets_on_links(fault: &Fault, evidence: &Evidence) -> u64 {
    let window = window_ns(fault);
    let mut packets = 0u64;
    for (from, to) in evidence.network.links().filter(|(from, to)| fault.hits_link(*from, *to)) {
        for (phase, counters) in evidence.network.phases(from, to).iter().zip(evidence.counters(from, to)) {
            if window.contains(&phase.from_ns) {
                packets = packets.saturating_add(counters.packets);
            }
        }
    }
    packets
}

/// The messages that were sent to a node while it was paused or dead, or were on their way when it stopped.
fn messages_to_absent_node(history: &History, log: &NodeLog, window: &Range<u64>) -> u64 {
    let node = log.header.node;
    let is_for_node =
        |event: &&Event| matches!(event.kind, Kind::Send { to, .. } if to.is_none_or(|to| to == node));
    let others = history.logs().iter().filter(|other| other.header.node != node);
    let sent = others.flat_map(|other| events_during(other, window)).filter(is_for_node).count();
    (sent + senders_of_held_up(history, log, window).count()) as u64
}

/// The sender of each message that was sent before the window, and that this node received soon after it.
fn senders_of_held_up<'a>(
    history: &'a History,
    log: &'a NodeLog,
    window: &Range<u64>,
) -> impl Iterator<Item = NodeId> + use<'a> {
    let start_ns = window.start;
    let soon_after = window.end..window.end.saturating_add(HELD_UP_WITHIN_NS);
    events_during(log, &soon_after).iter().filter_map(move |event| {
        let Kind::Recv { from, sent } = event.kind else { return None };
        let send = history.get(EventId { node: from, seq: sent })?;
        (send.at.0 < start_ns).then_some(from)
    })
}

fn has_jumped_since(log: &NodeLog, since_ns: u64) -> bool {
    log.resets.iter().any(|reset| reset.cause == ResetCause::Jump && reset.at.0 >= since_ns)
}

fn count_requests(events: &[Event]) -> u64 {
    events.iter().filter(|event| matches!(event.kind, Kind::Request { .. } | Kind::Invoke { .. })).count()
        as u64
}
