//! Holds the results of a sweep, and formats them for people and for spreadsheets.

use std::io::{self, Write};
use std::path::PathBuf;

use tickline_history::Span;
use tickline_judge::summary::{Operations, Percentiles, Verdict};
use tickline_judge::worst_verdict;
use tickline_pages::words;

use crate::report::repeat_command;
use crate::run::Outcome;

/// The format version of `sweep.csv`.
const CSV_FORMAT: u32 = 1;
/// The columns of `sweep.csv` that follow those of the axes.
const CSV_COLUMNS: [&str; 12] = [
    "seed",
    "verdict",
    "completed",
    "per_second",
    "p50_ns",
    "p99_ns",
    "p999_ns",
    "max_skew_ns",
    "reasons",
    "repeat",
    "format",
    "warnings",
];
/// The columns of the table for people that follow those of the axes.
const DISPLAY_COLUMNS: [&str; 7] = ["seed", "verdict", "throughput", "p50", "p99", "skew", "warnings"];

/// The result of one run of a sweep.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Row {
    /// The run's value for each axis, in the order of [`Table::keys`].
    pub values: Vec<String>,
    /// The seed of the run.
    pub seed: u64,
    /// The verdict of the run.
    pub verdict: Verdict,
    /// The reasons why the run did not pass.
    pub reasons: Vec<String>,
    /// The problems that you should know about, but that do not affect the verdict.
    pub warnings: Vec<String>,
    /// The run's throughput, latency and stalls.
    pub operations: Operations,
    /// The maximum skew of the clocks. It means nothing unless `has_clocks` is true.
    pub max_skew_ns: u64,
    /// Whether the run measured a skew. See [`Summary::has_clocks`](crate::Summary::has_clocks).
    pub has_clocks: bool,
    /// The run directory, which is inside the folder of the sweep.
    pub directory: PathBuf,
}

impl Row {
    pub(super) fn new(values: &[String], outcome: Outcome) -> Self {
        let Outcome { summary, directory, .. } = outcome;
        let has_clocks = summary.has_clocks();
        Self {
            values: values.to_vec(),
            seed: summary.seed,
            verdict: summary.verdict,
            reasons: summary.reasons,
            warnings: summary.warnings,
            operations: summary.operations,
            max_skew_ns: summary.clocks.max_skew_ns,
            has_clocks,
            directory,
        }
    }

    /// Returns the maximum skew, if the run measured one.
    pub(super) fn skew_ns(&self) -> Option<u64> {
        if self.has_clocks { Some(self.max_skew_ns) } else { None }
    }

    /// Returns the latency, if any operation completed.
    pub(super) fn latency_ns(&self) -> Option<Percentiles> {
        if self.operations.completed > 0 { Some(self.operations.latency_ns) } else { None }
    }

    /// Returns the run's values and its seed, which tell it from the other runs.
    #[doc(hidden)]
    pub fn label(&self) -> String {
        let values: String = self.values.iter().map(|value| format!("{value} ")).collect();
        format!("{values}seed {}", self.seed)
    }

    fn display_cells(&self) -> [String; DISPLAY_COLUMNS.len()] {
        let time = |ns: Option<u64>| ns.map_or("-".into(), |ns| Span(ns).to_string());
        [
            self.seed.to_string(),
            self.verdict.to_string(),
            words::rate(self.operations.per_second),
            time(self.latency_ns().map(|latency| latency.p50)),
            time(self.latency_ns().map(|latency| latency.p99)),
            time(self.skew_ns()),
            self.warnings.len().to_string(),
        ]
    }

    fn csv_cells(&self) -> [String; CSV_COLUMNS.len()] {
        let operations = &self.operations;
        [
            self.seed.to_string(),
            self.verdict.to_string(),
            operations.completed.to_string(),
            format!("{:.3}", operations.per_second),
            operations.latency_ns.p50.to_string(),
            operations.latency_ns.p99.to_string(),
            operations.latency_ns.p999.to_string(),
            self.skew_ns().map(|ns| ns.to_string()).unwrap_or_default(),
            escape_formula(&self.reasons.join("; ")),
            repeat_command(&self.directory),
            CSV_FORMAT.to_string(),
            escape_formula(&self.warnings.join("; ")),
        ]
    }
}

/// The results of a sweep, with a row for each run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Table {
    /// The name of the sweep, which is that of its first run.
    pub name: String,
    /// The key of each axis.
    pub keys: Vec<String>,
    /// The runs, in the order in which they ran. If the sweep was interrupted, there are fewer than were planned.
    pub rows: Vec<Row>,
    /// The folder of the sweep, which holds `sweep.csv`, `report.html` and the run directories.
    pub directory: PathBuf,
    /// How many runs there would be if none were left out.
    pub(super) planned_runs: usize,
}

impl Table {
    /// Returns the worst verdict of the runs. A sweep that left some runs out does not pass.
    pub fn verdict(&self) -> Verdict {
        let left_out = (self.rows.len() < self.planned_runs).then_some(Verdict::Inconclusive);
        worst_verdict(self.rows.iter().map(|row| row.verdict).chain(left_out))
    }

    /// Returns the table as text for people to read: a header, and then a line of cells for each run.
    pub fn cells(&self) -> Vec<Vec<String>> {
        let keys = self.without_seed(&self.keys).cloned();
        let mut lines = vec![keys.chain(DISPLAY_COLUMNS.map(String::from)).collect()];
        for row in &self.rows {
            let values = self.without_seed(&row.values).cloned();
            lines.push(values.chain(row.display_cells()).collect());
        }
        lines
    }

    pub(super) fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let mut csv = csv::Writer::from_writer(out);
        let keys = self.without_seed(&self.keys).map(|key| escape_formula(key));
        csv.write_record(keys.chain(CSV_COLUMNS.map(String::from)))?;
        for row in &self.rows {
            let values = self.without_seed(&row.values).map(|value| escape_formula(value));
            csv.write_record(values.chain(row.csv_cells()))?;
        }
        csv.flush()
    }

    /// Takes one cell for each axis, and leaves out that of a `seed` axis, since the seed always has its own column.
    fn without_seed<'a>(&'a self, cells: &'a [String]) -> impl Iterator<Item = &'a String> {
        cells.iter().zip(&self.keys).filter(|(_, key)| *key != "seed").map(|(cell, _)| cell)
    }
}

/// Puts an apostrophe before a cell that starts like a formula, which a spreadsheet would otherwise run.
fn escape_formula(cell: &str) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.starts_with(['\t', '\r']);
    if is_formula { format!("'{cell}") } else { cell.into() }
}
