//! The Clock Condition: if a happened before b, then a has the smaller timestamp.

use super::{Check, CheckName, Tally, Witness};
use crate::{EventId, History, Kind};

/// Happened-before is made of steps within a node (C1) and messages (C2), so checking those checks it all.
pub fn clock_condition(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::ClockCondition);
    for (id, event) in history.events() {
        let previous = (id.seq > 1).then(|| EventId { seq: id.seq - 1, ..id });
        let send = if let Kind::Recv { from, sent } = event.kind {
            Some(EventId { node: from, seq: sent })
        } else {
            None
        };
        tally.examined += u64::from(previous.or(send).is_some());
        let Some(cause) =
            [previous, send].into_iter().flatten().find(|cause| history.event(*cause).clock >= event.clock)
        else {
            continue;
        };
        tally.violation(|| {
            let what = match event.kind {
                Kind::Request { .. } | Kind::Invoke { .. } | Kind::Submit { .. } => {
                    "backdated a request: it stamped it"
                }
                Kind::Recv { .. } => "stamped a receipt",
                _ => "stamped an event",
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
        });
    }
    tally.finish()
}
