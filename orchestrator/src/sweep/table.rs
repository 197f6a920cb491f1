//! A sweep's results, for people and for spreadsheets.

use std::io::{self, Write};
use std::path::PathBuf;

use tickline_history::Span;

use crate::Verdict;
use crate::report::repeat_command;
use crate::summary::Operations;
use tickline_judge::worst_verdict;
use tickline_pages::words;

const FORMAT: u32 = 1;

/// One run of a sweep.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Row {
    /// One for each axis.
    pub values: Vec<String>,
    pub seed: u64,
    pub verdict: Verdict,
    pub reasons: Vec<String>,
    pub warnings: Vec<String>,
    pub operations: Operations,
    /// It means nothing unless the run `has_clocks`.
    pub max_skew_ns: u64,
    /// As [`Summary::has_clocks`](crate::Summary::has_clocks).
    pub has_clocks: bool,
    pub directory: PathBuf,
}

impl Row {
    pub(crate) fn skew_ns(&self) -> Option<u64> {
        self.has_clocks.then_some(self.max_skew_ns)
    }

    /// The run's values and its seed, to tell it from the others.
    #[doc(hidden)]
    pub fn label(&self) -> String {
        let values: String = self.values.iter().map(|value| format!("{value} ")).collect();
        format!("{values}seed {}", self.seed)
    }
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Table {
    pub name: String,
    pub keys: Vec<String>,
    /// Fewer than were planned, if the sweep was interrupted.
    pub rows: Vec<Row>,
    pub directory: PathBuf,
}

/// A spreadsheet would run a cell that starts like a formula.
fn as_text(cell: &str) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.starts_with(['\t', '\r']);
    format!("{}{cell}", if is_formula { "'" } else { "" })
}

impl Table {
    /// The worst of its runs' verdicts.
    pub fn verdict(&self) -> Verdict {
        worst_verdict(self.rows.iter().map(|row| row.verdict))
    }

    /// Of one cell for each key, all but the seed's, which has a column in any case.
    fn varied<'a>(&'a self, cells: &'a [String]) -> impl Iterator<Item = &'a String> {
        cells.iter().zip(&self.keys).filter(|(_, key)| *key != "seed").map(|(cell, _)| cell)
    }

    /// For people: a heading, and a line for each run.
    pub fn cells(&self) -> Vec<Vec<String>> {
        let figures = ["seed", "verdict", "throughput", "p50", "p99", "skew", "warnings"];
        let heading = self.varied(&self.keys).cloned().chain(figures.map(String::from));
        let cells = |row: &Row| {
            let mut cells: Vec<String> = self.varied(&row.values).cloned().collect();
            let latency = row.operations.latency_ns;
            cells.extend([
                row.seed.to_string(),
                row.verdict.to_string(),
                words::rate(row.operations.per_second),
            ]);
            let measured = |ns| (row.operations.completed > 0).then_some(ns);
            let times = [measured(latency.p50), measured(latency.p99), row.skew_ns()];
            cells.extend(times.map(|ns| ns.map_or("-".into(), |ns| Span(ns).to_string())));
            cells.push(row.warnings.len().to_string());
            cells
        };
        [heading.collect()].into_iter().chain(self.rows.iter().map(cells)).collect()
    }

    pub(super) fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let mut csv = csv::Writer::from_writer(out);
        let keys = self.varied(&self.keys).map(|key| as_text(key));
        let fixed = "seed verdict completed per_second p50_ns p99_ns p999_ns max_skew_ns reasons repeat format warnings";
        csv.write_record(keys.chain(fixed.split(' ').map(String::from)))?;
        for row in &self.rows {
            let (operations, latency) = (&row.operations, row.operations.latency_ns);
            let mut cells: Vec<String> = self.varied(&row.values).map(|value| as_text(value)).collect();
            cells.extend([row.seed.to_string(), row.verdict.to_string(), operations.completed.to_string()]);
            cells.push(format!("{:.3}", operations.per_second));
            cells.extend([latency.p50, latency.p99, latency.p999].map(|ns| ns.to_string()));
            cells.push(row.skew_ns().map(|ns| ns.to_string()).unwrap_or_default());
            cells.extend([
                as_text(&row.reasons.join("; ")),
                repeat_command(&row.directory),
                FORMAT.to_string(),
                as_text(&row.warnings.join("; ")),
            ]);
            csv.write_record(cells)?;
        }
        csv.flush()
    }
}
