//! The model of one direction of a link: from a packet to its fate.

mod draws;

use std::collections::VecDeque;

use draws::Draws;

use crate::Conditions;
use crate::conditions::HEADER_BYTES;

/// The conditions in force from one moment until the next phase.
#[derive(Clone, Debug, PartialEq)]
pub struct Phase {
    pub from_ns: u64,
    pub conditions: Conditions,
}

#[derive(Clone, Copy, Debug)]
pub struct Packet {
    /// Of UDP payload.
    pub bytes: usize,
    pub ecn_capable: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DropCause {
    Loss,
    Partition,
    QueueFull,
    TooBig,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    #[non_exhaustive]
    Deliver {
        at_ns: u64,
        skipped_delay: bool,
        /// Whether to set the ECN field to "congestion experienced".
        mark: bool,
        flip_bit: Option<usize>,
    },
    Drop(DropCause),
}

/// Call [`admit`](Self::admit) for each packet, in the order and with the times that they arrive.
#[derive(Debug)]
pub struct Link {
    /// Never empty.
    phases: Vec<Phase>,
    phase: usize,
    now_ns: u64,
    /// For originals, and for copies.
    draws: [Draws; 2],
    /// When each packet that is waiting for capacity will have left the queue.
    departures: VecDeque<u64>,
    /// The part of a nanosecond by which the last departure was rounded down, times the rate.
    rate_remainder: u128,
    trace_spent_bytes: u64,
    last_release_ns: u64,
}

impl Link {
    /// Links with one seed and different `index` are independent. Phases are in order of time.
    pub fn new(seed: u64, index: u32, mut phases: Vec<Phase>) -> Self {
        if phases.is_empty() {
            phases.push(Phase { from_ns: 0, conditions: Conditions::default() });
        }
        Self {
            phases,
            phase: 0,
            now_ns: 0,
            draws: [0, 1].map(|copy| Draws::new(seed, u64::from(index) << 1 | copy)),
            departures: VecDeque::new(),
            rate_remainder: 0,
            trace_spent_bytes: 0,
            last_release_ns: 0,
        }
    }

    pub(crate) fn phases(&self) -> &[Phase] {
        &self.phases
    }

    /// The phase of the last packet.
    pub(crate) fn phase(&self) -> usize {
        self.phase
    }

    /// The fate of a packet, and of its copy if it is duplicated.
    pub fn admit(&mut self, now_ns: u64, packet: Packet) -> (Fate, Option<Fate>) {
        self.now_ns = self.now_ns.max(now_ns);
        while self.phases.get(self.phase + 1).is_some_and(|next| next.from_ns <= self.now_ns) {
            self.phase += 1;
            if self.phases[self.phase].conditions.trace != self.phases[self.phase - 1].conditions.trace {
                self.trace_spent_bytes = 0;
            }
        }
        self.draws.iter_mut().for_each(Draws::next_packet);
        let duplicated = self.draws[0].is_duplicated(&self.phases[self.phase].conditions);
        (self.decide(0, packet), duplicated.then(|| self.decide(1, packet)))
    }

    fn decide(&mut self, copy: usize, packet: Packet) -> Fate {
        let conditions = &self.phases[self.phase].conditions;
        let draws = &mut self.draws[copy];
        // These are drawn even for a packet that is dropped anyway, so that timing cannot shift later draws.
        let lost = draws.is_lost(conditions);
        let delay_ns = draws.delay_ns(conditions);
        let skipped_delay = draws.skips_delay(conditions);
        let flip_bit = draws.corrupt_bit(conditions, packet.bytes);
        let mark = lost && conditions.ecn && packet.ecn_capable;
        let keeps_order = conditions.keep_order || conditions.rate.is_some() || conditions.trace.is_some();
        if conditions.cut {
            return Fate::Drop(DropCause::Partition);
        } else if packet.bytes + HEADER_BYTES > conditions.mtu as usize {
            return Fate::Drop(DropCause::TooBig);
        } else if lost && !mark {
            return Fate::Drop(DropCause::Loss);
        }
        let Some((departure_ns, spacing_ns)) = self.enqueue(packet) else {
            return Fate::Drop(DropCause::QueueFull);
        };
        let mut at_ns = departure_ns;
        if !skipped_delay {
            at_ns = at_ns.saturating_add(delay_ns);
            if keeps_order {
                at_ns = at_ns.max(self.last_release_ns.saturating_add(spacing_ns));
            }
            self.last_release_ns = self.last_release_ns.max(at_ns);
        }
        Fate::Deliver { at_ns, skipped_delay, mark, flip_bit }
    }

    /// When the packet has passed the bottleneck, and how long it takes up the line. `None` if there is no room.
    fn enqueue(&mut self, packet: Packet) -> Option<(u64, u64)> {
        let conditions = &self.phases[self.phase].conditions;
        if conditions.rate.is_none() && conditions.trace.is_none() {
            return Some((self.now_ns, 0));
        }
        while self.departures.pop_front_if(|departure| *departure <= self.now_ns).is_some() {}
        if self.departures.len() >= conditions.queue as usize {
            return None;
        }
        let bytes = packet.bytes as u64 + u64::from(conditions.overhead);
        let free_ns = self.departures.back().copied().unwrap_or(self.now_ns);
        let (departure_ns, spacing_ns) = match &conditions.trace {
            Some(trace) => (trace.depart(&mut self.trace_spent_bytes, self.now_ns, bytes).max(free_ns), 0),
            None => {
                let rate = u128::from(conditions.rate.unwrap_or(1).max(1));
                let work = u128::from(bytes) * 8_000_000_000 + self.rate_remainder.min(rate - 1);
                self.rate_remainder = work % rate;
                let spacing_ns = u64::try_from(work / rate).unwrap_or(u64::MAX);
                (free_ns.saturating_add(spacing_ns), spacing_ns)
            }
        };
        self.departures.push_back(departure_ns);
        Some((departure_ns, spacing_ns))
    }
}
