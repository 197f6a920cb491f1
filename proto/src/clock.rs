//! The clocks that stamp events: rules IR1 and IR2.

use serde::{Deserialize, Serialize};

use crate::PhysicalTime;

/// The low bits of a hybrid timestamp, which count events within one step of physical time.
const HYBRID_COUNTER_MASK: u64 = 0xFFFF;

/// The number that a clock gives to an event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Timestamp(pub u64);

/// A peer sent a timestamp that leaves the clock no room to go on counting.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the timestamp {0} is too close to the limit of the clock")]
pub struct TimestampTooLarge(u64);

impl TimestampTooLarge {
    /// Refuses the upper half of the range, which leaves room for more events than a run can have.
    pub(crate) fn check(value: u64) -> Result<(), Self> {
        if value > u64::MAX / 2 { Err(Self(value)) } else { Ok(()) }
    }
}

/// The kind of clock that stamps events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum ClockKind {
    /// Timestamps come from a counter, which knows nothing of physical time.
    Logical,
    /// Timestamps come from the physical clock, which every message may set forward.
    Physical,
    /// A timestamp is the largest physical time heard of, with a counter in its low bits. Ordinary messages
    /// leave the physical clock alone.
    Hybrid,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Clock {
    pub(crate) kind: ClockKind,
    last: Timestamp,
}

impl Clock {
    pub(crate) fn new(kind: ClockKind) -> Self {
        Self { kind, last: Timestamp(0) }
    }

    /// IR1: the clock moves on between any two events. IR2(a): a message carries the stamp of its sending.
    #[inline]
    pub(crate) fn tick(&mut self, physical: PhysicalTime) -> Timestamp {
        let floor = match self.kind {
            ClockKind::Logical => 0,
            ClockKind::Physical => physical.0,
            ClockKind::Hybrid => physical.0 & !HYBRID_COUNTER_MASK,
        };
        self.last = Timestamp(self.last.0.saturating_add(1).max(floor));
        self.last
    }

    /// IR2(b): the next event is stamped later than `stamp`.
    pub(crate) fn observe(&mut self, stamp: Timestamp) -> Result<(), TimestampTooLarge> {
        TimestampTooLarge::check(stamp.0)?;
        self.last = self.last.max(stamp);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_receipt_is_stamped_after_its_message() {
        let mut clock = Clock::new(ClockKind::Logical);
        assert_eq!(clock.tick(PhysicalTime(900)), Timestamp(1));
        clock.observe(Timestamp(4)).unwrap();
        assert_eq!(clock.tick(PhysicalTime(900)), Timestamp(5));
        clock.observe(Timestamp(2)).unwrap();
        assert_eq!(clock.tick(PhysicalTime(900)), Timestamp(6));
    }

    #[test]
    fn a_timestamp_near_the_limit_is_refused_and_changes_nothing() {
        let mut clock = Clock::new(ClockKind::Logical);
        assert!(clock.observe(Timestamp(u64::MAX - 1)).is_err());
        assert_eq!(clock.tick(PhysicalTime(0)), Timestamp(1));
    }

    #[test]
    fn a_hybrid_clock_counts_until_physical_time_catches_up() {
        let mut clock = Clock::new(ClockKind::Hybrid);
        assert_eq!(clock.tick(PhysicalTime(0x3_1234)), Timestamp(0x3_0000));
        clock.observe(Timestamp(0x5_0002)).unwrap();
        assert_eq!(clock.tick(PhysicalTime(0x4_0000)), Timestamp(0x5_0003));
        assert_eq!(clock.tick(PhysicalTime(0x6_0009)), Timestamp(0x6_0000));
    }

    #[test]
    fn physical_stamps_rise_when_the_hardware_jumps_back() {
        let mut clock = Clock::new(ClockKind::Physical);
        assert_eq!(clock.tick(PhysicalTime(500)), Timestamp(500));
        assert_eq!(clock.tick(PhysicalTime(100)), Timestamp(501));
    }
}
