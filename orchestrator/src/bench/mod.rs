//! Benchmarks on real processes, each beside a floor that is measured moments apart from it.
//!
//! A shared machine's speed changes from minute to minute, and the ratio to the floor changes far less.

mod clusters;
mod compare;
mod kinds;
mod page;
mod results;
mod round;
mod sample;
mod shim;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

pub use compare::{Change, Comparison, compare};
use kinds::{KINDS, Pace, SELDOM};
pub use results::{Benchmark, Results};
use round::Round;
pub use sample::{Sample, Unit};

use crate::{Error, Verdict};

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
        let chosen = only.iter().map(|name| tickline_plan::find_keyword(name, &names).map_err(Error::Input));
        let chosen = chosen.collect::<Result<Vec<_>, _>>()?;
        let kinds: Vec<_> = KINDS
            .iter()
            .enumerate()
            .filter(|(index, _)| chosen.is_empty() || chosen.contains(index))
            .map(|(_, kind)| kind)
            .collect();
        let mut samples = vec![Vec::new(); kinds.len()];
        for number in 0..self.rounds as usize {
            let mut round = Round {
                node_program: self.node_program.as_deref(),
                interrupt: &self.interrupt,
                length: self.length,
                floors: Vec::new(),
            };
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
