//! The regression gate: has a benchmark's ratio to its floor really got worse?

use super::{Benchmark, Results, Unit};
use crate::Verdict;
use tickline_judge::worst_verdict;

/// A slowdown fails only if its estimate is at least this, and its interval lies wholly above zero. A ratio itself
/// moves by up to a tenth when a neighbour takes the other half of each core.
const NOTABLE: f64 = 0.15;
/// A pass rules out a slowdown of this much.
const MUST_CATCH: f64 = 0.25;
/// The standard normal quantile for an interval of 99%.
const Z: f64 = 2.5758;
/// Of the samples at each end. A neighbour's burst of work spoils a few rounds, and says nothing of the code.
const TRIMMED: f64 = 0.2;

/// How much more time a benchmark takes against its floor than it did: 0.25 is 25% slower.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Change {
    pub name: String,
    pub slowdown: f64,
    /// With 99% confidence.
    pub interval: (f64, f64),
    /// Absent for a benchmark that is not gated. Inconclusive means too noisy to tell.
    pub verdict: Option<Verdict>,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Comparison {
    pub verdict: Verdict,
    pub changes: Vec<Change>,
    /// What makes the two hard to compare.
    pub warnings: Vec<String>,
}

pub fn compare(baseline: &Results, current: &Results) -> Comparison {
    let (mut changes, mut warnings) = (Vec::new(), Vec::new());
    for benchmark in &current.benchmarks {
        match baseline
            .benchmarks
            .iter()
            .find(|earlier| earlier.name == benchmark.name && earlier.unit == benchmark.unit)
        {
            Some(earlier) => changes.push(change(earlier, benchmark)),
            None => warnings.push(format!("the baseline has no {}", benchmark.name)),
        }
    }
    let is_alike = (baseline.optimized, baseline.length_ns) == (current.optimized, current.length_ns);
    warnings.extend((!is_alike).then(|| {
        "the baseline came from another kind of build or length of measurement; make a new one".into()
    }));
    warnings.extend(
        (baseline.cores != current.cores).then(|| {
            format!("the baseline had {} cores, and this host has {}", baseline.cores, current.cores)
        }),
    );
    let verdict = worst_verdict(changes.iter().filter_map(|change| change.verdict).filter(|_| is_alike));
    Comparison { verdict, changes, warnings }
}

/// Yuen's interval for the difference of two trimmed means, on the logarithms of the ratios.
fn change(earlier: &Benchmark, later: &Benchmark) -> Change {
    let (before, after) = (Trimmed::of(earlier), Trimmed::of(later));
    let variance = before.variance + after.variance;
    let freedom = variance.powi(2)
        / (before.variance.powi(2) / before.freedom + after.variance.powi(2) / after.freedom);
    let margin = if variance == 0.0 { 0.0 } else { student_quantile(freedom) * variance.sqrt() };
    let [slowdown, least, most] =
        [0.0, -margin, margin].map(|offset| (after.mean - before.mean + offset).exp_m1());
    let verdict = if slowdown >= NOTABLE && least > 0.0 {
        Verdict::Fail
    } else if most < MUST_CATCH {
        Verdict::Pass
    } else {
        Verdict::Inconclusive
    };
    Change {
        name: later.name.clone(),
        slowdown,
        interval: (least, most),
        verdict: later.gated.then_some(verdict),
    }
}

struct Trimmed {
    mean: f64,
    /// Of that mean.
    variance: f64,
    freedom: f64,
}

impl Trimmed {
    fn of(benchmark: &Benchmark) -> Self {
        let sign = if benchmark.unit == Unit::PerSecond { -1.0 } else { 1.0 };
        let mut costs: Vec<f64> =
            benchmark.samples.iter().map(|sample| sign * (sample.value / sample.floor).ln()).collect();
        costs.sort_by(f64::total_cmp);
        let cut = (costs.len() as f64 * TRIMMED) as usize;
        let kept = &costs[cut..costs.len() - cut];
        let low = kept.first().unwrap_or(&0.0);
        let high = kept.last().unwrap_or(&0.0);
        let winsorized: Vec<f64> = costs.iter().map(|cost| cost.max(*low).min(*high)).collect();
        let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
        let (centre, count) = (mean(&winsorized), kept.len() as f64);
        let squares: f64 = winsorized.iter().map(|cost| (cost - centre).powi(2)).sum();
        Self { mean: mean(kept), variance: squares / (count * (count - 1.0)), freedom: count - 1.0 }
    }
}

/// Formula 26.7.5 of Abramowitz and Stegun, to its fourth term.
fn student_quantile(freedom: f64) -> f64 {
    let power = |exponent| Z.powi(exponent);
    let terms = [
        (power(3) + Z) / 4.0,
        (5.0 * power(5) + 16.0 * power(3) + 3.0 * Z) / 96.0,
        (3.0 * power(7) + 19.0 * power(5) + 17.0 * power(3) - 15.0 * Z) / 384.0,
        (79.0 * power(9) + 776.0 * power(7) + 1482.0 * power(5) - 1920.0 * power(3) - 945.0 * Z) / 92_160.0,
    ];
    Z + terms.iter().zip(1..).map(|(term, order)| term / freedom.powi(order)).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use tickline_rng::Rng;

    use super::super::{Sample, kinds::KINDS};
    use super::*;

    /// Twelve rounds on a machine whose speed wanders threefold, with one round spoiled.
    fn results(seed: u64, kind: usize, cost: f64, noise_percent: u64) -> Results {
        let mut rng = Rng::new(seed, "test", 0);
        let sample = |round| {
            let floor = 1000.0 + rng.below(2000) as f64;
            let cost = cost
                * (1.0 + rng.within(noise_percent * 100) as f64 / 1e4)
                * if round == 3 { 4.0 } else { 1.0 };
            let value = if KINDS[kind].unit == Unit::PerSecond { floor / cost } else { floor * cost };
            Sample { value, floor, latency_ns: None }
        };
        Results::new(Default::default(), vec![Benchmark::new(&KINDS[kind], (0..12).map(sample).collect())])
    }

    #[test]
    fn a_quarter_slower_fails_and_unchanged_or_faster_passes() {
        for (seed, kind) in (0..200).flat_map(|seed| [(seed, 0), (seed, 3)]) {
            let verdict =
                |cost| compare(&results(seed, kind, 1.0, 6), &results(seed + 1000, kind, cost, 6)).verdict;
            assert_eq!(
                [1.25, 1.0, 0.5].map(verdict),
                [Verdict::Fail, Verdict::Pass, Verdict::Pass],
                "seed {seed}"
            );
        }
    }

    #[test]
    fn noise_that_could_hide_a_slowdown_is_no_pass() {
        let passes = (0..200).filter(|seed| {
            compare(&results(*seed, 0, 1.0, 60), &results(seed + 1000, 0, 1.25, 60)).verdict == Verdict::Pass
        });
        assert!(passes.count() <= 3);
    }

    #[test]
    fn with_nothing_in_common_nothing_passes() {
        assert_eq!(compare(&results(1, 0, 1.0, 1), &results(2, 1, 1.0, 1)).verdict, Verdict::Inconclusive);
    }

    #[test]
    fn quantiles_match_the_tables() {
        for (freedom, quantile) in [(5.0, 4.032), (10.0, 3.169), (30.0, 2.750)] {
            assert!((student_quantile(freedom) - quantile).abs() < 0.005);
        }
    }
}
