//! Estimates how far another machine's clock is ahead of ours, and bounds the error of that estimate.
//!
//! The other machine reads its clock between our request and its reply, so each exchange confines the offset
//! to an interval. This does not assume that the request and the reply take equally long.

/// This many exchanges make one measurement. They span about a second, in which clocks drift by microseconds.
const EXCHANGES_PER_WINDOW: usize = 20;

/// The interval in which the offset must lie.
#[derive(Clone, Copy)]
struct OffsetBounds {
    min_ns: i64,
    max_ns: i64,
}

impl OffsetBounds {
    fn intersect(self, other: Self) -> Self {
        Self { min_ns: self.min_ns.max(other.min_ns), max_ns: self.max_ns.min(other.max_ns) }
    }

    /// The maximum error of an estimate, if the true offset is within these bounds.
    fn error_ns(self, estimate_ns: i64) -> u64 {
        self.min_ns.abs_diff(estimate_ns).max(self.max_ns.abs_diff(estimate_ns))
    }
}

/// The measurements of one machine's clock against ours.
#[derive(Default)]
pub(super) struct ClockOffset {
    /// The bounds from each complete window of exchanges, oldest first.
    windows: Vec<OffsetBounds>,
    exchanges: usize,
    /// The bounds from the window that is not yet complete.
    current_window: Option<OffsetBounds>,
}

impl ClockOffset {
    /// Adds one exchange. `remote_ns` is from the other machine's clock, and the other two times are from
    /// ours.
    pub(super) fn add(&mut self, requested_ns: u64, remote_ns: u64, replied_ns: u64) {
        let mut bounds = OffsetBounds {
            min_ns: remote_ns.wrapping_sub(replied_ns) as i64,
            max_ns: remote_ns.wrapping_sub(requested_ns) as i64,
        };
        if let Some(earlier) = self.current_window.take() {
            bounds = bounds.intersect(earlier);
        }
        self.exchanges += 1;
        if self.exchanges.is_multiple_of(EXCHANGES_PER_WINDOW) {
            self.windows.push(bounds);
        } else {
            self.current_window = Some(bounds);
        }
    }

    /// Estimates the offset from the latest complete window.
    pub(super) fn estimate_ns(&self) -> Option<i64> {
        self.windows.last().map(|bounds| bounds.min_ns.midpoint(bounds.max_ns))
    }

    /// Forgets every complete window but the latest.
    pub(super) fn forget_earlier_windows(&mut self) {
        self.windows.drain(..self.windows.len().saturating_sub(1));
    }

    /// The maximum error that an estimate can have had in any window, drift included.
    pub(super) fn error_ns(&self, estimate_ns: i64) -> u64 {
        self.windows.iter().map(|bounds| bounds.error_ns(estimate_ns)).max().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use tickline_rng::Rng;

    use super::ClockOffset;

    #[test]
    fn the_error_covers_uneven_paths_and_drift() {
        for seed in 0..100 {
            let mut rng = Rng::new(seed, "test", 0);
            let initial_offset_ns = rng.within(1 << 50);
            let drift_ns = rng.within(3000);
            let true_offset_ns = |exchange: u64| initial_offset_ns + drift_ns * exchange as i64;
            let mut offset = ClockOffset::default();
            let mut first_estimate_ns = None;
            for exchange in 0..400 {
                let requested_ns = (1 << 55) + exchange * 50_000_000;
                let arrived_ns = requested_ns + 900_000 + rng.below(5_000_000);
                let replied_ns = arrived_ns + rng.below(200_000);
                let remote_ns = arrived_ns.wrapping_add_signed(true_offset_ns(exchange));
                offset.add(requested_ns, remote_ns, replied_ns);
                first_estimate_ns = first_estimate_ns.or(offset.estimate_ns());
            }
            let estimate_ns = first_estimate_ns.unwrap();
            let error_ns = offset.error_ns(estimate_ns);
            for exchange in [10, 380] {
                assert!(true_offset_ns(exchange).abs_diff(estimate_ns) <= error_ns, "seed {seed}");
            }
            assert!(error_ns < 4_000_000, "seed {seed}");
        }
    }
}
