//! Finds the one-way delay, jitter and distribution whose round trips are nearest to the measured ones.

use super::sample::{Sample, midpoints};
use crate::Distribution;

/// Of shapes that fit equally well, the first is chosen.
const SHAPES: [Distribution; 4] =
    [Distribution::Normal, Distribution::Uniform, Distribution::Pareto, Distribution::ParetoNormal];
/// The search uses this many round trips of the model. It must be a Fibonacci number.
const SEARCH_POINTS: usize = 987;
/// The result has more round trips, to show its tails. This too must be a Fibonacci number.
const RESULT_POINTS: usize = 4181;
/// This is the inverse of the golden ratio.
const GOLDEN: f64 = 0.618_033_988_75;
/// The model and the pings are compared at this many quantiles.
const COMPARED_QUANTILES: usize = 200;
/// Each step of the search narrows the range to 62%, so this many leave a hundred-thousandth.
const SEARCH_STEPS: usize = 24;
/// These quantiles cut the pings into bins. The bins are narrow at the ends, where the shapes differ most.
const BIN_EDGES: [f64; 19] = [
    0.002, 0.006, 0.015, 0.03, 0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.94, 0.97, 0.985, 0.994,
    0.998,
];
/// No bin counts as less likely than this, so that a few stray pings cannot rule a shape out.
const MIN_BIN_CHANCE: f64 = 0.0002;

/// The best delay and jitter for one shape.
#[derive(Debug)]
pub(super) struct DelayFit {
    pub(super) distribution: Distribution,
    pub(super) delay_ms: f64,
    pub(super) jitter_ms: f64,
    /// The round trips over two such links.
    pub(super) round_trips: Sample,
    pub(super) log_likelihood: f64,
}

/// Fits each shape, and returns the most likely one first.
pub(super) fn fit(measured: &Sample) -> [DelayFit; 4] {
    let mut fits = SHAPES.map(|distribution| fit_shape(distribution, measured));
    fits.sort_by(|a, b| b.log_likelihood.total_cmp(&a.log_likelihood));
    fits
}

/// Minimizes the mean distance between quantiles. Unlike a variance, that is hardly moved by a few slow pings.
///
/// Multiplying both delay and jitter by a number does the same to every round trip, even where negative delays are
/// clipped. So only the jitter's share of their sum needs a search.
fn fit_shape(distribution: Distribution, measured: &Sample) -> DelayFit {
    let draws =
        |points| midpoints(points).map(|fraction| distribution.quantile(fraction)).collect::<Vec<_>>();
    let search_draws = draws(SEARCH_POINTS);
    let scaled_fit = |share: f64| best_scale(&round_trips(&search_draws, 1.0 - share, share), measured);
    let has_jitter = measured.quantile_ms(0.0) < measured.quantile_ms(1.0);
    let jitter_share = if has_jitter { minimize(|share| scaled_fit(share).1) } else { 0.0 };
    let (scale_ms, _) = scaled_fit(jitter_share);
    let delay_ms = scale_ms * (1.0 - jitter_share);
    let jitter_ms = scale_ms * jitter_share;
    let round_trips = round_trips(&draws(RESULT_POINTS), delay_ms, jitter_ms);
    let log_likelihood = log_likelihood(&round_trips, measured);
    DelayFit { distribution, delay_ms, jitter_ms, round_trips, log_likelihood }
}

/// Adds quantile `i` to quantile `i * stride`. Where the stride and the number of quantiles are consecutive Fibonacci
/// numbers, that covers all pairs evenly. The sums are then those of two independent draws, with no random noise.
fn round_trips(draws: &[f64], delay_ms: f64, jitter_ms: f64) -> Sample {
    let stride = (draws.len() as f64 * GOLDEN).round() as usize;
    let one_way_ms = |index: usize| (delay_ms + jitter_ms * draws[index % draws.len()]).max(0.0);
    Sample::new((0..draws.len()).map(|index| one_way_ms(index) + one_way_ms(index * stride)).collect())
}

/// Returns the factor that brings the model nearest to the pings, and the distance that is left.
fn best_scale(model: &Sample, measured: &Sample) -> (f64, f64) {
    let mut pairs: Vec<(f64, f64)> = midpoints(COMPARED_QUANTILES)
        .map(|fraction| (model.quantile_ms(fraction), measured.quantile_ms(fraction)))
        .collect();
    // The best factor is the median of the ratios, each weighted by the model's time.
    let ratio = |(model, measured): (f64, f64)| if model > 0.0 { measured / model } else { 0.0 };
    pairs.sort_unstable_by(|a, b| ratio(*a).total_cmp(&ratio(*b)));
    let mut weight_left = pairs.iter().map(|(model, _)| model).sum::<f64>() / 2.0;
    let median = pairs.iter().find(|(model, _)| {
        weight_left -= model;
        weight_left <= 0.0
    });
    let scale = median.copied().map_or(0.0, ratio);
    (scale, pairs.iter().map(|(model, measured)| (scale * model - measured).abs()).sum())
}

/// Returns the number in `0..1` with the lowest cost, by golden-section search.
fn minimize(cost: impl Fn(f64) -> f64) -> f64 {
    let mut near_end = 1.0;
    let mut far_end = 0.0;
    let mut best = GOLDEN;
    let mut best_cost = cost(best);
    for _ in 0..SEARCH_STEPS {
        let probe = near_end + GOLDEN * (far_end - near_end);
        let probe_cost = cost(probe);
        if probe_cost < best_cost {
            near_end = best;
            best = probe;
            best_cost = probe_cost;
        } else {
            far_end = near_end;
            near_end = probe;
        }
    }
    best
}

fn log_likelihood(model: &Sample, measured: &Sample) -> f64 {
    let count = measured.times_ms().len() as f64;
    // Clipped delays make many round trips equal, and no edge should cut through those.
    let min_width_ms = (measured.quantile_ms(0.9) - measured.quantile_ms(0.1)) / 100.0;
    let mut sum = 0.0;
    let mut from_ms = f64::NEG_INFINITY;
    for to_ms in BIN_EDGES.map(|fraction| measured.quantile_ms(fraction)).into_iter().chain([f64::INFINITY]) {
        if to_ms > from_ms.max(0.0) + min_width_ms {
            let share_of = |sample: &Sample| sample.share_within(to_ms) - sample.share_within(from_ms);
            sum += count * share_of(measured) * libm::log(share_of(model).max(MIN_BIN_CHANCE));
            from_ms = to_ms;
        }
    }
    sum
}
