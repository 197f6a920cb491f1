//! Writes `skew.csv`, which has samples of the clocks through the load.

use std::io::{self, Write};

use tickline_history::clocks::Readings;
use tickline_history::{History, TrueTime};
use tickline_plan::Plan;

const MIN_STEP_NS: u64 = 10_000_000;
/// A long run gets longer steps, so that it has about this many.
const MAX_STEPS: u64 = 10_000;

/// Writes the skew and each clock's error as CSV, at even steps through the load. For a user's program it writes
/// only the header.
pub fn write_skew(plan: &Plan, history: &History, load_ns: u64, out: &mut impl Write) -> io::Result<()> {
    let readings = Readings::new(history);
    let nodes: Vec<_> = history.logs().iter().map(|log| log.header.node).collect();
    write!(out, "t_ns,skew_ns")?;
    for node in &nodes {
        write!(out, ",{node}_error_ns")?;
    }
    writeln!(out)?;
    if plan.cluster.has_program() {
        return Ok(());
    }
    let step_ns = MIN_STEP_NS.max(load_ns / MAX_STEPS);
    for at_ns in (0..=load_ns).step_by(step_ns as usize) {
        let errors_ns: Vec<i64> =
            nodes.iter().map(|&node| readings.error_ns(node, TrueTime(at_ns)).round() as i64).collect();
        let min_ns = errors_ns.iter().copied().min().unwrap_or(0);
        let max_ns = errors_ns.iter().copied().max().unwrap_or(0);
        write!(out, "{at_ns},{}", max_ns.abs_diff(min_ns))?;
        for error_ns in errors_ns {
            write!(out, ",{error_ns}")?;
        }
        writeln!(out)?;
    }
    Ok(())
}
