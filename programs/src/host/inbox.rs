//! Messages from other nodes' programs, each held until it is due.

use std::collections::BTreeMap;
use std::mem;

use crate::messages::Delivery;

/// The due time of a delivery that cannot be scheduled until this node knows when the run began.
const UNSCHEDULED_NS: u64 = u64::MAX;

/// Deliveries are made in the order of these fields.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct DeliveryOrder {
    due_ns: u64,
    ticket: u64,
}

struct HeldDelivery {
    /// When the delivery reached this node.
    arrived_ns: u64,
    delivery: Delivery,
}

/// The deliveries that the program has not been given yet. The shim limits how many there can be.
///
/// The inbox's own times are readings of `CLOCK_MONOTONIC`.
#[derive(Default)]
pub(super) struct Inbox {
    /// When the run began, once this node has been told.
    epoch_ns: Option<u64>,
    waiting: BTreeMap<DeliveryOrder, HeldDelivery>,
}

impl Inbox {
    pub(super) fn add(&mut self, arrived_ns: u64, delivery: Delivery) {
        let was_sent_before_start = delivery.message.sent_ns == 0;
        let origin_ns = match self.epoch_ns {
            // A message from before the run is delayed from its arrival. Its delay starts no later than the run does,
            // so that it does not fall behind a message that was sent afterwards.
            Some(epoch_ns) if was_sent_before_start => arrived_ns.min(epoch_ns),
            None if was_sent_before_start => arrived_ns,
            Some(epoch_ns) => epoch_ns,
            // The sender learned of the start before this node did.
            None => UNSCHEDULED_NS,
        };
        let order =
            DeliveryOrder { due_ns: origin_ns.saturating_add(delivery.due_ns), ticket: delivery.ticket };
        self.waiting.insert(order, HeldDelivery { arrived_ns, delivery });
    }

    /// Notes when the run began, and works out every due time again.
    pub(super) fn handle_start(&mut self, epoch_ns: u64) {
        self.epoch_ns = Some(epoch_ns);
        for held in mem::take(&mut self.waiting).into_values() {
            self.add(held.arrived_ns, held.delivery);
        }
    }

    pub(super) fn next_due_ns(&self) -> Option<u64> {
        let (first, _) = self.waiting.first_key_value()?;
        if first.due_ns == UNSCHEDULED_NS { None } else { Some(first.due_ns) }
    }

    /// Takes the first delivery, if it is due.
    pub(super) fn take_due(&mut self, now_ns: u64) -> Option<Delivery> {
        if self.next_due_ns()? > now_ns {
            return None;
        }
        let (_, held) = self.waiting.pop_first()?;
        Some(held.delivery)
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
        assert_eq!(inbox.take_due(1105).unwrap().ticket, 0);
        assert_eq!(inbox.take_due(1105).unwrap().ticket, 1);
        assert!(inbox.take_due(1105).is_none());
    }
}
