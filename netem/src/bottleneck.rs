//! A capacity that several links share.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashMap;

/// A rate and a queue that several links of one shim share, such as a member's uplink.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Bottleneck {
    /// Links share a bottleneck if theirs are equal, so this number tells apart those that are otherwise alike.
    pub id: u32,
    /// The capacity in bits a second, which counts a packet as its link's own rate would.
    pub rate: u64,
    /// The number of packets that may wait. Further ones are dropped.
    pub queue: u32,
}

impl Bottleneck {
    /// Describes a bottleneck.
    pub fn new(id: u32, rate: u64, queue: u32) -> Self {
        Self { id, rate, queue }
    }
}

/// The packets that wait at each bottleneck of a shim.
#[derive(Default)]
pub(crate) struct BottleneckQueues {
    queues: FxHashMap<Bottleneck, Schedule>,
}

impl BottleneckQueues {
    /// Queues a packet that reaches a bottleneck at `at_ns`, which may be later than `now_ns`. Returns when the
    /// packet has left, or `None` if the queue is full.
    pub(crate) fn pass(
        &mut self,
        bottleneck: Bottleneck,
        now_ns: u64,
        at_ns: u64,
        bytes: u64,
    ) -> Option<u64> {
        let length_ns = bytes.max(1).saturating_mul(8_000_000_000).div_ceil(bottleneck.rate.max(1));
        let schedule = self.queues.entry(bottleneck).or_default();
        schedule.advance(now_ns);
        schedule.book(at_ns, length_ns, bottleneck.queue as usize)
    }
}

/// The times at which one bottleneck is busy.
#[derive(Default)]
struct Schedule {
    now_ns: u64,
    latest_arrival_ns: u64,
    /// There is one span for each packet, which ends as the packet leaves. They are in order, and do not overlap.
    busy_ns: VecDeque<Range<u64>>,
}

impl Schedule {
    fn advance(&mut self, now_ns: u64) {
        self.now_ns = self.now_ns.max(now_ns);
        while self.busy_ns.front().is_some_and(|span| span.end <= self.now_ns) {
            self.busy_ns.pop_front();
        }
    }

    /// Takes the first `length_ns` of idle time from `at_ns` on, and returns when that ends.
    ///
    /// A packet may be booked after one that arrives later. It then uses the idle time before that one too.
    fn book(&mut self, at_ns: u64, length_ns: u64, max_waiting: usize) -> Option<u64> {
        let at_ns = at_ns.max(self.now_ns);
        let first = self.busy_ns.partition_point(|span| span.end <= at_ns);
        // The bottleneck is never idle between the latest arrival and the last departure, so that needs no search.
        let is_latest = at_ns >= self.latest_arrival_ns;
        let mut position = if is_latest { self.busy_ns.len() } else { first };
        let mut start_ns = if position > first { self.busy_ns[position - 1].end } else { at_ns };
        let mut left_ns = length_ns;
        while let Some(span) = self.busy_ns.get(position)
            && span.start.saturating_sub(start_ns) < left_ns
        {
            left_ns -= span.start.saturating_sub(start_ns);
            start_ns = span.end;
            position += 1;
        }
        if position - first >= max_waiting {
            return None;
        }
        if left_ns < length_ns {
            self.close_gaps(at_ns, first..position);
        }
        let end_ns = start_ns.saturating_add(left_ns);
        self.busy_ns.insert(position, start_ns..end_ns);
        self.latest_arrival_ns = self.latest_arrival_ns.max(at_ns);
        Some(end_ns)
    }

    /// Marks the idle time from `from_ns` on that lies before these spans as busy.
    fn close_gaps(&mut self, mut from_ns: u64, spans: Range<usize>) {
        for span in self.busy_ns.range_mut(spans) {
            span.start = span.start.min(from_ns);
            from_ns = span.end;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Passes packets, given as arrival and size, through a bottleneck that sends a byte each nanosecond.
    fn departures(queue: u32, packets: &[(u64, u64)]) -> Vec<Option<u64>> {
        let bottleneck = Bottleneck::new(0, 8_000_000_000, queue);
        let mut queues = BottleneckQueues::default();
        packets.iter().map(|(at_ns, bytes)| queues.pass(bottleneck, 0, *at_ns, *bytes)).collect()
    }

    #[test]
    fn packets_wait_their_turn_until_the_queue_is_full() {
        let packets = [(0, 10), (0, 10), (5, 10), (10, 10), (50, 10)];
        assert_eq!(departures(2, &packets), [Some(10), Some(20), None, Some(30), Some(60)]);
    }

    #[test]
    fn idle_time_before_a_later_arrival_is_used_exactly_once() {
        let packets = [(100, 10), (0, 10), (95, 10), (96, 1)];
        assert_eq!(departures(9, &packets), [Some(110), Some(10), Some(115), Some(116)]);
    }
}
