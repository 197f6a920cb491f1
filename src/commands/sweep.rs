//! `sweep` runs one config with several values and seeds.

use std::path::PathBuf;

use clap::Args;
use tickline_orchestrator::Verdict;
use tickline_orchestrator::sweep::{Axis, Sweep, Table, repeat_command};

use super::process::{own_executable, raise_file_limit};
use super::run::Experiment;
use crate::exit::{Failure, Status};
use crate::signals::Interrupt;
use crate::terminal::{self, ProgressLine, escape_control_characters};

#[derive(Args)]
pub(crate) struct SweepArguments {
    #[command(flatten)]
    experiment: Experiment,
    /// Give this key each of these values in turn; with several keys, every combination is run
    #[arg(long, value_name = "KEY=A,B,...")]
    vary: Vec<Axis>,
    /// Run each combination with this many seeds, counting up from the first seed
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    seeds: u32,
    /// Store the runs and sweep.csv in this folder, which must be new or empty [default: a new one under runs/]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub(crate) fn sweep(arguments: &SweepArguments) -> Result<Status, Failure> {
    let interrupt = Interrupt::catch()?;
    raise_file_limit();
    let mut sweep = Sweep::default();
    sweep.config = arguments.experiment.config.clone();
    sweep.overrides = arguments.experiment.overrides();
    sweep.axes = arguments.vary.clone();
    sweep.seeds = arguments.seeds;
    sweep.out = arguments.out.clone();
    sweep.node_program = Some(own_executable()?);
    sweep.interrupt = interrupt.raised.clone();

    let table = sweep.finish(ProgressLine::for_series())?;
    let interrupted = interrupt.status();
    let verdict = match table.verdict() {
        // An interrupted sweep may have left runs out, so it cannot pass.
        Verdict::Pass if interrupted.is_some() => Verdict::Inconclusive,
        verdict @ (Verdict::Pass | Verdict::Fail | Verdict::Inconclusive) => verdict,
    };
    let text = describe(&table) + &terminal::verdict_line(verdict);
    terminal::print_before_exit(&text, interrupted.unwrap_or(verdict.into()))
}

fn describe(table: &Table) -> String {
    let mut text = terminal::table(&table.cells());
    for row in table.rows.iter().filter(|row| !row.warnings.is_empty()) {
        text.push('\n');
        for warning in &row.warnings {
            text += &escape_control_characters(&format!("{}: warning: {warning}\n", row.label()));
        }
    }
    for row in table.rows.iter().filter(|row| row.verdict != Verdict::Pass) {
        let reasons = row.reasons.join("; ");
        text += &escape_control_characters(&format!(
            "\n{}: {reasons}\n  {}\n",
            row.label(),
            repeat_command(&row.directory)
        ));
    }
    text + &escape_control_characters(&format!(
        "\nThe table is in sweep.csv and the charts in report.html, in {}\n\n",
        table.directory.display()
    ))
}
