//! A set of round trips, whether measured or from the link model.

use super::line::Reading;

/// Round trips in milliseconds, in ascending order. There is at least one.
#[derive(Debug)]
pub(super) struct Sample(Vec<f64>);

impl Sample {
    pub(super) fn new(mut times_ms: Vec<f64>) -> Self {
        times_ms.sort_unstable_by(f64::total_cmp);
        Self(times_ms)
    }

    /// Estimates the times before `ping` rounded them, so that the rounding is not taken for jitter.
    pub(super) fn before_rounding(readings: &[Reading]) -> Self {
        let mut sorted = readings.to_vec();
        sorted.sort_unstable_by(|a, b| a.ms.total_cmp(&b.ms));
        let mut spread = Vec::new();
        for equal in sorted.chunk_by(|a, b| a.ms == b.ms) {
            let offsets = midpoints(equal.len()).map(|fraction| fraction - 0.5);
            spread.extend(
                equal.iter().zip(offsets).map(|(reading, offset)| reading.ms + offset * reading.step_ms),
            );
        }
        // Rounding adds a twelfth of the squared step to the variance (Sheppard's correction), and so does
        // spreading equal readings over their step. Shrinking towards the mean takes both away.
        let rounding_variance = mean(readings.iter().map(|reading| reading.step_ms.powi(2) / 12.0));
        let true_variance = variance(readings.iter().map(|reading| reading.ms)) - rounding_variance;
        let spread_variance = variance(spread.iter().copied());
        let shrink =
            if true_variance > 0.0 { (true_variance / spread_variance).sqrt().min(1.0) } else { 0.0 };
        let mean_ms = mean(spread.iter().copied());
        Self::new(spread.iter().map(|ms| (mean_ms + (ms - mean_ms) * shrink).max(0.0)).collect())
    }

    pub(super) fn times_ms(&self) -> &[f64] {
        &self.0
    }

    pub(super) fn mean_ms(&self) -> f64 {
        mean(self.0.iter().copied())
    }

    /// Returns the time that this fraction of the round trips stays under.
    pub(super) fn quantile_ms(&self, fraction: f64) -> f64 {
        self.0[((fraction * self.0.len() as f64) as usize).min(self.0.len() - 1)]
    }

    /// Returns the fraction of the round trips that take at most this long.
    pub(super) fn share_within(&self, limit_ms: f64) -> f64 {
        self.0.partition_point(|ms| *ms <= limit_ms) as f64 / self.0.len() as f64
    }
}

/// Cuts `0..1` into equal parts, and returns the middle of each.
pub(super) fn midpoints(parts: usize) -> impl Iterator<Item = f64> {
    (0..parts).map(move |part| (part as f64 + 0.5) / parts as f64)
}

pub(super) fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len();
    values.sum::<f64>() / count as f64
}

fn variance(values: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
    let centre = mean(values.clone());
    mean(values.map(|value| (value - centre).powi(2)))
}
