//! Messages from other nodes' programs, each held until it is due.

use std::collections::BTreeMap;

use crate::messages::Delivery;

/// Times are readings of `CLOCK_MONOTONIC`. The shim limits how much can be in here.
#[derive(Default)]
pub(super) struct Inbox {
    epoch_ns: Option<u64>,
    /// By when each is due and then by ticket, with when it came.
    waiting: BTreeMap<(u64, u64), (u64, Delivery)>,
}

impl Inbox {
    pub(super) fn add(&mut self, arrived_ns: u64, delivery: Delivery) {
        let origin_ns = match (delivery.message.sent_ns, self.epoch_ns) {
            // Sent before the run began, so it must not fall behind a message that was sent after.
            (0, epoch_ns) => arrived_ns.min(epoch_ns.unwrap_or(u64::MAX)),
            (_, Some(epoch_ns)) => epoch_ns,
            // Its sender heard of the start first. It has no time here until this node hears too.
            (_, None) => u64::MAX,
        };
        self.waiting
            .insert((origin_ns.saturating_add(delivery.due_ns), delivery.ticket), (arrived_ns, delivery));
    }

    pub(super) fn handle_start(&mut self, epoch_ns: u64) {
        self.epoch_ns = Some(epoch_ns);
        for (arrived_ns, delivery) in std::mem::take(&mut self.waiting).into_values() {
            self.add(arrived_ns, delivery);
        }
    }

    pub(super) fn next_due_ns(&self) -> Option<u64> {
        self.waiting.first_key_value().map(|((due_ns, _), _)| *due_ns).filter(|due_ns| *due_ns < u64::MAX)
    }

    pub(super) fn take_due(&mut self, now_ns: u64) -> Option<Delivery> {
        self.next_due_ns().filter(|due_ns| *due_ns <= now_ns)?;
        self.waiting.pop_first().map(|(_, (_, delivery))| delivery)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::value::RawValue;
    use tickline_history::NodeId;

    use super::*;
    use crate::messages::ProgramMessage;

    fn delivery(ticket: u64, sent_ns: u64, due_ns: u64) -> Delivery {
        let line = RawValue::NULL.to_owned();
        let message = ProgramMessage { to: NodeId(0), sent: 1, stamp: 1, sent_ns, bytes: 4, line };
        Delivery { ticket, from: NodeId(1), due_ns, message: message.into() }
    }

    #[test]
    fn a_steady_delay_keeps_the_order_across_the_start() {
        let mut inbox = Inbox::default();
        inbox.add(1050, delivery(0, 0, 100));
        inbox.add(1060, delivery(1, 5, 105));
        assert_eq!(inbox.next_due_ns(), Some(1150));
        inbox.handle_start(1000);
        assert!(inbox.take_due(1099).is_none());
        let tickets: Vec<_> = std::iter::from_fn(|| inbox.take_due(1105)).map(|due| due.ticket).collect();
        assert_eq!(tickets, [0, 1]);
    }
}
