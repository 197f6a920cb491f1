//! How far another machine's clock is from ours, and how sure that is.
//!
//! It read its clock between our question and its answer, so each exchange puts the offset in an interval. That
//! assumes nothing about the two ways being equally long.

/// Exchanges that are taken as one measurement. They span about a second, in which clocks drift by microseconds.
const WINDOW: usize = 20;

#[derive(Default)]
pub(super) struct ClockOffset {
    /// The least and the most that it can have been, in each window.
    windows: Vec<(i64, i64)>,
    exchanges: usize,
    /// The window that is still open.
    open: Option<(i64, i64)>,
}

impl ClockOffset {
    pub(super) fn add(&mut self, asked_ns: u64, theirs_ns: u64, answered_ns: u64) {
        let least = theirs_ns.wrapping_sub(answered_ns) as i64;
        let most = theirs_ns.wrapping_sub(asked_ns) as i64;
        self.open = Some(self.open.map_or((least, most), |open| (open.0.max(least), open.1.min(most))));
        self.exchanges += 1;
        if self.exchanges.is_multiple_of(WINDOW) {
            self.windows.extend(self.open.take());
        }
    }

    /// From the latest whole window.
    pub(super) fn estimate_ns(&self) -> Option<i64> {
        self.windows.last().map(|(least, most)| least.midpoint(*most))
    }

    /// Forgets all but that window.
    pub(super) fn restart(&mut self) {
        self.windows.drain(..self.windows.len().saturating_sub(1));
    }

    /// The most by which an estimate can have been wrong in any window, drift included.
    pub(super) fn error_ns(&self, estimate_ns: i64) -> u64 {
        let errors = self
            .windows
            .iter()
            .flat_map(|(least, most)| [least.abs_diff(estimate_ns), most.abs_diff(estimate_ns)]);
        errors.max().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use tickline_rng::Rng;

    #[test]
    fn the_error_covers_uneven_paths_and_drift() {
        for seed in 0..100 {
            let mut rng = Rng::new(seed, "test", 0);
            let mut offset = super::ClockOffset::default();
            let mut estimate = None;
            let (start, drift) = (rng.within(1 << 50), rng.within(3000));
            for exchange in 0..400 {
                let asked = (1 << 55) + exchange * 50_000_000;
                let there = 900_000 + rng.below(5_000_000);
                let back = rng.below(200_000);
                offset.add(
                    asked,
                    (asked + there).wrapping_add_signed(start + drift * exchange as i64),
                    asked + there + back,
                );
                estimate = estimate.or(offset.estimate_ns());
            }
            let (estimate, error) = (estimate.unwrap(), offset.error_ns(estimate.unwrap()));
            assert!(
                [10, 380].iter().all(|exchange| (start + drift * exchange).abs_diff(estimate) <= error)
                    && error < 4_000_000,
                "seed {seed}"
            );
        }
    }
}
