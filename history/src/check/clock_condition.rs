//! The Clock Condition: if a happened before b, then a has the smaller timestamp.

use super::{Check, CheckName, Tally, Witness};
use crate::{EventId, History, Kind};

/// Checks that an event which happened before another has the smaller timestamp.
///
/// Happened-before is made of steps within a node and of messages, so it is enough to check those two. Lamport
/// calls them conditions C1 and C2.
pub fn clock_condition(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::ClockCondition);
    for (id, event) in history.events() {
        let previous = id.previous();
        let send = if let Kind::Recv { from, sent } = event.kind {
            Some(EventId { node: from, seq: sent })
        } else {
            None
        };
        tally.examined += u64::from(previous.is_some() || send.is_some());
        let mut causes = previous.into_iter().chain(send);
        if let Some(cause) = causes.find(|cause| history.event(*cause).clock >= event.clock) {
            tally.violation(|| backdated(history, cause, id));
        }
    }
    tally.finish()
}

fn backdated(history: &History, cause: EventId, id: EventId) -> Witness {
    let event = history.event(id);
    let what = match event.kind {
        Kind::Request { .. } | Kind::Invoke { .. } | Kind::Submit { .. } => {
            "backdated a request: it stamped it"
        }
        Kind::Recv { .. } => "stamped a receipt",
        Kind::Send { .. }
        | Kind::Grant { .. }
        | Kind::Release { .. }
        | Kind::Complete { .. }
        | Kind::Apply { .. }
        | Kind::RecordState { .. }
        | Kind::RecordChannels { .. }
        | Kind::Decide { .. }
        | Kind::Ask { .. }
        | Kind::Answer { .. }
        | Kind::Exit { .. } => "stamped an event",
    };
    let earlier = if cause.node == id.node { "its previous event" } else { "the message" };
    let text = format!(
        "{} {what} {} ({}), although {earlier} was stamped {} ({}).",
        id.node,
        event.clock,
        history.cite(id),
        history.event(cause).clock,
        history.cite(cause)
    );
    Witness::new(text, [cause, id])
}
