//! One measurement of a benchmark.

use serde::{Deserialize, Serialize};
use tickline_judge::summary::Percentiles;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Unit {
    /// More is better.
    PerSecond,
    /// Less is better.
    Nanoseconds,
}

/// One measurement, and its floor's.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sample {
    pub value: f64,
    pub floor: f64,
    pub latency_ns: Option<Percentiles>,
}
