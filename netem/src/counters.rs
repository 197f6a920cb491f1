//! The counts that the shim keeps for each link.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::DropCause;

/// A packet is too late when the shim adds more than this margin plus the delay that was asked for.
pub(crate) const LATENESS_MARGIN: Duration = Duration::from_millis(50);

/// What became of the packets that entered a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Counters {
    /// The packets that entered the link, not counting copies.
    pub packets: u64,
    /// The copies that the link made.
    pub duplicated: u64,
    /// The packets and copies that were delivered.
    pub delivered: u64,
    /// The packets that the loss model dropped. A corrupted Maelstrom message counts here too.
    pub lost: u64,
    /// The packets that were dropped because the link was cut.
    pub partitioned: u64,
    /// The packets that were dropped because the queue for the rate, the trace or a bottleneck was full.
    pub queue_full: u64,
    /// The packets that were dropped because they were larger than the MTU.
    pub too_big: u64,
    /// The messages that fell due while their receiver was dead.
    pub node_down: u64,
    /// The packets that the shim dropped unasked, because it ran out of memory or could not deliver them.
    pub shim_dropped: u64,
    /// The packets that were still held when the shim stopped.
    pub queued: u64,
    /// The packets that were delivered after a packet that entered later.
    pub reordered: u64,
    /// The packets that `reorder` let skip the delay.
    pub skipped_delay: u64,
    /// The packets that the link corrupted.
    pub corrupted: u64,
    /// The packets that were given an ECN mark in place of being lost.
    pub marked: u64,
    /// The delivered packets to which the shim added more than 50 ms plus the delay that was asked for.
    pub too_late: u64,
    /// The payload bytes of the delivered packets.
    pub delivered_bytes: u64,
    /// The shortest delay of a delivered packet. A packet's delay runs from the kernel's receipt of it to the
    /// shim's sending of it, so it includes the shim's lateness.
    pub delay_min_ns: u64,
    /// The longest delay of a delivered packet.
    pub delay_max_ns: u64,
    /// The mean delay of the delivered packets.
    pub delay_mean_ns: f64,
    /// The variance of the delivered packets' delays, in square nanoseconds.
    pub delay_variance_ns2: f64,
}

impl Counters {
    /// Returns the difference between the packets that entered or were copied, and those with a known
    /// outcome. It should be zero.
    pub(crate) fn unaccounted(&self) -> u64 {
        let asked_drops = [self.lost, self.partitioned, self.queue_full, self.too_big, self.node_down];
        let other_outcomes = [self.delivered, self.shim_dropped, self.queued];
        let accounted = asked_drops.into_iter().chain(other_outcomes).fold(0, u64::saturating_add);
        self.packets.saturating_add(self.duplicated).abs_diff(accounted)
    }

    pub(crate) fn count_drop(&mut self, cause: DropCause) {
        match cause {
            DropCause::Loss => self.lost += 1,
            DropCause::Partition => self.partitioned += 1,
            DropCause::QueueFull => self.queue_full += 1,
            DropCause::TooBig => self.too_big += 1,
        }
    }

    /// Counts a delivered packet that took the delay that the model asked for, and `late_ns` more.
    pub(crate) fn count_arrival(&mut self, bytes: usize, asked_ns: u64, late_ns: u64) {
        self.count_delivery(bytes, asked_ns.saturating_add(late_ns));
        self.too_late += u64::from(late_ns.saturating_sub(asked_ns) > LATENESS_MARGIN.as_nanos() as u64);
    }

    fn count_delivery(&mut self, bytes: usize, delay_ns: u64) {
        self.add_deliveries(&Self {
            delivered: 1,
            delay_min_ns: delay_ns,
            delay_max_ns: delay_ns,
            delay_mean_ns: delay_ns as f64,
            ..Self::default()
        });
        self.delivered_bytes += bytes as u64;
    }

    /// Pools means and variances by Chan's formula, which keeps its precision over many packets.
    fn add_deliveries(&mut self, other: &Self) {
        if other.delivered == 0 {
            return;
        }
        self.delay_min_ns =
            if self.delivered == 0 { other.delay_min_ns } else { self.delay_min_ns.min(other.delay_min_ns) };
        self.delay_max_ns = self.delay_max_ns.max(other.delay_max_ns);
        self.delivered = self.delivered.saturating_add(other.delivered);
        let weight = other.delivered as f64 / self.delivered as f64;
        let step = other.delay_mean_ns - self.delay_mean_ns;
        self.delay_mean_ns += weight * step;
        self.delay_variance_ns2 = (1.0 - weight) * (self.delay_variance_ns2 + weight * step * step)
            + weight * other.delay_variance_ns2;
    }
}

impl<'a> std::iter::Sum<&'a Self> for Counters {
    fn sum<I: Iterator<Item = &'a Self>>(all: I) -> Self {
        let mut total = Self::default();
        for other in all {
            total.add_deliveries(other);
            macro_rules! add {
                ($($field:ident),*) => { $(total.$field = total.$field.saturating_add(other.$field);)* };
            }
            add!(packets, duplicated, lost, partitioned, queue_full, too_big, node_down, shim_dropped);
            add!(queued, reordered, skipped_delay, corrupted, marked, too_late, delivered_bytes);
        }
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_pool_to_their_mean_and_variance() {
        let mut halves = [Counters::default(); 2];
        for (index, delay_ns) in [2, 4, 4, 4, 5, 5, 7, 9].into_iter().enumerate() {
            halves[usize::from(index > 2)].count_delivery(1, delay_ns);
        }
        let total: Counters = halves.iter().sum();
        assert_eq!((total.delivered, total.delay_min_ns, total.delay_max_ns), (8, 2, 9));
        assert!((total.delay_mean_ns - 5.0).abs() < 1e-9 && (total.delay_variance_ns2 - 4.0).abs() < 1e-9);
    }
}
