//! Turns what a run stored into its summary and its verdict.
//!
//! Nothing here can see a live node, so `tickline check` gives the same answer later. This crate is internal to
//! tickline. Programs use its [`summary`] through `tickline-orchestrator`.

#![warn(missing_docs)]

mod checks;
mod clocks;
mod coverage;
mod delay_bounds;
mod ending;
mod evidence;
mod faults;
mod junit;
mod limits;
mod messages;
mod network;
mod operations;
mod skew_csv;
pub mod summary;
mod testbed;
mod traffic;
mod verdict;

use tickline_history::{CheckName, History, Outcome};
use tickline_netem::Health;
use tickline_plan::{Fault, Plan};
use tickline_store::Record;

use clocks::ClockAnalysis;
use evidence::Evidence;
pub use operations::{completed_operations, latencies, percentiles};
pub use skew_csv::write_skew;
use summary::{FORMAT, Summary, Verdict};
use traffic::Traffic;
use verdict::Findings;
pub use verdict::worst_verdict;

/// Judges a run. `faults` are those that its record says were applied.
pub fn judge(plan: &Plan, record: &Record, faults: &[Fault], history: &History) -> Summary {
    let evidence = Evidence::new(plan, record, faults, history);
    let traffic = Traffic::count(&evidence);
    let traffic_error = traffic.as_ref().and_then(|traffic| traffic.audit(&evidence));
    let health = testbed::shim_health(plan, record);
    let is_network_void = traffic_error.is_some() || matches!(health, Health::Void(_));

    let mut clocks = ClockAnalysis::new(&evidence);
    let ending = ending::classify(&evidence, is_network_void);
    let checks = checks::run_all(&evidence, ending, &mut clocks);
    let is_stuck = checks
        .iter()
        .any(|judged| judged.check.name == CheckName::Progress && judged.check.result == Outcome::Violated);

    let completed = completed_operations(plan, history);
    let mut summary = Summary {
        format: FORMAT,
        name: plan.name().into(),
        seed: plan.seed(),
        verdict: Verdict::Inconclusive,
        reasons: Vec::new(),
        warnings: Vec::new(),
        workload: plan.workload.name().into(),
        protocol: plan.cluster.protocol.map(|protocol| protocol.to_string()),
        backend: plan.cluster.backend.to_string(),
        nodes: plan.nodes,
        load_ns: evidence.load_ns,
        checks,
        operations: operations::summarize(&evidence, &completed, is_stuck),
        messages: messages::summarize(&evidence, completed.len()),
        clocks: clocks.summarize(&evidence),
        faults: faults::summarize(&evidence, &completed),
        machines: network::machines(record),
        shim: record.audit.as_ref().map(network::shim),
        links: network::links(&evidence, traffic.as_ref()),
        connections: network::connections(record),
    };

    // The testbed is weighed first, because `coverage` needs to know whether it had an error.
    let mut findings = Findings::default();
    testbed::weigh(&evidence, health, traffic_error, &mut findings);
    checks::weigh(&summary.checks, &mut findings);
    coverage::weigh(&evidence, &summary, &mut findings);
    limits::weigh(&evidence, &summary, &clocks.readings, &completed, &mut findings);
    findings.conclude(&mut summary);
    summary
}
