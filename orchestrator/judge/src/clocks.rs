//! The clocks' part of the summary, and their samples.

use std::io::{self, Write};

use tickline_history::clocks::{Hypothesis, Readings, Round, Setup, Skew};
use tickline_history::{History, TrueTime};

use crate::summary::Clocks;
use tickline_plan::Plan;
use tickline_store::Record;

const SAMPLE_EVERY_NS: u64 = 10_000_000;
const MAX_SAMPLES: u64 = 10_000;

pub(crate) fn summarize(
    plan: &Plan,
    record: &Record,
    skew: Skew,
    setup: &Setup,
    resynchronizations: Vec<Round>,
) -> Clocks {
    let widest = skew.stretches.iter().max_by_key(|stretch| stretch.bound_ns);
    let held = |hypothesis: Hypothesis| {
        (setup.periodic || hypothesis != Hypothesis::RegularMessages)
            && skew.breaches.iter().all(|breach| breach.hypothesis != hypothesis)
    };
    Clocks {
        max_skew_ns: skew.max_skew_ns,
        measured_skew_ns: (!plan.cluster.has_program() || record.is_format_1()).then_some(skew.max_skew_ns),
        skew_error_ns: record.time_error_ns(),
        bound_ns: widest.map(|stretch| stretch.bound_ns),
        approximate_bound_ns: widest.map(|stretch| stretch.measured.approximate_bound_ns()),
        settled_at_ns: skew.stretches.first().map(|stretch| stretch.settled_at_ns.0),
        diameter: setup.configured.diameter,
        kappa: setup.configured.kappa,
        tau_ns: widest.map(|stretch| stretch.measured.tau_ns),
        mu_ns: setup.configured.mu_ns,
        xi_ns: widest.map(|stretch| stretch.measured.xi_ns),
        configured: setup.configured,
        hypotheses: Hypothesis::ALL.iter().map(|hypothesis| (*hypothesis, held(*hypothesis))).collect(),
        breaches: skew.breaches,
        stretches: skew.stretches,
        resynchronizations,
    }
}

/// The skew and each clock's error, at even steps through the load. For a user's program there is only the heading.
pub fn write_skew(plan: &Plan, history: &History, load_ns: u64, out: &mut impl Write) -> io::Result<()> {
    let readings = Readings::new(history);
    let nodes = || history.logs().iter().map(|log| log.header.node);
    write!(out, "t_ns,skew_ns")?;
    nodes().try_for_each(|node| write!(out, ",{node}_error_ns"))?;
    if plan.cluster.has_program() {
        return writeln!(out);
    }
    for at in (0..=load_ns).step_by(SAMPLE_EVERY_NS.max(load_ns / MAX_SAMPLES) as usize) {
        let errors: Vec<i64> =
            nodes().map(|node| readings.error_ns(node, TrueTime(at)).round() as i64).collect();
        let skew =
            errors.iter().max().zip(errors.iter().min()).map_or(0, |(most, least)| most.abs_diff(*least));
        write!(out, "\n{at},{skew}")?;
        errors.iter().try_for_each(|error| write!(out, ",{error}"))?;
    }
    writeln!(out)
}
