//! Finds the one-way loss that loses as many pings as were lost, in bursts of the same mean length.

/// Independent loss passes this value of the G-test, on the side of longer bursts, in about one file of 200.
const BURST_THRESHOLD: f64 = 6.63;

/// The pings that were lost on either way. At least one ping was answered.
#[derive(Debug, Default)]
pub(super) struct Losses {
    pub(super) answered: usize,
    pub(super) lost: usize,
    /// A burst is one or more lost pings in a row.
    pub(super) bursts: usize,
    pub(super) longest_burst: usize,
}

impl Losses {
    pub(super) fn count(runs: &[Vec<bool>]) -> Self {
        let mut losses = Self::default();
        for stretch in runs.iter().flat_map(|run| run.chunk_by(|a, b| a == b)) {
            if stretch[0] {
                losses.answered += stretch.len();
            } else {
                losses.lost += stretch.len();
                losses.bursts += 1;
                losses.longest_burst = losses.longest_burst.max(stretch.len());
            }
        }
        losses
    }

    pub(super) fn round_trip_share(&self) -> f64 {
        self.lost as f64 / (self.lost + self.answered) as f64
    }

    pub(super) fn one_way_share(&self) -> f64 {
        one_way(self.round_trip_share())
    }

    /// Returns `p` and `r` of the Gilbert-Elliott model, unless independent loss explains the bursts.
    ///
    /// An answered ping found both links in the good state, so the next is answered only if both stay there. That
    /// gives `p`. Each link loses `p / (p + r)` of the packets that reach it, and the return link's state moves only
    /// on those, so that gives `r`.
    pub(super) fn gilbert_elliott(&self) -> Option<(f64, f64)> {
        let start_chance = self.bursts as f64 / self.answered as f64;
        if start_chance >= self.round_trip_share() {
            return None;
        }
        let in_bursts = log_likelihood(self.bursts, self.answered) + log_likelihood(self.bursts, self.lost);
        let independent = log_likelihood(self.lost, self.lost + self.answered);
        let p = one_way(start_chance);
        let share = self.one_way_share();
        (2.0 * (in_bursts - independent) > BURST_THRESHOLD).then_some((p, p * (1.0 - share) / share))
    }

    /// Returns the mean length of a burst of lost pings over two fitted links.
    pub(super) fn fitted_burst(&self) -> f64 {
        match self.gilbert_elliott() {
            Some(_) => self.lost as f64 / self.bursts as f64,
            None => 1.0 / (1.0 - self.round_trip_share()),
        }
    }

    /// Whether the fitted links would make a burst as long as the longest in under about one file of 1,000.
    pub(super) fn has_outage(&self) -> bool {
        let continue_chance = 1.0 - 1.0 / self.fitted_burst();
        self.lost > 0 && self.bursts as f64 * continue_chance.powi(self.longest_burst as i32 - 1) < 0.001
    }
}

/// Returns the chance on each of two links that gives this chance on at least one of them.
fn one_way(round_trip_chance: f64) -> f64 {
    1.0 - (1.0 - round_trip_chance).sqrt()
}

/// Returns the log-likelihood of a sequence of trials with this many hits, at the chance that suits it best.
fn log_likelihood(hits: usize, trials: usize) -> f64 {
    let term = |count: usize| count as f64 * libm::log(count.max(1) as f64 / trials as f64);
    term(hits) + term(trials - hits)
}
