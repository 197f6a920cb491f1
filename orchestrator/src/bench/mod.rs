//! Measures tickline's own speed on real processes. This is `tickline bench`.
//!
//! Each benchmark is measured beside its *floor*: the same traffic with none of tickline's logic, over plain UDP or
//! bare QUIC. A shared machine's speed changes from minute to minute, but the ratio of a result to its floor changes
//! far less. The regression gate, [`compare()`], therefore compares those ratios.

mod catalog;
mod clusters;
mod compare;
mod page;
mod results;
mod round;
mod sample;
mod shim;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tickline_judge::summary::Verdict;
use tickline_plan::find_keyword;
use tickline_store::Error;

use catalog::{BENCHMARKS, BenchmarkSpec};
pub use compare::{Change, Comparison, compare};
pub use results::{Benchmark, Results};
use round::Round;
pub use sample::{Sample, Unit};

/// A benchmark that does not need every round is measured once in this many rounds, and in the last round.
const LONG_MEASUREMENT_INTERVAL: usize = 10;
/// Each measurement of such a benchmark lasts this many times as long as the others.
const LONG_MEASUREMENT_FACTOR: u32 = 3;
/// A benchmark that is too noisy to compare with the baseline gets all of its rounds again, up to this many times.
const MAX_REPEATS: usize = 2;

/// A run of the benchmarks that is about to start. Make one with [`Bench::default`], set its fields, and call
/// [`finish`](Self::finish).
#[derive(Debug)]
#[non_exhaustive]
pub struct Bench {
    /// How many times most benchmarks are measured. The default is 40, since many short rounds follow a host's
    /// changes of speed best. A few benchmarks run only in every tenth round and the last, for three times as long.
    pub rounds: u32,
    /// How long one measurement lasts. The default is 100 ms.
    pub length: Duration,
    /// The names of the benchmarks to run. If the list is empty, all of them run.
    pub only: Vec<String>,
    /// The executable that the nodes run, as for [`Run::node_program`](crate::Run::node_program).
    pub node_program: Option<PathBuf>,
    /// Once this flag is set, [`finish`](Self::finish) stops and returns an error.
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

impl Bench {
    /// Runs the benchmarks.
    ///
    /// A benchmark that is too noisy to compare with `baseline` gets up to three times the number of rounds. No
    /// sample is thrown away.
    ///
    /// Before each measurement, `watch` is called with the number of measurements that are done, the total number,
    /// and the name of the next benchmark. The numbers start again for any extra rounds.
    pub fn finish(
        &self,
        baseline: Option<&Results>,
        mut watch: impl FnMut(usize, usize, &str),
    ) -> Result<Results, Error> {
        let mut results = self.measure(&self.only, &mut watch)?;
        let Some(baseline) = baseline else { return Ok(results) };
        for _ in 0..MAX_REPEATS {
            let too_noisy = too_noisy_to_compare(baseline, &results);
            if too_noisy.is_empty() {
                break;
            }
            results.extend(self.measure(&too_noisy, &mut watch)?);
        }
        Ok(results)
    }

    /// Runs all the rounds of the benchmarks that `only` names.
    fn measure(&self, only: &[String], watch: &mut dyn FnMut(usize, usize, &str)) -> Result<Results, Error> {
        let specs = select(only)?;
        let rounds = self.rounds as usize;
        let mut samples = vec![Vec::new(); specs.len()];
        for number in 0..rounds {
            let has_long_measurements = number % LONG_MEASUREMENT_INTERVAL == 0 || number + 1 == rounds;
            let mut round = Round {
                node_program: self.node_program.as_deref(),
                interrupt: &self.interrupt,
                length: self.length,
                floors: Vec::new(),
            };
            for (index, spec) in specs.iter().enumerate() {
                if spec.class.needs_every_round() {
                    round.length = self.length;
                } else if has_long_measurements {
                    round.length = self.length * LONG_MEASUREMENT_FACTOR;
                } else {
                    continue;
                }
                watch(number * specs.len() + index, rounds * specs.len(), spec.name);
                let sample = (spec.measure)(&mut round);
                if self.interrupt.load(Ordering::Relaxed) {
                    return Err(Error::Host("the benchmarks were interrupted".into()));
                }
                samples[index].push(sample.map_err(|error| Error::Host(format!("{}: {error}", spec.name)))?);
            }
        }
        let benchmarks = specs.into_iter().zip(samples).map(|(spec, samples)| Benchmark::new(spec, samples));
        Ok(Results::new(self.length, benchmarks.collect()))
    }
}

/// Returns the benchmarks that `only` names, or all of them if it is empty. They are in the catalog's order.
fn select(only: &[String]) -> Result<Vec<&'static BenchmarkSpec>, Error> {
    let names: Vec<_> = BENCHMARKS.iter().map(|spec| spec.name).collect();
    let mut chosen = Vec::new();
    for name in only {
        let index = find_keyword(name, &names).map_err(Error::Input)?;
        chosen.push(names[index]);
    }
    Ok(BENCHMARKS.iter().filter(|spec| only.is_empty() || chosen.contains(&spec.name)).collect())
}

/// Returns the names of the gated benchmarks whose comparison with the baseline is inconclusive.
fn too_noisy_to_compare(baseline: &Results, results: &Results) -> Vec<String> {
    let changes = compare(baseline, results).changes;
    let inconclusive = changes.into_iter().filter(|change| change.verdict == Some(Verdict::Inconclusive));
    inconclusive.map(|change| change.name).collect()
}
