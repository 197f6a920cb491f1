//! Holds the state of one round, which is one pass over the benchmarks.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tickline_judge::summary::Operations;

/// What a benchmark needs to take one measurement.
pub(super) struct Round<'a> {
    pub(super) node_program: Option<&'a Path>,
    pub(super) interrupt: &'a Arc<AtomicBool>,
    /// How long the next measurement takes.
    pub(super) length: Duration,
    /// The floors that this round has measured. Benchmarks that have the same floor share one measurement of it.
    pub(super) floors: Vec<MeasuredFloor>,
}

/// What bare QUIC achieved under one load.
pub(super) struct MeasuredFloor {
    /// The overrides of the config that give the load.
    pub(super) overrides: &'static [&'static str],
    pub(super) operations: Operations,
}
