//! The regression gate, which decides whether a benchmark's ratio to its floor has really got worse.

use tickline_judge::summary::Verdict;
use tickline_judge::worst_verdict;

use super::results::{Benchmark, Results};
use super::sample::Unit;

/// A slowdown fails only if its estimate is at least this, and its interval lies wholly above zero. A ratio itself
/// moves by up to a tenth when another virtual machine takes half of each core.
const MIN_FAILING_SLOWDOWN: f64 = 0.15;
/// A benchmark passes only if its interval rules out a slowdown of this much.
const MAX_PASSING_SLOWDOWN: f64 = 0.25;
/// The quantile of the standard normal distribution for a confidence interval of 99%.
const NORMAL_QUANTILE: f64 = 2.5758;
/// This share of the samples is left out at each end. A burst of other work on the host spoils a few rounds, and
/// says nothing about the code.
const TRIMMED_SHARE: f64 = 0.2;

/// How one benchmark has changed since the baseline.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Change {
    /// The name of the benchmark.
    pub name: String,
    /// How much more time the benchmark takes than it did, relative to its floor. A value of 0.25 means 25% slower,
    /// and a negative value means faster.
    pub slowdown: f64,
    /// The lower and upper ends of the 99% confidence interval for `slowdown`.
    pub interval: (f64, f64),
    /// The verdict on this benchmark, or `None` if it is not gated. Inconclusive means that the measurements were
    /// too noisy to tell.
    pub verdict: Option<Verdict>,
}

/// The result of comparing benchmarks with a baseline.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Comparison {
    /// The worst verdict among the gated benchmarks. It is inconclusive if there are none, or if the baseline came
    /// from another kind of build or length of measurement.
    pub verdict: Verdict,
    /// The change in each benchmark that is in both sets of results.
    pub changes: Vec<Change>,
    /// The differences that make the two sets of results hard to compare.
    pub warnings: Vec<String>,
}

/// Compares each benchmark's ratio to its floor with the same ratio in a baseline.
///
/// A gated benchmark fails if it is at least 15% slower, and its whole confidence interval is above zero. Otherwise
/// it passes if the whole interval is below 25%, and is inconclusive if not.
pub fn compare(baseline: &Results, current: &Results) -> Comparison {
    let mut changes = Vec::new();
    let mut warnings = Vec::new();
    for benchmark in &current.benchmarks {
        let is_same = |earlier: &&Benchmark| earlier.name == benchmark.name && earlier.unit == benchmark.unit;
        match baseline.benchmarks.iter().find(is_same) {
            Some(earlier) => changes.push(estimate_change(earlier, benchmark)),
            None => warnings.push(format!("the baseline has no {}", benchmark.name)),
        }
    }
    let is_comparable = baseline.optimized == current.optimized && baseline.length_ns == current.length_ns;
    if !is_comparable {
        let warning = "the baseline came from another kind of build or length of measurement; make a new one";
        warnings.push(warning.into());
    }
    if baseline.cores != current.cores {
        warnings
            .push(format!("the baseline had {} cores, and this host has {}", baseline.cores, current.cores));
    }
    let verdict = if is_comparable {
        worst_verdict(changes.iter().filter_map(|change| change.verdict))
    } else {
        Verdict::Inconclusive
    };
    Comparison { verdict, changes, warnings }
}

/// Uses Yuen's interval for the difference of two trimmed means, on the logarithms of the ratios.
fn estimate_change(earlier: &Benchmark, later: &Benchmark) -> Change {
    let before = TrimmedMean::new(&log_costs(earlier));
    let after = TrimmedMean::new(&log_costs(later));
    let variance = before.variance + after.variance;
    let degrees_of_freedom = variance.powi(2)
        / (before.variance.powi(2) / before.degrees_of_freedom
            + after.variance.powi(2) / after.degrees_of_freedom);
    let margin = if variance == 0.0 { 0.0 } else { student_quantile(degrees_of_freedom) * variance.sqrt() };
    let difference = after.mean - before.mean;
    let slowdown = difference.exp_m1();
    let min_slowdown = (difference - margin).exp_m1();
    let max_slowdown = (difference + margin).exp_m1();
    let verdict = if slowdown >= MIN_FAILING_SLOWDOWN && min_slowdown > 0.0 {
        Verdict::Fail
    } else if max_slowdown < MAX_PASSING_SLOWDOWN {
        Verdict::Pass
    } else {
        Verdict::Inconclusive
    };
    Change {
        name: later.name.clone(),
        slowdown,
        interval: (min_slowdown, max_slowdown),
        verdict: if later.gated { Some(verdict) } else { None },
    }
}

/// Returns the logarithm of each sample's time relative to its floor, in ascending order.
fn log_costs(benchmark: &Benchmark) -> Vec<f64> {
    // A rate is the inverse of a time.
    let sign = match benchmark.unit {
        Unit::PerSecond => -1.0,
        Unit::Nanoseconds => 1.0,
    };
    let mut costs: Vec<f64> = benchmark.samples.iter().map(|sample| sign * sample.ratio().ln()).collect();
    costs.sort_by(f64::total_cmp);
    costs
}

/// The mean of some values, without the lowest and the highest of them.
struct TrimmedMean {
    mean: f64,
    /// The variance of the mean, not of the values.
    variance: f64,
    degrees_of_freedom: f64,
}

impl TrimmedMean {
    fn new(sorted: &[f64]) -> Self {
        let trimmed = (sorted.len() as f64 * TRIMMED_SHARE) as usize;
        let kept = &sorted[trimmed..sorted.len() - trimmed];
        let low = kept.first().copied().unwrap_or(0.0);
        let high = kept.last().copied().unwrap_or(0.0);
        // To winsorize is to replace each trimmed value with the nearest value that was kept.
        let winsorized: Vec<f64> = sorted.iter().map(|value| value.max(low).min(high)).collect();
        let centre = mean(&winsorized);
        let sum_of_squares: f64 = winsorized.iter().map(|value| (value - centre).powi(2)).sum();
        let count = kept.len() as f64;
        Self {
            mean: mean(kept),
            variance: sum_of_squares / (count * (count - 1.0)),
            degrees_of_freedom: count - 1.0,
        }
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Returns the quantile of Student's t distribution for a confidence interval of 99%. It uses formula 26.7.5 of
/// Abramowitz and Stegun, to its fourth term.
fn student_quantile(degrees_of_freedom: f64) -> f64 {
    let z = NORMAL_QUANTILE;
    let terms = [
        (z.powi(3) + z) / 4.0,
        (5.0 * z.powi(5) + 16.0 * z.powi(3) + 3.0 * z) / 96.0,
        (3.0 * z.powi(7) + 19.0 * z.powi(5) + 17.0 * z.powi(3) - 15.0 * z) / 384.0,
        (79.0 * z.powi(9) + 776.0 * z.powi(7) + 1482.0 * z.powi(5) - 1920.0 * z.powi(3) - 945.0 * z)
            / 92_160.0,
    ];
    let correction: f64 =
        terms.iter().zip(1..).map(|(term, order)| term / degrees_of_freedom.powi(order)).sum();
    z + correction
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tickline_rng::Rng;

    use super::*;
    use crate::bench::catalog::BENCHMARKS;
    use crate::bench::sample::Sample;

    /// Makes twelve rounds of one benchmark, on a machine whose speed wanders threefold, with one round spoiled.
    fn results(seed: u64, name: &str, cost: f64, noise_percent: u64) -> Results {
        let spec = BENCHMARKS.iter().find(|spec| spec.name == name).unwrap();
        let mut rng = Rng::new(seed, "test", 0);
        let mut samples = Vec::new();
        for round in 0..12 {
            let floor = 1000.0 + rng.below(2000) as f64;
            let noise = 1.0 + rng.within(noise_percent * 100) as f64 / 1e4;
            let burst = if round == 3 { 4.0 } else { 1.0 };
            let cost = cost * noise * burst;
            let value = match spec.unit {
                Unit::PerSecond => floor / cost,
                Unit::Nanoseconds => floor * cost,
            };
            samples.push(Sample { value, floor, latency_ns: None });
        }
        Results::new(Duration::ZERO, vec![Benchmark::new(spec, samples)])
    }

    /// Compares a benchmark that has this cost with a baseline whose cost is 1.
    fn verdict(seed: u64, name: &str, cost: f64, noise_percent: u64) -> Verdict {
        let baseline = results(seed, name, 1.0, noise_percent);
        let current = results(seed + 1000, name, cost, noise_percent);
        compare(&baseline, &current).verdict
    }

    #[test]
    fn a_quarter_slower_fails_and_unchanged_or_faster_passes() {
        for seed in 0..200 {
            for name in ["ordering", "ordering-latency"] {
                let verdicts = [1.25, 1.0, 0.5].map(|cost| verdict(seed, name, cost, 6));
                assert_eq!(verdicts, [Verdict::Fail, Verdict::Pass, Verdict::Pass], "seed {seed}");
            }
        }
    }

    #[test]
    fn noise_that_could_hide_a_slowdown_is_no_pass() {
        let passes = (0..200).filter(|seed| verdict(*seed, "ordering", 1.25, 60) == Verdict::Pass);
        assert!(passes.count() <= 3);
    }

    #[test]
    fn with_nothing_in_common_nothing_passes() {
        let baseline = results(1, "ordering", 1.0, 1);
        let current = results(2, "ordering-shim", 1.0, 1);
        assert_eq!(compare(&baseline, &current).verdict, Verdict::Inconclusive);
    }

    #[test]
    fn quantiles_match_the_tables() {
        for (degrees_of_freedom, quantile) in [(5.0, 4.032), (10.0, 3.169), (30.0, 2.750)] {
            assert!((student_quantile(degrees_of_freedom) - quantile).abs() < 0.005);
        }
    }
}
