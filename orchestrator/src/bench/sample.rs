//! Defines one measurement of a benchmark.

use serde::{Deserialize, Serialize};
use tickline_judge::summary::Percentiles;

/// The unit of a benchmark's result and of its floor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Unit {
    /// The result is a rate per second, so more is better.
    PerSecond,
    /// The result is a time in nanoseconds, so less is better.
    Nanoseconds,
}

/// One measurement of a benchmark, together with the floor that was measured in the same round.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sample {
    /// The benchmark's result, in its [`Unit`].
    pub value: f64,
    /// The result of the same traffic with none of tickline's logic, in the same unit.
    pub floor: f64,
    /// The percentiles of the times that the benchmark measured, or `None` if it measures no individual times.
    pub latency_ns: Option<Percentiles>,
}

impl Sample {
    /// Returns the result relative to its floor.
    pub(super) fn ratio(&self) -> f64 {
        self.value / self.floor
    }
}
