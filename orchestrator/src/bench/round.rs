//! One pass over the benchmarks.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tickline_judge::summary::Operations;

/// Within a round, the benchmarks that have the same floor share one measurement of it.
pub(super) struct Round<'a> {
    pub(super) node_program: Option<&'a Path>,
    pub(super) interrupt: &'a Arc<AtomicBool>,
    /// How long the next measurement takes.
    pub(super) length: Duration,
    /// The floors that have been measured, each with the overrides that give its load.
    pub(super) floors: Vec<(&'static [&'static str], Operations)>,
}
