//! One of the paper's processes: a sequence of stamped events.

use std::collections::VecDeque;
use std::time::Duration;

use crate::clock::Clock;
use crate::physical::PhysicalClock;
use crate::{
    ClockKind, Event, NodeId, OperationId, PhysicalTime, Place, Rng, TieBreak, Timestamp, TimestampTooLarge,
};

/// The earliest timestamp that a forger can claim without displacing the initial holder.
const FORGED_STAMP: Timestamp = Timestamp(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Recipients {
    One(NodeId),
    AllOthers,
}

/// What came with a message.
#[derive(Clone, Copy, Debug)]
pub struct Received {
    pub from: NodeId,
    /// The caller's name for the message. Snapshots list channel contents by it.
    pub id: u32,
    pub stamp: Timestamp,
}

/// Something for the caller to do, in the order polled.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Effect<M> {
    /// Deliver the message reliably, and in order with the others to each recipient.
    Send {
        stamp: Timestamp,
        to: Recipients,
        message: M,
    },
    Record {
        stamp: Timestamp,
        event: Event,
    },
    /// Call the workload's `handle_timer` with this operation after a time.
    Wake {
        after: Duration,
        operation: OperationId,
    },
    /// Call the workload's `handle_period` regularly, for as long as the load lasts.
    Repeat {
        first: Duration,
        period: Duration,
    },
    /// The client of this operation is free for another.
    Free(OperationId),
    /// Ring another node over a channel outside the cluster.
    Phone {
        to: NodeId,
        after: OperationId,
        stamp: Option<Timestamp>,
        delay: Duration,
    },
}

/// The clocks and pending effects of one process.
///
/// For each input: call [`advance`](Self::advance); for a message, call [`receive`](Self::receive); hand
/// the input to the algorithm; then call [`poll_effect`](Self::poll_effect) until it returns `None`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Process<M> {
    me: NodeId,
    nodes: u16,
    tie_break: TieBreak,
    clock: Clock,
    physical: PhysicalClock,
    operations: u32,
    forging: bool,
    effects: VecDeque<Effect<M>>,
}

impl<M> Process<M> {
    pub fn new(me: NodeId, nodes: u16, kind: ClockKind, tie_break: TieBreak) -> Self {
        Self {
            me,
            nodes,
            tie_break,
            clock: Clock::new(kind),
            physical: PhysicalClock::default(),
            operations: 0,
            forging: false,
            effects: VecDeque::new(),
        }
    }

    pub fn me(&self) -> NodeId {
        self.me
    }

    pub fn nodes(&self) -> u16 {
        self.nodes
    }

    /// Gives the process its oscillator's latest reading.
    pub fn advance(&mut self, hardware: PhysicalTime) {
        self.physical.advance(hardware);
    }

    pub fn physical_time(&self) -> PhysicalTime {
        self.physical.read()
    }

    /// Stamps the receipt of a message that took at least `min_delay`.
    pub fn receive(&mut self, stamp: Timestamp, min_delay: Duration) -> Result<Timestamp, TimestampTooLarge> {
        self.clock.observe(stamp)?;
        if self.clock.kind == ClockKind::Physical {
            self.physical.receive(PhysicalTime(stamp.0), min_delay);
        }
        Ok(self.tick())
    }

    /// Applies IR2' to the reading that a sync message carried.
    pub fn synchronize(&mut self, sent: PhysicalTime, min_delay: Duration) -> Result<(), TimestampTooLarge> {
        TimestampTooLarge::check(sent.0)?;
        self.physical.receive(sent, min_delay);
        Ok(())
    }

    /// Stamps an event that the caller records itself.
    pub fn tick(&mut self) -> Timestamp {
        self.clock.tick(self.physical.read())
    }

    pub fn next_operation(&mut self) -> OperationId {
        let number = self.operations;
        self.operations = number.wrapping_add(1);
        OperationId { node: self.me, number }
    }

    /// While this is set, the process lies: it backdates its requests.
    pub fn set_forging(&mut self, forging: bool) {
        self.forging = forging;
    }

    #[inline(always)]
    pub fn poll_effect(&mut self) -> Option<Effect<M>> {
        self.effects.pop_front()
    }

    pub(crate) fn peers(&self) -> impl Iterator<Item = NodeId> + use<M> {
        let me = self.me;
        (0..self.nodes).map(NodeId).filter(move |node| *node != me)
    }

    pub(crate) fn choose_peer(&self, rng: &mut Rng) -> NodeId {
        let step = 1 + rng.below(u64::from(self.nodes) - 1) as u16;
        NodeId((self.me.0 + step) % self.nodes)
    }

    pub(crate) fn place(&self, stamp: Timestamp, node: NodeId) -> Place {
        self.tie_break.place(stamp, node, self.nodes)
    }

    pub(crate) fn observe(&mut self, stamp: Timestamp) -> Result<(), TimestampTooLarge> {
        self.clock.observe(stamp)
    }

    pub(crate) fn send(&mut self, to: Recipients, message: impl Into<M>) -> Timestamp {
        let stamp = self.tick();
        if self.nodes > 1 {
            self.emit(Effect::Send { stamp, to, message: message.into() });
        }
        stamp
    }

    #[inline(always)]
    pub(crate) fn record(&mut self, event: Event) {
        let stamp = self.tick();
        self.emit(Effect::Record { stamp, event });
    }

    /// Records an event whose timestamp will decide its turn, and returns that timestamp.
    #[inline(always)]
    pub(crate) fn record_claim(&mut self, event: Event) -> Timestamp {
        let honest = self.tick();
        let stamp = if self.forging { FORGED_STAMP } else { honest };
        self.emit(Effect::Record { stamp, event });
        stamp
    }

    #[inline(always)]
    pub(crate) fn emit(&mut self, effect: Effect<M>) {
        self.effects.push_back(effect);
    }
}
