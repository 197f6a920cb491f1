//! Measures what each fault touched, and how soon the cluster recovered from it.
//!
//! This is the only part of the judge that tells one kind of fault from another.

use std::collections::BTreeSet;
use std::ops::Range;

use tickline_history::measure::Operation;
use tickline_history::{Event, EventId, History, Kind, NodeId, NodeLog, ResetCause};
use tickline_plan::{Fault, FaultEffect};

use crate::evidence::Evidence;
use crate::summary;

/// A message that arrives within this long after a fault may have been held up by it.
const HELD_UP_WITHIN_NS: u64 = 2_000_000_000;

/// What a fault did to the system.
struct Impact {
    /// How many things the fault affected, if the run's files can tell.
    touched: Option<u64>,
    /// What `touched` counts, such as `messages`.
    unit: &'static str,
    /// Whether the fault may stop all work until it ends.
    is_outage: bool,
}

/// Returns the summary's entry for each fault. `completed` must be in the order in which the operations ended.
pub(crate) fn summarize(evidence: &Evidence, completed: &[Operation]) -> Vec<summary::Fault> {
    // With no record the faults are the planned ones, and the run may have been killed before some of them.
    let may_have_begun =
        |fault: &&Fault| !evidence.record.is_missing() || fault.at.as_nanos() <= evidence.ended_ns.into();
    evidence
        .faults
        .iter()
        .filter(may_have_begun)
        .map(|fault| summarize_one(fault, evidence, completed))
        .collect()
}

fn summarize_one(fault: &Fault, evidence: &Evidence, completed: &[Operation]) -> summary::Fault {
    let window = window_ns(fault);
    let Impact { touched, unit, is_outage } = impact(fault, evidence);
    summary::Fault {
        kind: fault.kind.to_string(),
        text: fault.to_string(),
        at_ns: window.start,
        until_ns: window.end,
        touched,
        unit,
        resumed_after_ns: if is_outage { time_to_next_completion_ns(completed, window.end) } else { None },
    }
}

/// Returns the time from `since_ns` until the next operation completed, or `None` if none did.
fn time_to_next_completion_ns(completed: &[Operation], since_ns: u64) -> Option<u64> {
    let next = completed.partition_point(|operation| operation.done.0 < since_ns);
    completed.get(next).map(|operation| operation.done.0.saturating_sub(since_ns))
}

fn impact(fault: &Fault, evidence: &Evidence) -> Impact {
    let window = window_ns(fault);
    let log = fault.node().map(|node| &evidence.history.logs()[usize::from(node)]);
    // A digest keeps no messages or requests to count. A count for a user's program would be too low, because the
    // fault also reaches the program's clients and its sockets.
    let countable_log =
        if evidence.plan.keeps_digests() || evidence.plan.cluster.has_program() { None } else { log };
    let missed_messages = || countable_log.map(|log| messages_to_absent_node(evidence.history, log, &window));
    match fault.effect {
        FaultEffect::Partition => Impact { is_outage: true, ..traffic_on_links(fault, evidence) },
        FaultEffect::Network(_) => traffic_on_links(fault, evidence),
        FaultEffect::Reset => {
            let audit = evidence.record.audit.as_ref();
            let touched = audit.map(|audit| audit.resets.get(&fault.position).copied().unwrap_or(0));
            Impact { touched, unit: "connections", is_outage: true }
        }
        FaultEffect::Pause => Impact { touched: missed_messages(), unit: "messages", is_outage: true },
        FaultEffect::Kill { restart } => {
            Impact { touched: missed_messages(), unit: "messages", is_outage: restart }
        }
        FaultEffect::ClockJump { .. } => {
            let touched = log.map(|log| has_jumped_since(log, window.start).into());
            Impact { touched, unit: "clocks", is_outage: false }
        }
        FaultEffect::Forge => {
            let touched = countable_log.map(|log| count_requests(events_during(log, &window)));
            Impact { touched, unit: "requests", is_outage: false }
        }
    }
}

/// Returns the true times during which a fault was in force.
fn window_ns(fault: &Fault) -> Range<u64> {
    fault.at.as_nanos() as u64..fault.until.as_nanos() as u64
}

fn events_during<'a>(log: &'a NodeLog, window: &Range<u64>) -> &'a [Event] {
    let position = |ns: u64| log.events.partition_point(|event| event.at.0 < ns);
    log.events.get(position(window.start)..position(window.end)).unwrap_or_default()
}

/// Counts the traffic that a fault on links affected. It counts messages where the histories have them, because
/// packets include QUIC's keep-alives, which cross even a link that the system never uses.
fn traffic_on_links(fault: &Fault, evidence: &Evidence) -> Impact {
    if let Some(port) = fault.port {
        Impact { touched: Some(packets_on_port(fault, port, evidence)), unit: "packets", is_outage: false }
    } else if evidence.has_messages() && !evidence.record.is_format_1() {
        Impact { touched: Some(messages_on_links(fault, evidence)), unit: "messages", is_outage: false }
    } else {
        Impact { touched: Some(packets_on_links(fault, evidence)), unit: "packets", is_outage: false }
    }
}

/// Counts the messages that were sent on a fault's links while it was in force. QUIC sends a lost packet again, so
/// for built-in nodes the count includes each earlier message that the fault held up until its end.
fn messages_on_links(fault: &Fault, evidence: &Evidence) -> u64 {
    let mut window = window_ns(fault);
    // A message that was sent at time zero left before the run began.
    window.start = window.start.max(1);
    let mut messages = 0;
    for (node, log) in (0..).zip(evidence.history.logs()) {
        let peers_hit = (0..evidence.plan.nodes).filter(|peer| fault.hits_link(node, *peer)).count();
        for event in events_during(log, &window) {
            if let Kind::Send { to, .. } = event.kind {
                messages += match to {
                    Some(to) => usize::from(fault.hits_link(node, to.0)),
                    None => peers_hit,
                };
            }
        }
        if !evidence.plan.cluster.speaks_maelstrom() {
            let senders = senders_of_held_up(evidence.history, log, &window);
            messages += senders.filter(|from| fault.hits_link(from.0, node)).count();
        }
    }
    messages as u64
}

/// Counts the packets that entered a fault's links while it was in force.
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

/// Counts the packets from or to a port that entered a fault's links while it was in force.
fn packets_on_port(fault: &Fault, port: u16, evidence: &Evidence) -> u64 {
    let Some(audit) = &evidence.record.audit else { return 0 };
    let window = window_ns(fault);
    let mut phases_hit = BTreeSet::new();
    for (from, to) in evidence.network.links().filter(|(from, to)| fault.hits_link(*from, *to)) {
        for (index, phase) in evidence.network.phases(from, to).iter().enumerate() {
            if window.contains(&phase.from_ns) {
                phases_hit.insert((evidence.network.index(from, to), index));
            }
        }
    }
    let counts = audit.port_packets.iter();
    let hit = counts.filter(|count| count.port == port && phases_hit.contains(&(count.link, count.phase)));
    hit.map(|count| count.packets).fold(0, u64::saturating_add)
}

/// Counts the messages that were sent to a node while it was paused or dead, or were on their way when it stopped.
fn messages_to_absent_node(history: &History, log: &NodeLog, window: &Range<u64>) -> u64 {
    let node = log.header.node;
    let is_for_node =
        |event: &&Event| matches!(event.kind, Kind::Send { to, .. } if to.is_none_or(|to| to == node));
    let others = history.logs().iter().filter(|other| other.header.node != node);
    let sent = others.flat_map(|other| events_during(other, window)).filter(is_for_node).count();
    let held_up = senders_of_held_up(history, log, window).count();
    (sent + held_up) as u64
}

/// Returns the sender of each message that was sent before the window, and that `log` received soon after it.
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
        if send.at.0 < start_ns { Some(from) } else { None }
    })
}

fn has_jumped_since(log: &NodeLog, since_ns: u64) -> bool {
    log.resets.iter().any(|reset| reset.cause == ResetCause::Jump && reset.at.0 >= since_ns)
}

/// Counts the operations that a built-in node began.
fn count_requests(events: &[Event]) -> u64 {
    let is_request = |event: &&Event| match event.kind {
        Kind::Request { .. } | Kind::Invoke { .. } => true,
        Kind::Send { .. }
        | Kind::Recv { .. }
        | Kind::Grant { .. }
        | Kind::Release { .. }
        | Kind::Complete { .. }
        | Kind::Submit { .. }
        | Kind::Apply { .. }
        | Kind::RecordState { .. }
        | Kind::RecordChannels { .. }
        | Kind::Decide { .. }
        | Kind::Ask { .. }
        | Kind::Answer { .. }
        | Kind::Exit { .. }
        | _ => false,
    };
    events.iter().filter(is_request).count() as u64
}
