//! The list of benchmarks.

use tickline_store::Error;

use super::round::Round;
use super::sample::{Sample, Unit};
use super::{clusters, shim};

/// What one benchmark measures, and how.
pub(super) struct Kind {
    pub(super) name: &'static str,
    pub(super) unit: Unit,
    pub(super) floor: &'static str,
    pub(super) pace: Pace,
    pub(super) measure: fn(&mut Round) -> Result<Sample, Error>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pace {
    /// It is gated, and needs every round to be told from noise.
    Noisy,
    /// It is gated, and a few longer measurements do.
    Steady,
    /// It says too little of our code, or is too unsteady, to fail a build. It gets those few measurements.
    Ungated,
}

/// Those that are not noisy are measured in one round of this many, for three times as long.
pub(super) const SELDOM: usize = 10;

macro_rules! kinds {
    ($($name:literal, $unit:ident, $floor:literal, $pace:ident, $measure:path;)*) => {
        pub(super) const KINDS: &[Kind] = &[$(Kind { name: $name, unit: Unit::$unit, floor: $floor, pace: Pace::$pace, measure: $measure }),*];
    };
}

kinds! {
    "ordering", PerSecond, "bare QUIC", Noisy, clusters::ordering;
    "ordering-shim", PerSecond, "bare QUIC", Noisy, clusters::ordering_through_shim;
    "ordering-recorded", PerSecond, "bare QUIC", Noisy, clusters::ordering_recorded;
    "ordering-latency", Nanoseconds, "QUIC round trip", Noisy, clusters::ordering_latency;
    "mutex", PerSecond, "QUIC round trips", Noisy, clusters::mutex;
    "sync", PerSecond, "QUIC messages", Noisy, clusters::sync;
    "shim-rate", PerSecond, "plain UDP", Noisy, shim::rate_in_batches;
    "mutex-10ms", PerSecond, "one per QUIC delay", Steady, clusters::mutex_over_slow_links;
    "sync-skew", Nanoseconds, "QUIC delay", Ungated, clusters::skew;
    "shim-rate-single", PerSecond, "plain UDP", Ungated, shim::rate_one_by_one;
    "shim-delay-error", Nanoseconds, "plain UDP", Ungated, shim::delay_error;
}
