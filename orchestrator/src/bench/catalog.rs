//! Lists the benchmarks.

use tickline_store::Error;

use super::round::Round;
use super::sample::{Sample, Unit};
use super::{clusters, shim};

/// What one benchmark measures, and how.
pub(super) struct BenchmarkSpec {
    pub(super) name: &'static str,
    pub(super) unit: Unit,
    /// What the benchmark's floor is, in a few words.
    pub(super) floor_name: &'static str,
    pub(super) class: BenchmarkClass,
    pub(super) measure: fn(&mut Round) -> Result<Sample, Error>,
}

/// Decides whether a benchmark can fail the regression gate, and how often it is measured.
#[derive(Clone, Copy)]
pub(super) enum BenchmarkClass {
    /// The benchmark is gated, and needs every round to tell a slowdown from noise.
    Noisy,
    /// The benchmark is gated, and a few longer measurements are enough.
    Steady,
    /// The benchmark says too little about our code, or is too unsteady, to fail a build. It gets a few longer
    /// measurements.
    Ungated,
}

impl BenchmarkClass {
    pub(super) fn is_gated(self) -> bool {
        match self {
            Self::Noisy | Self::Steady => true,
            Self::Ungated => false,
        }
    }

    pub(super) fn needs_every_round(self) -> bool {
        match self {
            Self::Noisy => true,
            Self::Steady | Self::Ungated => false,
        }
    }
}

/// Every benchmark, in the order in which a round measures them.
pub(super) const BENCHMARKS: &[BenchmarkSpec] = &[
    BenchmarkSpec {
        name: "ordering",
        unit: Unit::PerSecond,
        floor_name: "bare QUIC",
        class: BenchmarkClass::Noisy,
        measure: clusters::ordering,
    },
    BenchmarkSpec {
        name: "ordering-shim",
        unit: Unit::PerSecond,
        floor_name: "bare QUIC",
        class: BenchmarkClass::Noisy,
        measure: clusters::ordering_through_shim,
    },
    BenchmarkSpec {
        name: "ordering-recorded",
        unit: Unit::PerSecond,
        floor_name: "bare QUIC",
        class: BenchmarkClass::Noisy,
        measure: clusters::ordering_recorded,
    },
    BenchmarkSpec {
        name: "ordering-latency",
        unit: Unit::Nanoseconds,
        floor_name: "QUIC round trip",
        class: BenchmarkClass::Noisy,
        measure: clusters::ordering_latency,
    },
    BenchmarkSpec {
        name: "mutex",
        unit: Unit::PerSecond,
        floor_name: "QUIC round trips",
        class: BenchmarkClass::Noisy,
        measure: clusters::mutex,
    },
    BenchmarkSpec {
        name: "sync",
        unit: Unit::PerSecond,
        floor_name: "QUIC messages",
        class: BenchmarkClass::Noisy,
        measure: clusters::sync,
    },
    BenchmarkSpec {
        name: "shim-rate",
        unit: Unit::PerSecond,
        floor_name: "plain UDP",
        class: BenchmarkClass::Noisy,
        measure: shim::rate_in_batches,
    },
    BenchmarkSpec {
        name: "mutex-10ms",
        unit: Unit::PerSecond,
        floor_name: "one per QUIC delay",
        class: BenchmarkClass::Steady,
        measure: clusters::mutex_over_slow_links,
    },
    BenchmarkSpec {
        name: "sync-skew",
        unit: Unit::Nanoseconds,
        floor_name: "QUIC delay",
        class: BenchmarkClass::Ungated,
        measure: clusters::skew,
    },
    BenchmarkSpec {
        name: "shim-rate-single",
        unit: Unit::PerSecond,
        floor_name: "plain UDP",
        class: BenchmarkClass::Ungated,
        measure: shim::rate_one_by_one,
    },
    BenchmarkSpec {
        name: "shim-delay-error",
        unit: Unit::Nanoseconds,
        floor_name: "plain UDP",
        class: BenchmarkClass::Ungated,
        measure: shim::delay_error,
    },
];
