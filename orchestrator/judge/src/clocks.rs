//! Measures the clocks, for their checkers and for the summary.

use tickline_history::TrueTime;
use tickline_history::clocks::{Hypothesis, Readings, Round, Setup, Skew, clock_skew};

use crate::evidence::Evidence;
use crate::summary::Clocks;

/// What the clock checkers need, and what they find out besides their results.
pub(crate) struct ClockAnalysis {
    pub(crate) readings: Readings,
    pub(crate) setup: Setup,
    pub(crate) skew: Skew,
    /// The rounds of rapid resynchronization. The list is empty until their checker has run.
    pub(crate) resynchronizations: Vec<Round>,
}

impl ClockAnalysis {
    pub(crate) fn new(evidence: &Evidence) -> Self {
        let readings = Readings::new(evidence.history);
        let setup = evidence.plan.clock_setup(TrueTime(evidence.load_ns));
        let skew = clock_skew(evidence.history, &readings, &setup);
        Self { readings, setup, skew, resynchronizations: Vec::new() }
    }

    pub(crate) fn summarize(&self, evidence: &Evidence) -> Clocks {
        let Evidence { plan, record, .. } = evidence;
        let skew = &self.skew;
        let configured = self.setup.configured;
        let widest = skew.stretches.iter().max_by_key(|stretch| stretch.bound_ns);
        // A user's program has no virtual clocks, but a run of format 1 keeps the figure that it reported.
        let is_skew_measured = !plan.cluster.has_program() || record.is_format_1();
        Clocks {
            max_skew_ns: skew.max_skew_ns,
            measured_skew_ns: if is_skew_measured { Some(skew.max_skew_ns) } else { None },
            skew_error_ns: record.time_error_ns(),
            bound_ns: widest.map(|stretch| stretch.bound_ns),
            approximate_bound_ns: widest.map(|stretch| stretch.measured.approximate_bound_ns()),
            settled_at_ns: skew.stretches.first().map(|stretch| stretch.settled_at_ns.0),
            diameter: configured.diameter,
            kappa: configured.kappa,
            tau_ns: widest.map(|stretch| stretch.measured.tau_ns),
            mu_ns: configured.mu_ns,
            xi_ns: widest.map(|stretch| stretch.measured.xi_ns),
            configured,
            hypotheses: Hypothesis::ALL.iter().map(|&each| (each, self.held_throughout(each))).collect(),
            breaches: skew.breaches.clone(),
            stretches: skew.stretches.clone(),
            resynchronizations: self.resynchronizations.clone(),
        }
    }

    /// Whether a hypothesis of the clock theorem held for the whole run.
    fn held_throughout(&self, hypothesis: Hypothesis) -> bool {
        if hypothesis == Hypothesis::RegularMessages && !self.setup.periodic {
            return false;
        }
        self.skew.breaches.iter().all(|breach| breach.hypothesis != hypothesis)
    }
}
