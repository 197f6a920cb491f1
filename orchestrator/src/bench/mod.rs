//! Benchmarks on real processes, each beside a floor that is measured moments apart from it.
//!
//! A shared machine's speed changes from minute to minute, and the ratio to the floor changes far less.

mod clusters;
mod compare;
mod results;
mod shim;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

pub use compare::{Change, Comparison, compare};
pub use results::{Benchmark, Results, Sample, Unit};

use crate::Error;

/// What one benchmark measures, and how.
struct Kind {
    name: &'static str,
    unit: Unit,
    floor: &'static str,
    /// Whether its ratio is steady enough, and its floor close enough in kind, to fail a build.
    gated: bool,
    measure: fn(&mut Round) -> Result<Sample, Error>,
}

const KINDS: &[Kind] = &[
    Kind {
        name: "ordering",
        unit: Unit::PerSecond,
        floor: "bare QUIC",
        gated: true,
        measure: clusters::ordering,
    },
    Kind {
        name: "ordering-shim",
        unit: Unit::PerSecond,
        floor: "bare QUIC",
        gated: true,
        measure: clusters::ordering_through_shim,
    },
    Kind {
        name: "ordering-recorded",
        unit: Unit::PerSecond,
        floor: "bare QUIC",
        gated: true,
        measure: clusters::ordering_recorded,
    },
    Kind {
        name: "ordering-latency",
        unit: Unit::Nanoseconds,
        floor: "QUIC round trip",
        gated: true,
        measure: clusters::ordering_latency,
    },
    Kind {
        name: "mutex",
        unit: Unit::PerSecond,
        floor: "QUIC round trips",
        gated: true,
        measure: clusters::mutex,
    },
    Kind {
        name: "mutex-10ms",
        unit: Unit::PerSecond,
        floor: "one per QUIC delay",
        gated: true,
        measure: clusters::mutex_over_slow_links,
    },
    Kind {
        name: "sync",
        unit: Unit::PerSecond,
        floor: "QUIC messages",
        gated: true,
        measure: clusters::sync,
    },
    Kind {
        name: "sync-skew",
        unit: Unit::Nanoseconds,
        floor: "QUIC delay",
        gated: false,
        measure: clusters::skew,
    },
    Kind { name: "shim-rate", unit: Unit::PerSecond, floor: "plain UDP", gated: true, measure: shim::rate },
    Kind {
        name: "shim-delay-error",
        unit: Unit::Nanoseconds,
        floor: "plain UDP",
        gated: false,
        measure: shim::delay_error,
    },
];

/// A benchmark run that is about to start.
#[derive(Debug)]
#[non_exhaustive]
pub struct Bench {
    /// Each benchmark is measured once in each round.
    pub rounds: u32,
    /// Of one measurement.
    pub length: Duration,
    /// The names of those to run. Empty: all.
    pub only: Vec<String>,
    pub node_program: Option<PathBuf>,
    pub interrupt: Arc<AtomicBool>,
}

impl Default for Bench {
    fn default() -> Self {
        Self {
            rounds: 12,
            length: Duration::from_millis(250),
            only: Vec::new(),
            node_program: None,
            interrupt: Arc::default(),
        }
    }
}

/// One pass over the benchmarks. Those that have the same floor share one measurement of it.
struct Round<'a> {
    bench: &'a Bench,
    floors: Vec<(&'static [&'static str], crate::summary::Operations)>,
}

impl Bench {
    /// `watch` is told how many measurements are done, of how many, and the next.
    pub fn finish(&self, mut watch: impl FnMut(usize, usize, &str)) -> Result<Results, Error> {
        let names: Vec<_> = KINDS.iter().map(|kind| kind.name).collect();
        let chosen = self
            .only
            .iter()
            .map(|name| crate::config::values::find_keyword(name, &names).map_err(Error::Input));
        let chosen = chosen.collect::<Result<Vec<_>, _>>()?;
        let kinds: Vec<_> = KINDS
            .iter()
            .enumerate()
            .filter(|(index, _)| chosen.is_empty() || chosen.contains(index))
            .map(|(_, kind)| kind)
            .collect();
        let mut samples = vec![Vec::new(); kinds.len()];
        for number in 0..self.rounds as usize {
            let mut round = Round { bench: self, floors: Vec::new() };
            for (index, kind) in kinds.iter().enumerate() {
                watch(number * kinds.len() + index, self.rounds as usize * kinds.len(), kind.name);
                let sample = (kind.measure)(&mut round);
                if self.interrupt.load(Ordering::Relaxed) {
                    return Err(Error::Host("the benchmarks were interrupted".into()));
                }
                samples[index].push(sample.map_err(|error| Error::Host(format!("{}: {error}", kind.name)))?);
            }
        }
        let benchmarks = kinds.into_iter().zip(samples).map(|(kind, samples)| Benchmark::new(kind, samples));
        Ok(Results::new(self.length, benchmarks.collect()))
    }
}
