//! The commands that read a stored run: `check`, `export` and `order`.

use std::io::{self, BufWriter};
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use tickline_history::{EventId, Relation, write_jsonl};
use tickline_orchestrator::StoredRun;

use crate::exit::{Failure, Status};
use crate::terminal;

#[derive(Args)]
pub(crate) struct CheckArguments {
    /// A run directory
    run: PathBuf,
    /// Print the summary as JSON in place of the readable verdict
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub(crate) struct ExportArguments {
    /// A run directory
    run: PathBuf,
    #[arg(long, value_enum, ignore_case = true, default_value = "jsonl")]
    format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// One JSON object for each event
    Jsonl,
}

#[derive(Args)]
pub(crate) struct OrderArguments {
    /// A run directory
    run: PathBuf,
    /// NODE:SEQ, as in n0:17
    first: EventId,
    /// NODE:SEQ
    second: EventId,
}

pub(crate) fn check(arguments: &CheckArguments) -> Result<Status, Failure> {
    let summary = StoredRun::open(&arguments.run)?.judge();
    terminal::print_summary(&summary, &arguments.run, arguments.json, summary.verdict.into())
}

pub(crate) fn export(arguments: &ExportArguments) -> Result<Status, Failure> {
    let run = StoredRun::open(&arguments.run)?;
    for log in run.history().logs().iter().filter(|log| log.closing.is_none()) {
        terminal::tell(
            "note",
            &format!("the history of {} is cut short after {}", log.header.node, log.end()),
        );
    }
    let mut out = BufWriter::new(io::stdout().lock());
    match arguments.format {
        Format::Jsonl => write_jsonl(run.history(), &mut out).map_err(Failure::of_output)?,
    }
    Ok(Status::Passed)
}

/// The first line is the one word that a script needs.
pub(crate) fn order(arguments: &OrderArguments) -> Result<Status, Failure> {
    let OrderArguments { first, second, .. } = *arguments;
    let run = StoredRun::open(&arguments.run)?;
    let history = run.history();
    let relation = history.relation(first, second).map_err(|missing| {
        let known = match history.logs().get(missing.node.index()) {
            Some(log) => format!("{} has {} events, numbered from 1", missing.node, log.events.len()),
            None => format!("its nodes are n0 to n{}", history.logs().len() - 1),
        };
        Failure::bad_input(format_args!("the run has no event {missing}; {known}"))
    })?;
    let (word, chain) = match &relation {
        Relation::Same => ("same", None),
        Relation::Concurrent => ("concurrent", None),
        Relation::Before(chain) => ("before", Some(chain)),
        Relation::After(chain) => ("after", Some(chain)),
    };
    let mut text = format!("{word}\n");
    if chain.is_some_and(Vec::is_empty) {
        text += &format!("  by the order of {}'s own events\n", first.node);
    }
    for hop in chain.into_iter().flatten() {
        text += &format!(
            "  {} -> {}  {}, sent at {}, received at {}\n",
            hop.send, hop.recv, hop.label, hop.sent_at, hop.received_at
        );
    }
    for event in [first, second] {
        text += &format!("vector clock of {event}: {:?}\n", history.vector_clock(event).unwrap_or_default());
    }
    terminal::print(&text)?;
    Ok(Status::Passed)
}
