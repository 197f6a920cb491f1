//! The model of one direction of a link: from a packet to its fate.

mod draws;
mod paths;
mod slots;

use std::collections::VecDeque;

use draws::Draws;
pub(crate) use paths::{IpDetails, Paths};
use slots::Slots;

use crate::Conditions;
use crate::conditions::HEADER_BYTES;

/// The conditions in force from one moment until the next phase.
#[derive(Clone, Debug, PartialEq)]
pub struct Phase {
    /// When the phase starts, on the same clock as the times that are given to [`Link::admit`].
    pub from_ns: u64,
    /// What the link does to the packets that arrive during the phase.
    pub conditions: Conditions,
}

/// What the link model needs to know about a packet.
#[derive(Clone, Copy, Debug)]
pub struct Packet {
    /// The size of the UDP payload.
    pub bytes: usize,
    /// Whether the sender set the ECN field, so that the link may mark the packet in place of losing it.
    pub ecn_capable: bool,
}

/// Why a link dropped a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DropCause {
    /// The loss model chose the packet.
    Loss,
    /// The link was cut.
    Partition,
    /// The queue for the rate, the trace or the slots was full.
    QueueFull,
    /// The packet was larger than the MTU.
    TooBig,
}

/// What a link does with one packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// The packet reaches the other end.
    #[non_exhaustive]
    Deliver {
        /// When the packet arrives, on the same clock as the times that are given to [`Link::admit`].
        at_ns: u64,
        /// Whether `reorder` let the packet skip the delay.
        skipped_delay: bool,
        /// Whether to set the ECN field to "congestion experienced".
        mark: bool,
        /// The bit of the payload to flip, if the packet is corrupted.
        flip_bit: Option<usize>,
    },
    /// The packet never arrives.
    Drop(DropCause),
}

/// The model of one direction of a link.
///
/// Call [`admit`](Self::admit) for each packet, in the order and with the times that they arrive.
#[derive(Debug)]
pub struct Link {
    /// There is always at least one phase.
    phases: Vec<Phase>,
    /// The index of the phase in force.
    phase: usize,
    now_ns: u64,
    original_draws: Draws,
    duplicate_draws: Draws,
    /// When each packet that is waiting for capacity will have left the queue.
    departures: VecDeque<u64>,
    /// The fraction of a nanosecond by which the last transmission time was rounded down, times the rate.
    rate_remainder: u128,
    /// The bytes of the trace's slots that have been used or missed so far.
    trace_spent_bytes: u64,
    /// The latest delivery time of any delayed packet. A link that keeps order delays later packets past it.
    last_release_ns: u64,
    slots: Slots,
}

#[derive(Clone, Copy)]
enum Instance {
    Original,
    Duplicate,
}

/// A packet's passage through the rate limit or the trace.
struct Departure {
    /// When the packet has left the queue.
    at_ns: u64,
    /// How long the packet takes to send at the link's rate. It is zero on a link with no rate.
    transmission_ns: u64,
}

impl Link {
    /// Makes a link. Links with the same `seed` and a different `index` draw independently.
    ///
    /// `phases` must be in order of time, and the first also applies before its start. With no phases, the
    /// link has the default conditions.
    pub fn new(seed: u64, index: u32, mut phases: Vec<Phase>) -> Self {
        if phases.is_empty() {
            phases.push(Phase { from_ns: 0, conditions: Conditions::default() });
        }
        Self {
            phases,
            phase: 0,
            now_ns: 0,
            original_draws: Draws::new(seed, u64::from(index) << 1),
            duplicate_draws: Draws::new(seed, u64::from(index) << 1 | 1),
            departures: VecDeque::new(),
            rate_remainder: 0,
            trace_spent_bytes: 0,
            last_release_ns: 0,
            slots: Slots::default(),
        }
    }

    /// Replaces the phases while the link is in use. Packets that have been admitted keep their fates.
    ///
    /// Give the whole list again, with the phases that are past, because the link keeps its position in the list. A
    /// new phase applies from its own start, or from the next packet if that start has passed. An empty list changes
    /// nothing.
    pub fn set_phases(&mut self, phases: Vec<Phase>) {
        let Some(last) = phases.len().checked_sub(1) else { return };
        let position = self.phase.min(last);
        if phases[position].conditions.trace != self.phases[self.phase].conditions.trace {
            self.trace_spent_bytes = 0;
        }
        self.phases = phases;
        self.phase = position;
    }

    pub(crate) fn phases(&self) -> &[Phase] {
        &self.phases
    }

    /// Returns the index of the phase that applied to the last packet.
    pub(crate) fn phase(&self) -> usize {
        self.phase
    }

    /// Returns the fate of a packet that arrives at `now_ns`, and that of its copy if it is duplicated.
    pub fn admit(&mut self, now_ns: u64, packet: Packet) -> (Fate, Option<Fate>) {
        self.advance(now_ns);
        self.decide_with_copy(packet)
    }

    fn decide_with_copy(&mut self, packet: Packet) -> (Fate, Option<Fate>) {
        self.original_draws.next_packet();
        self.duplicate_draws.next_packet();
        let is_duplicated = self.original_draws.is_duplicated(&self.phases[self.phase].conditions);
        let fate = self.decide(Instance::Original, packet);
        let copy = if is_duplicated { Some(self.decide(Instance::Duplicate, packet)) } else { None };
        (fate, copy)
    }

    /// Moves the link's time forward, and enters the phase that is then in force.
    fn advance(&mut self, now_ns: u64) {
        self.now_ns = self.now_ns.max(now_ns);
        while let Some(next) = self.phases.get(self.phase + 1)
            && next.from_ns <= self.now_ns
        {
            if next.conditions.trace != self.phases[self.phase].conditions.trace {
                self.trace_spent_bytes = 0;
            }
            self.phase += 1;
        }
    }

    fn decide(&mut self, instance: Instance, packet: Packet) -> Fate {
        let conditions = &self.phases[self.phase].conditions;
        let draws = match instance {
            Instance::Original => &mut self.original_draws,
            Instance::Duplicate => &mut self.duplicate_draws,
        };
        // These are drawn even for a packet that is dropped anyway, so that timing cannot shift later draws.
        let lost = draws.is_lost(conditions);
        let delay_ns = draws.delay_ns(conditions);
        let slot_wait_ns = draws.slot_wait_ns(conditions);
        let skipped_delay = draws.skips_delay(conditions);
        let flip_bit = draws.corrupt_bit(conditions, packet.bytes);
        let mark = lost && conditions.ecn && packet.ecn_capable;
        let keeps_order = conditions.keep_order || conditions.rate.is_some() || conditions.trace.is_some();
        if conditions.cut {
            return Fate::Drop(DropCause::Partition);
        }
        if packet.bytes + HEADER_BYTES > conditions.mtu as usize {
            return Fate::Drop(DropCause::TooBig);
        }
        if lost && !mark {
            return Fate::Drop(DropCause::Loss);
        }
        let Some(departure) = self.enqueue(packet) else {
            return Fate::Drop(DropCause::QueueFull);
        };
        // A packet that skips the delay also passes the queue. It has used capacity, so the rate still holds.
        let mut at_ns = self.now_ns;
        if !skipped_delay {
            at_ns = departure.at_ns.saturating_add(delay_ns);
            if keeps_order {
                at_ns = at_ns.max(self.last_release_ns.saturating_add(departure.transmission_ns));
            }
            self.last_release_ns = self.last_release_ns.max(at_ns);
            let conditions = &self.phases[self.phase].conditions;
            match self.slots.release_ns(conditions, at_ns, packet.bytes, slot_wait_ns) {
                Some(release_ns) => at_ns = release_ns,
                None => return Fate::Drop(DropCause::QueueFull),
            }
        }
        Fate::Deliver { at_ns, skipped_delay, mark, flip_bit }
    }

    /// Queues a packet behind the rate or the trace, if the link has one. Returns `None` if the queue is
    /// full.
    fn enqueue(&mut self, packet: Packet) -> Option<Departure> {
        let conditions = &self.phases[self.phase].conditions;
        if conditions.rate.is_none() && conditions.trace.is_none() {
            return Some(Departure { at_ns: self.now_ns, transmission_ns: 0 });
        }
        while self.departures.front().is_some_and(|at_ns| *at_ns <= self.now_ns) {
            self.departures.pop_front();
        }
        if self.departures.len() >= conditions.queue as usize {
            return None;
        }
        let bytes = conditions.counted_bytes(packet.bytes);
        let free_ns = self.departures.back().copied().unwrap_or(self.now_ns);
        let departure = match &conditions.trace {
            Some(trace) => {
                let at_ns = trace.depart(&mut self.trace_spent_bytes, self.now_ns, bytes);
                Departure { at_ns: at_ns.max(free_ns), transmission_ns: 0 }
            }
            None => {
                let transmission_ns = self.transmit(bytes, conditions.rate.unwrap_or(1));
                Departure { at_ns: free_ns.saturating_add(transmission_ns), transmission_ns }
            }
        };
        self.departures.push_back(departure.at_ns);
        Some(departure)
    }

    /// Returns the nanoseconds that `bytes` take to send, and carries the remainder over to the next packet.
    fn transmit(&mut self, bytes: u64, bits_per_second: u64) -> u64 {
        let rate = u128::from(bits_per_second.max(1));
        // The remainder may date from a phase with a higher rate.
        let dividend = u128::from(bytes) * 8_000_000_000 + self.rate_remainder.min(rate - 1);
        self.rate_remainder = dividend % rate;
        u64::try_from(dividend / rate).unwrap_or(u64::MAX)
    }
}

/// Makes the link from each member to each member, and puts it at index `from * members + to`.
pub(crate) fn all_pairs(members: usize, link: impl Fn(usize, usize) -> Link) -> Vec<Link> {
    (0..members * members).map(|index| link(index / members, index % members)).collect()
}
