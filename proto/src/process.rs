//! One of the paper's processes: a sequence of stamped events.

use std::collections::VecDeque;
use std::time::Duration;

use crate::clock::Clock;
use crate::physical::PhysicalClock;
use crate::{
    ClockKind, Event, NodeId, OperationId, PhysicalTime, Place, Rng, TieBreak, Timestamp, TimestampTooLarge,
};

/// The earliest timestamp that a lying process can claim without displacing the initial holder of a resource.
const FORGED_STAMP: Timestamp = Timestamp(1);

/// Who a message is sent to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Recipients {
    /// The message goes to this one process.
    One(NodeId),
    /// The message goes to every process but the sender.
    AllOthers,
}

/// What is known about a received message, apart from its contents.
#[derive(Clone, Copy, Debug)]
pub struct Received {
    /// The process that sent the message.
    pub from: NodeId,
    /// The caller's identifier for the message. A snapshot lists the messages in a channel by their
    /// identifiers.
    pub id: u32,
    /// The timestamp of the sending event.
    pub stamp: Timestamp,
}

/// Something for the caller to do. Effects must be carried out in the order that they are polled.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Effect<M> {
    /// Deliver the message reliably, and in order with the others to each recipient.
    Send {
        /// The timestamp of the sending event, which must travel with the message.
        stamp: Timestamp,
        /// Who the message is for.
        to: Recipients,
        /// The message to deliver.
        message: M,
    },
    /// Add an event to the history.
    Record {
        /// The event's timestamp.
        stamp: Timestamp,
        /// What happened.
        event: Event,
    },
    /// Call the workload's `handle_timer` with this operation after a time.
    Wake {
        /// How long to wait.
        after: Duration,
        /// The operation to pass to `handle_timer`.
        operation: OperationId,
    },
    /// Call the workload's `handle_period` regularly, for as long as the load lasts.
    Repeat {
        /// When to make the first call, counted from the start of the run.
        first: Duration,
        /// The time between calls.
        period: Duration,
    },
    /// This operation is over, so its client may start another.
    Free(OperationId),
    /// Call another node over a channel that the cluster cannot see. That node's workload gets
    /// `handle_phone`.
    Phone {
        /// The node to call.
        to: NodeId,
        /// The operation that the caller began just before the call.
        after: OperationId,
        /// That operation's timestamp, if the caller passes it on.
        stamp: Option<Timestamp>,
        /// How long the call takes to arrive.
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
    /// Makes process `me` of a cluster of `nodes` processes, before its first event.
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

    /// Returns this process's identifier.
    pub fn me(&self) -> NodeId {
        self.me
    }

    /// Returns the number of processes in the cluster, including this one.
    pub fn nodes(&self) -> u16 {
        self.nodes
    }

    /// Gives the process its oscillator's latest reading.
    pub fn advance(&mut self, hardware: PhysicalTime) {
        self.physical.advance(hardware);
    }

    /// Returns the physical clock's reading: that of the oscillator, plus all that messages have added.
    pub fn physical_time(&self) -> PhysicalTime {
        self.physical.read()
    }

    /// Stamps the receipt of a message that was stamped `stamp` and took at least `min_delay`. By IR2(b), the
    /// receipt is stamped later than the message.
    pub fn receive(&mut self, stamp: Timestamp, min_delay: Duration) -> Result<Timestamp, TimestampTooLarge> {
        self.clock.observe(stamp)?;
        if self.clock.kind == ClockKind::Physical {
            self.physical.receive(PhysicalTime(stamp.0), min_delay);
        }
        Ok(self.tick())
    }

    /// IR2'(b): moves the physical clock forward, if it is behind the reading that a sync message carried
    /// plus `min_delay`.
    pub fn synchronize(&mut self, sent: PhysicalTime, min_delay: Duration) -> Result<(), TimestampTooLarge> {
        TimestampTooLarge::check(sent.0)?;
        self.physical.receive(sent, min_delay);
        Ok(())
    }

    /// Stamps an event that the caller records itself.
    pub fn tick(&mut self) -> Timestamp {
        self.clock.tick(self.physical.read())
    }

    /// Returns a new identifier for an operation of this process.
    pub fn next_operation(&mut self) -> OperationId {
        let number = self.operations;
        self.operations = number.wrapping_add(1);
        OperationId { node: self.me, number }
    }

    /// Turns forging on or off. While it is on, the process lies: it backdates its requests.
    pub fn set_forging(&mut self, forging: bool) {
        self.forging = forging;
    }

    /// Returns the oldest effect that the caller has not yet carried out.
    #[inline(always)]
    pub fn poll_effect(&mut self) -> Option<Effect<M>> {
        self.effects.pop_front()
    }

    pub(crate) fn peers(&self) -> impl Iterator<Item = NodeId> + use<M> {
        let me = self.me;
        (0..self.nodes).map(NodeId).filter(move |node| *node != me)
    }

    /// Picks one of the other processes at random. The cluster must have at least two.
    pub(crate) fn choose_peer(&self, rng: &mut Rng) -> NodeId {
        let step = 1 + rng.below(u64::from(self.nodes) - 1) as u16;
        NodeId((self.me.0 + step) % self.nodes)
    }

    pub(crate) fn place(&self, stamp: Timestamp, node: NodeId) -> Place {
        self.tie_break.place(stamp, node, self.nodes)
    }

    /// Makes the next event later than a timestamp that was learned outside any message.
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

    /// Records an event whose timestamp decides its turn in the total order, and returns that timestamp. A
    /// forging process backdates it.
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
