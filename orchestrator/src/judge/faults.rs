//! What each fault touched, and how soon the cluster came back from it.

use std::ops::Range;

use tickline_history::measure::Operation;
use tickline_history::{Event, EventId, History, Kind, NodeId, NodeLog, ResetCause};

use crate::plan::{Effect, Fault};
use crate::store::Record;
use crate::{Plan, summary};

pub(super) fn summarize(
    plan: &Plan,
    record: &Record,
    history: &History,
    completed: &[Operation],
) -> Vec<summary::Fault> {
    let summarize = |fault: &Fault| {
        let window = fault.at.as_nanos() as u64..fault.until.as_nanos() as u64;
        let (touched, unit) = touched(fault, &window, plan, record, history);
        // A pause or a kill also reaches a program's clients and its own sockets, and a digest keeps no messages.
        let is_known = !(plan.keeps_digests() || plan.config.cluster.protocol.is_some())
            || matches!(fault.effect, Effect::Partition(_) | Effect::Network(..) | Effect::ClockJump { .. });
        let is_outage = matches!(
            fault.effect,
            Effect::Partition(_) | Effect::Pause { .. } | Effect::Kill { restart: true, .. }
        );
        let next = completed.get(completed.partition_point(|operation| operation.done.0 < window.end));
        summary::Fault {
            kind: fault.kind.to_string(),
            text: fault.to_string(),
            at_ns: window.start,
            until_ns: window.end,
            touched: is_known.then_some(touched),
            unit,
            resumed_after_ns: next
                .filter(|_| is_outage)
                .map(|operation| operation.done.0.saturating_sub(window.end)),
        }
    };
    plan.faults.iter().map(summarize).collect()
}

fn during<'a>(log: &'a NodeLog, window: &Range<u64>) -> &'a [Event] {
    let position = |ns: u64| log.events.partition_point(|event| event.at.0 < ns);
    &log.events[position(window.start)..position(window.end)]
}

/// Those that were sent on the fault's links while it was in force. QUIC sends a lost packet again, so a fault also
/// touches a built-in node's earlier message that it held up until its end.
fn messages_on_links(fault: &Fault, window: &Range<u64>, plan: &Plan, history: &History) -> u64 {
    // A message that was sent at time zero left before the run began.
    let window = window.start.max(1)..window.end;
    let mut messages = 0;
    for (node, log) in (0..).zip(history.logs()) {
        let peers = (0..plan.nodes).filter(|peer| *peer != node && fault.touches(node, *peer)).count();
        for event in during(log, &window) {
            if let Kind::Send { to, .. } = event.kind {
                messages += to.map_or(peers, |to| usize::from(fault.touches(node, to.0)));
            }
        }
        if !plan.speaks_maelstrom() {
            messages += held_up(history, log, &window).filter(|from| fault.touches(from.0, node)).count();
        }
    }
    messages as u64
}

/// The sender of each message that was sent before the window, and that this node received soon after it.
fn held_up<'a>(
    history: &'a History,
    log: &'a NodeLog,
    window: &Range<u64>,
) -> impl Iterator<Item = NodeId> + use<'a> {
    let start_ns = window.start;
    let soon_after = window.end..window.end.saturating_add(2_000_000_000);
    during(log, &soon_after).iter().filter_map(move |event| {
        let Kind::Recv { from, sent } = event.kind else { return None };
        (history.get(EventId { node: from, seq: sent })?.at.0 < start_ns).then_some(from)
    })
}

fn touched(
    fault: &Fault,
    window: &Range<u64>,
    plan: &Plan,
    record: &Record,
    history: &History,
) -> (u64, &'static str) {
    let log = |node: u16| &history.logs()[usize::from(node)];
    let has_messages = !(plan.keeps_digests() || plan.networks_itself() || record.is_format_1());
    match fault.effect {
        // Packets would also count QUIC's keep-alives, which cross a link that the system never uses.
        Effect::Partition(_) | Effect::Network(..) if has_messages => {
            (messages_on_links(fault, window, plan, history), "messages")
        }
        Effect::Partition(_) | Effect::Network(..) => {
            let mut packets = 0u64;
            for (from, to) in plan.network.links().filter(|(from, to)| fault.touches(*from, *to)) {
                let counted = record
                    .audit
                    .iter()
                    .filter_map(|audit| audit.links.get(plan.network.index(from, to)))
                    .flatten();
                let phases = plan.network.phases(from, to).iter().zip(counted);
                let within = phases.filter(|(phase, _)| window.contains(&phase.from_ns));
                packets = within.fold(packets, |sum, (_, counters)| sum.saturating_add(counters.packets));
            }
            (packets, "packets")
        }
        // What was sent to the node while it was away, or was on its way when it went.
        Effect::Pause { node } | Effect::Kill { node, .. } => {
            let others = history.logs().iter().filter(|log| log.header.node.0 != node);
            let is_for_it = |event: &&Event| matches!(event.kind, Kind::Send { to, .. } if to.is_none_or(|to| to.0 == node));
            let sent = others.map(|log| during(log, window).iter().filter(is_for_it).count()).sum::<usize>();
            ((sent + held_up(history, log(node), window).count()) as u64, "messages")
        }
        Effect::ClockJump { node, .. } => {
            let jumped = log(node)
                .resets
                .iter()
                .any(|reset| reset.cause == ResetCause::Jump && reset.at.0 >= window.start);
            (jumped.into(), "clocks")
        }
        Effect::Forge { node } => {
            let is_claim = |event: &&Event| matches!(event.kind, Kind::Request { .. } | Kind::Invoke { .. });
            (during(log(node), window).iter().filter(is_claim).count() as u64, "requests")
        }
    }
}
