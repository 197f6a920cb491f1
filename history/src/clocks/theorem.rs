//! The formulas of the theorem in Lamport's "Time, Clocks, and the Ordering of Events", and of its appendix.

use serde::Serialize;

/// The figures from which Lamport's theorem bounds the skew of physical clocks.
///
/// The fields have the paper's names. In the formulas, d is the diameter, and nu is mu + xi.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Theorem {
    /// The most arcs on the shortest path from one node to another.
    pub diameter: u32,
    /// The largest error in a clock's rate, as a fraction of the true rate.
    pub kappa: f64,
    /// The longest time between two messages over one arc.
    pub tau_ns: u64,
    /// The largest minimum delay that a receiver assumes of a message, and so adds to its timestamp.
    pub mu_ns: u64,
    /// The most that a message takes beyond the delay that its receiver assumes.
    pub xi_ns: u64,
}

impl Theorem {
    /// Returns the approximate bound on the skew, d(2 kappa tau + xi). It assumes that mu + xi is much less than tau.
    pub fn approximate_bound_ns(self) -> u64 {
        let per_arc_ns = 2.0 * self.kappa * self.tau_ns as f64 + self.xi_ns as f64;
        (f64::from(self.diameter) * per_arc_ns).round() as u64
    }

    /// Returns the exact bound on the skew, 2 kappa d (tau + nu) + kappa mu / (1 - kappa) + d xi. This is the width
    /// of relation (11) in the paper.
    pub(super) fn bound_ns(self) -> u64 {
        self.bound_after_ns(self.crossing_ns())
    }

    /// Returns how long the hypotheses must hold before the bound applies: mu / (1 - kappa) + d(tau + nu).
    pub fn settling_ns(self) -> u64 {
        (self.flight_ns() + self.crossing_ns()).ceil() as u64
    }

    /// Returns the longest that a rapid resynchronization takes: 2d(mu + xi).
    pub(super) fn resync_ns(self) -> u64 {
        self.nu_ns().saturating_mul(2 * u64::from(self.diameter))
    }

    /// Returns the bound on the skew after a resynchronization, in which news of each clock reaches every other
    /// within `resync_ns`.
    pub(super) fn resync_bound_ns(self) -> u64 {
        self.bound_after_ns(self.resync_ns() as f64)
    }

    /// Returns the longest that one message takes.
    pub(super) fn nu_ns(self) -> u64 {
        self.mu_ns.saturating_add(self.xi_ns)
    }

    /// Returns the bound on the skew if news of each clock reaches every other within `crossing_ns`.
    fn bound_after_ns(self, crossing_ns: f64) -> u64 {
        let drift = self.kappa * (2.0 * crossing_ns + self.flight_ns());
        (drift + f64::from(self.diameter) * self.xi_ns as f64).ceil() as u64
    }

    /// Returns the longest that news of one clock takes to reach every other.
    fn crossing_ns(self) -> f64 {
        f64::from(self.diameter) * (self.tau_ns as f64 + self.nu_ns() as f64)
    }

    /// Returns the true time in which the slowest clock advances by mu.
    fn flight_ns(self) -> f64 {
        self.mu_ns as f64 / (1.0 - self.kappa)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_formulas_give_the_values_worked_out_by_arithmetic() {
        let theorem = super::Theorem {
            diameter: 4,
            kappa: 1e-4,
            tau_ns: 100_000_000,
            mu_ns: 5_000_000,
            xi_ns: 2_000_000,
        };
        assert_eq!(theorem.approximate_bound_ns(), 8_080_000);
        assert_eq!(theorem.bound_ns(), 8_086_101);
        assert_eq!(theorem.settling_ns(), 433_000_501);
        assert_eq!(theorem.resync_ns(), 56_000_000);
    }
}
