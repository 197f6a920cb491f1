//! From what a run stored to its summary and its verdict.
//!
//! Nothing here can see a live node, so `tickline check` gives the same answer later. This crate is internal to
//! tickline. Programs use its [`summary`] through `tickline-orchestrator`.

mod checks;
mod clocks;
mod evidence;
mod faults;
mod junit;
mod limits;
mod messages;
mod network;
mod operations;
pub mod summary;
mod verdict;

use checks::ClockFindings;
pub use clocks::write_skew;
use evidence::Evidence;
use messages::Traffic;
pub use operations::{completed_operations, latencies, percentiles};
use summary::{FORMAT, Machine, Messages, Summary, Verdict};
use tickline_history::{CheckName, History, Outcome, measure};
use tickline_netem::Health;
use tickline_plan::{Fault, Plan};
use tickline_proto::workload::Spec;
use tickline_store::{MachineRecord, Record};
use verdict::Findings;
pub use verdict::worst_verdict;

/// Judges a run. `faults` are those that its record says were applied.
pub fn judge(plan: &Plan, record: &Record, faults: &[Fault], history: &History) -> Summary {
    let evidence = Evidence::new(plan, record, faults, history);
    let traffic = Traffic::of(&evidence);
    let unexplained = traffic.as_ref().and_then(|traffic| traffic.audit(&evidence));
    let health = network::health(plan, record);
    let is_network_void = unexplained.is_some() || matches!(health, Health::Void(_));
    let mut clocks = ClockFindings::new(&evidence);
    let checks = checks::run_all(&evidence, is_network_void, &mut clocks);

    let completed = completed_operations(plan, history);
    let is_stuck = checks
        .iter()
        .any(|judged| judged.check.name == CheckName::Progress && judged.check.result == Outcome::Violated);
    let ClockFindings { readings, setup, skew, resynchronizations } = clocks;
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
        messages: count_messages(plan, history, completed.len()),
        clocks: clocks::summarize(plan, record, skew, &setup, resynchronizations),
        faults: faults::summarize(&evidence, &completed),
        machines: record.machines.iter().map(machine).collect(),
        shim: record.audit.as_ref().map(network::shim),
        links: network::links(&evidence, traffic.as_ref()),
        connections: network::connections(record),
    };

    let mut findings = Findings::of_testbed(&evidence, health);
    findings.errors.extend(unexplained);
    findings.warnings.extend(network::idle_warning(&evidence.network, &summary));
    findings.weigh(&summary, &evidence);
    limits::weigh(plan, &summary, history, &readings, &completed, &mut findings);
    findings.conclude(&mut summary);
    summary
}

fn count_messages(plan: &Plan, history: &History, completed: usize) -> Messages {
    let counted = measure::messages(history);
    let is_mutex = matches!(plan.workload.spec, Some(Spec::Mutex { .. }));
    let per_entry = (is_mutex && completed > 0).then(|| counted.for_entries as f64 / completed as f64);
    Messages { by_type: counted.by_type, per_entry, ties_won: measure::ties_won(history) }
}

fn machine(record: &MachineRecord) -> Machine {
    let MachineRecord { name, nodes, offset_ns, error_ns, round_trips_ns } = record.clone();
    Machine { name, nodes, offset_ns, error_ns, round_trips_ns }
}
