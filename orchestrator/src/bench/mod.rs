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

use crate::{Error, Verdict};

/// What one benchmark measures, and how.
struct Kind {
    name: &'static str,
    unit: Unit,
    floor: &'static str,
    pace: Pace,
    measure: fn(&mut Round) -> Result<Sample, Error>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pace {
    /// It is gated, and needs every round to be told from noise.
    Noisy,
    /// It is gated, and a few longer measurements do.
    Steady,
    /// It says too little of our code, or is too unsteady, to fail a build. It gets those few measurements.
    Ungated,
}

/// Those that are not noisy are measured in one round of this many, for three times as long.
const SELDOM: usize = 10;

macro_rules! kinds {
    ($($name:literal, $unit:ident, $floor:literal, $pace:ident, $measure:path;)*) => {
        const KINDS: &[Kind] = &[$(Kind { name: $name, unit: Unit::$unit, floor: $floor, pace: Pace::$pace, measure: $measure }),*];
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

/// A benchmark run that is about to start.
#[derive(Debug)]
#[non_exhaustive]
pub struct Bench {
    /// How often the noisy benchmarks are measured. Many short turns follow a host's changes of speed best.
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
            rounds: 40,
            length: Duration::from_millis(100),
            only: Vec::new(),
            node_program: None,
            interrupt: Arc::default(),
        }
    }
}

/// One pass over the benchmarks. Those that have the same floor share one measurement of it.
struct Round<'a> {
    bench: &'a Bench,
    /// Of the next measurement.
    length: Duration,
    floors: Vec<(&'static [&'static str], crate::summary::Operations)>,
}

impl Bench {
    /// `watch` is told how many measurements are done, of how many, and the next.
    ///
    /// A benchmark that is too noisy to compare with the baseline gets up to three times the rounds. No sample is
    /// thrown away.
    pub fn finish(
        &self,
        baseline: Option<&Results>,
        mut watch: impl FnMut(usize, usize, &str),
    ) -> Result<Results, Error> {
        let mut results = self.measure(&self.only, &mut watch)?;
        for baseline in [baseline; 2].into_iter().flatten() {
            let changes = compare(baseline, &results).changes.into_iter();
            let unsure: Vec<_> = changes
                .filter(|change| change.verdict == Some(Verdict::Inconclusive))
                .map(|change| change.name)
                .collect();
            if !unsure.is_empty() {
                results.extend(self.measure(&unsure, &mut watch)?);
            }
        }
        Ok(results)
    }

    fn measure(&self, only: &[String], watch: &mut dyn FnMut(usize, usize, &str)) -> Result<Results, Error> {
        let names: Vec<_> = KINDS.iter().map(|kind| kind.name).collect();
        let chosen = only.iter().map(|name| crate::config::find_keyword(name, &names).map_err(Error::Input));
        let chosen = chosen.collect::<Result<Vec<_>, _>>()?;
        let kinds: Vec<_> = KINDS
            .iter()
            .enumerate()
            .filter(|(index, _)| chosen.is_empty() || chosen.contains(index))
            .map(|(_, kind)| kind)
            .collect();
        let mut samples = vec![Vec::new(); kinds.len()];
        for number in 0..self.rounds as usize {
            let mut round = Round { bench: self, length: self.length, floors: Vec::new() };
            for (index, kind) in kinds.iter().enumerate() {
                if kind.pace != Pace::Noisy && number % SELDOM != 0 && number + 1 != self.rounds as usize {
                    continue;
                }
                round.length = self.length * if kind.pace == Pace::Noisy { 1 } else { 3 };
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
