//! Holds packets back and releases them in bursts, as a shared medium such as Wi-Fi does.
//!
//! As on Linux, a packet that finds no slot with room starts the wait for a new one. The packets that become ready
//! during that wait leave with it.

use std::collections::VecDeque;

use crate::Conditions;

/// The slots of one link. They are filled in order, so a packet never overtakes one that has a slot.
#[derive(Debug, Default)]
pub(super) struct Slots {
    /// The newest slot, which is the only one that may have room.
    newest: Option<Slot>,
    /// When each packet that waits for a slot of limited size will leave.
    waiting: VecDeque<u64>,
}

#[derive(Clone, Copy, Debug)]
struct Slot {
    at_ns: u64,
    packets: u64,
    bytes: u64,
}

impl Slot {
    fn empty(at_ns: u64) -> Self {
        Self { at_ns, packets: 0, bytes: 0 }
    }

    /// The packet that crosses the limit of bytes still fits, or one larger than the limit could never leave.
    fn has_room(self, conditions: &Conditions) -> bool {
        let is_below = |used: u64, limit: u32| limit == 0 || used < u64::from(limit);
        is_below(self.packets, conditions.slot_packets) && is_below(self.bytes, conditions.slot_bytes)
    }
}

impl Slots {
    /// Returns when a packet leaves that is ready at `ready_ns`, or `None` if the queue is full. If the packet needs
    /// a new slot, that slot takes `wait_ns` to come.
    pub(super) fn release_ns(
        &mut self,
        conditions: &Conditions,
        ready_ns: u64,
        payload_bytes: usize,
        wait_ns: u64,
    ) -> Option<u64> {
        if !conditions.has_slots() {
            return Some(ready_ns);
        }
        while self.waiting.front().is_some_and(|at_ns| *at_ns <= ready_ns) {
            self.waiting.pop_front();
        }
        let is_limited = conditions.has_limited_slots();
        if is_limited && self.waiting.len() >= conditions.queue as usize {
            return None;
        }
        let mut slot = match self.newest {
            Some(newest) if newest.at_ns >= ready_ns && newest.has_room(conditions) => newest,
            Some(newest) => Slot::empty(newest.at_ns.max(ready_ns).saturating_add(wait_ns)),
            None => Slot::empty(ready_ns.saturating_add(wait_ns)),
        };
        slot.packets += 1;
        slot.bytes = slot.bytes.saturating_add(conditions.counted_bytes(payload_bytes));
        self.newest = Some(slot);
        if is_limited {
            self.waiting.push_back(slot.at_ns);
        }
        Some(slot.at_ns)
    }
}
