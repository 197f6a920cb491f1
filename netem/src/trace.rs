//! A link's capacity over time, in Mahimahi's trace format.

use std::fmt;
use std::str::FromStr;

use crate::Invalid;

/// Each line of a trace is a slot, in which this many bytes may leave.
const SLOT_BYTES: u64 = 1500;
/// A trace lasts at most a day.
const MAX_SLOT_MS: u32 = 86_400_000;

/// A link's capacity, as the milliseconds at which 1,500 bytes may leave.
///
/// Its text has one time on each line. The trace repeats, with its last time as its period.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    /// The times are sorted, there is at least one, and the last is not zero.
    slots_ms: Vec<u32>,
}

impl FromStr for Trace {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let mut slots_ms = Vec::new();
        for (line, number) in text.lines().map(str::trim).zip(1u64..) {
            if line.is_empty() {
                continue;
            }
            let Ok(ms @ ..=MAX_SLOT_MS) = line.parse::<u32>() else {
                let shown: String = line.chars().take(40).collect();
                return Err(Invalid(format!(
                    "line {number} is \"{shown}\"; each line is a whole number of milliseconds, up to a day"
                )));
            };
            if let Some(&previous) = slots_ms.last()
                && previous > ms
            {
                return Err(Invalid(format!(
                    "line {number} goes back from {previous} to {ms}; times never decrease"
                )));
            }
            slots_ms.push(ms);
        }
        if slots_ms.last().is_none_or(|period| *period == 0) {
            return Err(Invalid(
                "it has no time above zero, and the last line is the period at which it repeats".into(),
            ));
        }
        Ok(Self { slots_ms })
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for ms in &self.slots_ms {
            writeln!(f, "{ms}")?;
        }
        Ok(())
    }
}

impl Trace {
    /// Returns the capacity averaged over one period.
    pub fn mean_bits_per_second(&self) -> u64 {
        self.slots_ms.len() as u64 * SLOT_BYTES * 8_000 / self.period_ms()
    }

    fn period_ms(&self) -> u64 {
        self.slots_ms.last().map_or(1, |last| u64::from(*last))
    }

    /// Returns the time by which a packet that arrives at `now_ns` has left. `spent_bytes` counts the bytes
    /// of all slots so far, whether they were used or missed.
    pub(crate) fn depart(&self, spent_bytes: &mut u64, now_ns: u64, bytes: u64) -> u64 {
        let slots_per_period = self.slots_ms.len() as u64;
        let period_ms = self.period_ms();
        let now_ms = now_ns.div_ceil(1_000_000);
        // The very end of one period comes before the start of the next.
        let past_periods = now_ms.saturating_sub(1) / period_ms;
        let offset_ms = now_ms - past_periods * period_ms;
        let past_slots_in_period = self.slots_ms.partition_point(|ms| u64::from(*ms) < offset_ms) as u64;
        let past_slots = past_periods * slots_per_period + past_slots_in_period;
        *spent_bytes = (*spent_bytes).max(past_slots * SLOT_BYTES) + bytes.max(1);

        let last_slot = (*spent_bytes - 1) / SLOT_BYTES;
        let period_start_ms = (last_slot / slots_per_period).saturating_mul(period_ms);
        let slot_ms = self.slots_ms[(last_slot % slots_per_period) as usize];
        (period_start_ms + u64::from(slot_ms)).saturating_mul(1_000_000)
    }
}
