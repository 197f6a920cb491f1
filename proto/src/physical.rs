//! Physical clocks: rules IR1' and IR2'.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A reading of one node's physical clock, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PhysicalTime(pub u64);

impl PhysicalTime {
    /// What a perfect clock reads as a run begins. Slow clocks stay above zero, and readings stay below
    /// 2^53, where JSON readers start to round.
    pub const ORIGIN: Self = Self(1_000_000_000_000_000);
}

/// Virtual clock hardware. Whoever knows the true time reads it and passes the reading on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Oscillator {
    /// How far ahead of a perfect clock this one is as the run begins. It is negative for a clock that is
    /// behind.
    pub offset_ns: i64,
    /// How much faster than true time the clock runs, in parts per billion. It is negative for a slow clock.
    pub drift_ppb: i64,
}

impl Oscillator {
    /// Returns the reading at a true time of `since_start`.
    ///
    /// IR1': between messages the clock runs forward, at very nearly the true rate.
    pub fn read(self, since_start: Duration) -> PhysicalTime {
        let elapsed_ns = since_start.as_nanos() as i128;
        let drift_ns = (elapsed_ns * i128::from(self.drift_ppb)).div_euclid(1_000_000_000);
        let reading_ns =
            i128::from(PhysicalTime::ORIGIN.0) + i128::from(self.offset_ns) + elapsed_ns + drift_ns;
        PhysicalTime(reading_ns.clamp(0, i128::from(i64::MAX)) as u64)
    }
}

/// An oscillator's latest reading, plus all that messages have moved the clock forward.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct PhysicalClock {
    hardware_ns: u64,
    gained_ns: u64,
}

impl PhysicalClock {
    pub(crate) fn advance(&mut self, hardware: PhysicalTime) {
        self.hardware_ns = hardware.0;
    }

    pub(crate) fn read(&self) -> PhysicalTime {
        PhysicalTime(self.hardware_ns.saturating_add(self.gained_ns))
    }

    /// IR2'(b): the clock becomes the larger of itself and the sender's reading plus the minimum delay.
    pub(crate) fn receive(&mut self, sent: PhysicalTime, min_delay: Duration) {
        let min_reading_ns = sent.0.saturating_add(min_delay.as_nanos() as u64);
        let behind_ns = min_reading_ns.saturating_sub(self.read().0);
        self.gained_ns = self.gained_ns.saturating_add(behind_ns);
    }
}
