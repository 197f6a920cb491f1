//! What each fault touched, and how soon the cluster came back from it.

use std::ops::Range;

use tickline_history::measure::Operation;
use tickline_history::{Event, History, Kind, NodeLog, ResetCause};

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
            touched: Some(touched).filter(|_| {
                !(plan.keeps_digests() || plan.config.cluster.protocol.is_some())
                    || ["packets", "clocks"].contains(&unit)
            }),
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

fn touched(
    fault: &Fault,
    window: &Range<u64>,
    plan: &Plan,
    record: &Record,
    history: &History,
) -> (u64, &'static str) {
    let log = |node: u16| &history.logs()[usize::from(node)];
    match fault.effect {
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
            let was_under_way = |event: &&Event| {
                let Kind::Recv { from, sent } = event.kind else { return false };
                history
                    .get(tickline_history::EventId { node: from, seq: sent })
                    .is_some_and(|send| send.at.0 < window.start)
            };
            let back = window.end..window.end.saturating_add(2_000_000_000);
            ((sent + during(log(node), &back).iter().filter(was_under_way).count()) as u64, "messages")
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
