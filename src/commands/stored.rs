//! The commands that read a stored run: `check`, `export`, `order` and `report`.

use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, ValueEnum};
use tickline_history::linear::{Budget, Model};
use tickline_history::{EventId, History, Relation, write_jsonl, write_shiviz};
use tickline_netem::units::{parse_size, parse_time};
use tickline_orchestrator::{Role, StoredRun, check_file};

use crate::exit::{Failure, Status};
use crate::terminal;

#[derive(Args)]
pub(crate) struct CheckArguments {
    /// Judge this run directory, or with --model this history file (a Jepsen log, EDN or JSON Lines)
    #[arg(value_name = "RUN|FILE")]
    run: PathBuf,
    /// Check that the file is linearizable under this model
    #[arg(long, value_enum, ignore_case = true)]
    model: Option<ModelName>,
    /// Stop the search after this long, and report the result as unknown [default: 60s]
    #[arg(long, value_name = "TIME", requires = "model", value_parser = parse_time)]
    time: Option<Duration>,
    /// Stop the search once it needs this much memory, and report the result as unknown [default: 1GiB]
    #[arg(long, value_name = "SIZE", requires = "model", value_parser = parse_size)]
    memory: Option<u64>,
    /// Print the summary as JSON in place of the readable verdict
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum ModelName {
    /// A register starts empty, and supports read, write and compare-and-set
    Register,
    /// Each key starts as the empty string, and supports read, write, compare-and-set and append
    Kv,
}

#[derive(Args)]
pub(crate) struct ExportArguments {
    /// Read the run that is stored in this directory
    run: PathBuf,
    /// Print the events in this format
    #[arg(long, value_enum, ignore_case = true, default_value = "jsonl")]
    format: ExportFormat,
}

#[derive(Clone, Copy, ValueEnum)]
enum ExportFormat {
    /// Print one JSON object for each event
    Jsonl,
    /// Print a log for ShiViz, with vector clocks
    Shiviz,
}

#[derive(Args)]
pub(crate) struct OrderArguments {
    /// Read the run that is stored in this directory
    run: PathBuf,
    /// Name the first event as NODE:SEQ, as in n0:17
    first: EventId,
    /// Name the second event as NODE:SEQ, as in n2:40
    second: EventId,
}

#[derive(Args)]
pub(crate) struct ReportArguments {
    /// Read the run that is stored in this directory
    run: PathBuf,
}

pub(crate) fn check(arguments: &CheckArguments) -> Result<Status, Failure> {
    if let Some(model) = arguments.model {
        return check_history_file(arguments, model);
    }
    if arguments.run.is_file() {
        return Err(Failure::bad_input(format_args!(
            "{} is a file; to check a history, add --model register or --model kv",
            arguments.run.display()
        )));
    }
    let summary = StoredRun::open(&arguments.run)?.judge();
    terminal::print_summary(&summary, &arguments.run, arguments.json, summary.verdict.into())
}

fn check_history_file(arguments: &CheckArguments, model: ModelName) -> Result<Status, Failure> {
    let model = match model {
        ModelName::Register => Model::Register,
        ModelName::Kv => Model::Kv,
    };
    let mut budget = Budget::default();
    budget.time = arguments.time.unwrap_or(budget.time);
    budget.memory_bytes = arguments.memory.unwrap_or(budget.memory_bytes);
    let (verdict, check) = check_file(&arguments.run, model, budget)?;
    let text = if arguments.json {
        format!("{:#}\n", serde_json::json!({ "format": 1, "verdict": verdict, "checks": [check] }))
    } else {
        terminal::check(&check, Role::MustHold) + "\n" + &terminal::verdict_line(verdict)
    };
    terminal::print_before_exit(&text, verdict.into())
}

/// Opens a run in order to read its events, and prints a note for each history that is incomplete.
fn open_events(path: &Path) -> Result<StoredRun, Failure> {
    let run = StoredRun::open(path)?;
    for log in run.history().logs().iter().filter(|log| log.closing.is_none()) {
        let node = log.header.node;
        let end = log.end();
        terminal::note(&format!(
            "the history of {node} is cut short after {end}; events that depend on the rest are left out"
        ));
    }
    Ok(run)
}

pub(crate) fn export(arguments: &ExportArguments) -> Result<Status, Failure> {
    let run = open_events(&arguments.run)?;
    let mut out = BufWriter::new(io::stdout().lock());
    match arguments.format {
        ExportFormat::Jsonl => write_jsonl(run.history(), &mut out).map_err(Failure::output)?,
        ExportFormat::Shiviz => write_shiviz(run.history(), &mut out).map_err(Failure::output)?,
    }
    Ok(Status::Passed)
}

/// The first line of the output is a single word, so that a script can read it.
pub(crate) fn order(arguments: &OrderArguments) -> Result<Status, Failure> {
    let OrderArguments { first, second, .. } = *arguments;
    let run = open_events(&arguments.run)?;
    let history = run.history();
    let relation = history.relation(first, second).map_err(|missing| no_such_event(history, missing))?;
    let (word, chain) = match &relation {
        Relation::Same => ("same", None),
        Relation::Concurrent => ("concurrent", None),
        Relation::Before(chain) => ("before", Some(chain)),
        Relation::After(chain) => ("after", Some(chain)),
    };
    let mut text = format!("{word}\n");
    if let Some(chain) = chain {
        if chain.is_empty() {
            text += &format!("  by the order of {}'s own events\n", first.node);
        }
        for hop in chain {
            text += &format!(
                "  {} -> {}  {}, sent at {}, received at {}\n",
                hop.send, hop.recv, hop.label, hop.sent_at, hop.received_at
            );
        }
    }
    for event in [first, second] {
        text += &format!("vector clock of {event}: {:?}\n", history.vector_clock(event).unwrap_or_default());
    }
    terminal::print(&text)?;
    Ok(Status::Passed)
}

fn no_such_event(history: &History, missing: EventId) -> Failure {
    let known = match history.logs().get(missing.node.index()) {
        Some(log) => format!("{} has {} events, numbered from 1", missing.node, log.events.len()),
        None => format!("its nodes are n0 to n{}", history.logs().len() - 1),
    };
    Failure::bad_input(format_args!("the run has no event {missing}; {known}"))
}

pub(crate) fn report(arguments: &ReportArguments) -> Result<Status, Failure> {
    let page = StoredRun::open(&arguments.run)?.write_report()?;
    terminal::print_before_exit(
        &terminal::escape_control_characters(&format!("{}\n", page.display())),
        Status::Passed,
    )
}
