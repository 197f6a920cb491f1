//! One config across values and seeds.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tickline_history::Span;

use crate::store::Directory;
use crate::summary::Operations;
use crate::{Error, Plan, Run, Verdict, report, words};

const MOST_RUNS: usize = 10_000;
const FORMAT: u32 = 1;

/// A key and the values that it takes, written `KEY=A,B,C`. A comma inside quotes or brackets divides nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Axis {
    pub key: String,
    pub values: Vec<String>,
}

impl FromStr for Axis {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let usage = "write KEY=A,B,..., as in network.loss=0%,5%";
        let (key, list) = text.split_once('=').ok_or(usage)?;
        let (mut depth, mut quote) = (0, None);
        let divides = |letter: char| {
            match (quote, letter) {
                (Some(open), _) => quote = Some(open).filter(|open| *open != letter),
                (None, '"' | '\'') => quote = Some(letter),
                (None, '[' | '{') => depth += 1,
                (None, ']' | '}') => depth -= 1,
                (None, ',') => return depth == 0,
                _ => {}
            }
            false
        };
        let values: Vec<String> = list.split(divides).map(|value| value.trim().into()).collect();
        if values.iter().any(String::is_empty) {
            return Err(format!("a value is empty; {usage}"));
        }
        Ok(Self { key: key.trim().into(), values })
    }
}

/// One run of a sweep.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Row {
    /// One for each axis.
    pub values: Vec<String>,
    pub seed: u64,
    pub verdict: Verdict,
    pub reasons: Vec<String>,
    pub operations: Operations,
    pub max_skew_ns: u64,
    pub directory: PathBuf,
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

/// A sweep that is about to start.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Sweep {
    pub config: PathBuf,
    /// `KEY=VALUE`, for every run.
    pub overrides: Vec<String>,
    pub axes: Vec<Axis>,
    /// How many seeds each combination gets. They count up from the config's, or from a random one.
    pub seeds: u32,
    pub out: Option<PathBuf>,
    pub node_program: Option<PathBuf>,
    pub interrupt: Arc<AtomicBool>,
}

impl Sweep {
    /// Checks every combination before it runs any. `watch` is told how many are done, of how many, and the next.
    pub fn finish(&self, mut watch: impl FnMut(usize, usize, &str)) -> Result<Table, Error> {
        let combinations = self.combinations()?;
        let first = self.plan(&combinations[0], None)?;
        let seeds = || (0..self.seeds.max(1)).map(|step| first.seed().wrapping_add(step.into()));
        let varies_seed = self.axes.iter().any(|axis| axis.key == "seed");
        let runs: Vec<_> = combinations
            .iter()
            .flat_map(|values| seeds().map(move |seed| (values, (!varies_seed).then_some(seed))))
            .collect();
        for (values, seed) in &runs {
            self.prepare(&self.plan(values, *seed)?).check_host()?;
        }
        let directory = Directory::claim(self.out.as_deref(), &format!("{}-sweep", first.name()), &["runs"])?;
        let keys = self.axes.iter().map(|axis| axis.key.clone()).collect();
        let mut table =
            Table { name: first.name().into(), keys, rows: Vec::new(), directory: directory.shown.clone() };
        for (index, (values, seed)) in
            runs.iter().enumerate().take_while(|_| !self.interrupt.load(Ordering::Relaxed))
        {
            watch(index, runs.len(), &values.join(" "));
            let plan = self.plan(values, *seed)?;
            let outcome =
                self.prepare(&plan).out(table.directory.join(format!("runs/{:04}", index + 1))).finish()?;
            let crate::Summary { seed, verdict, reasons, operations, clocks, .. } = outcome.summary;
            let (values, max_skew_ns) = (values.to_vec(), clocks.max_skew_ns);
            table.rows.push(Row {
                values,
                seed,
                verdict,
                reasons,
                operations,
                max_skew_ns,
                directory: outcome.directory,
            });
            directory.write("sweep.csv", |out| table.write_csv(out))?;
        }
        directory.write(report::PAGE, |out| out.write_all(report::sweep(&table)?.as_bytes()))?;
        Ok(table)
    }

    fn combinations(&self) -> Result<Vec<Vec<String>>, Error> {
        let runs = self
            .axes
            .iter()
            .map(|axis| axis.values.len())
            .fold(self.seeds.max(1) as usize, usize::saturating_mul);
        if !(1..=MOST_RUNS).contains(&runs) {
            return Err(Error::Input(format!("that makes {runs} runs, and the limit is {MOST_RUNS}")));
        }
        let mut combinations = vec![Vec::new()];
        for (index, axis) in self.axes.iter().enumerate() {
            if self.axes[..index].iter().any(|earlier| earlier.key == axis.key)
                || (axis.key == "seed" && self.seeds > 1)
            {
                return Err(Error::Input(format!(
                    "{} is varied twice; give all of its values once",
                    axis.key
                )));
            }
            let extended = |start: &Vec<String>| {
                axis.values
                    .iter()
                    .map(|value| [&start[..], std::slice::from_ref(value)].concat())
                    .collect::<Vec<_>>()
            };
            combinations = combinations.iter().flat_map(extended).collect();
        }
        Ok(combinations)
    }

    fn plan(&self, values: &[String], seed: Option<u64>) -> Result<Plan, Error> {
        let mut overrides = self.overrides.clone();
        overrides.extend(self.axes.iter().zip(values).map(|(axis, value)| format!("{}={value}", axis.key)));
        overrides.extend(seed.map(|seed| format!("seed={seed}")));
        Ok(Plan::load(&self.config, &overrides)?)
    }

    fn prepare<'a>(&self, plan: &'a Plan) -> Run<'a> {
        self.node_program.iter().fold(Run::new(plan).interrupt(self.interrupt.clone()), Run::node_program)
    }
}

/// The shell command that repeats the run in a directory.
pub fn repeat_command(directory: &Path) -> String {
    let config = directory.join(crate::store::CONFIG).display().to_string();
    let config = if config.starts_with('-') { format!("./{config}") } else { config };
    format!("tickline run {}", shlex::try_quote(&config).unwrap_or_default())
}

/// A spreadsheet would run a cell that starts like a formula.
fn as_text(cell: &str) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']) || cell.starts_with(['\t', '\r']);
    format!("{}{cell}", if is_formula { "'" } else { "" })
}

impl Table {
    /// The worst of its runs' verdicts.
    pub fn verdict(&self) -> Verdict {
        Verdict::worst(self.rows.iter().map(|row| row.verdict))
    }

    /// For people: a heading, and a line for each run.
    pub fn cells(&self) -> Vec<Vec<String>> {
        let heading = self
            .keys
            .iter()
            .cloned()
            .chain(["seed", "verdict", "throughput", "p50", "p99", "skew"].map(String::from));
        let cells = |row: &Row| {
            let mut cells = row.values.clone();
            let latency = row.operations.latency_ns;
            cells.extend([
                row.seed.to_string(),
                row.verdict.to_string(),
                words::rate(row.operations.per_second),
            ]);
            cells.extend([latency.p50, latency.p99, row.max_skew_ns].map(|ns| Span(ns).to_string()));
            cells
        };
        [heading.collect()].into_iter().chain(self.rows.iter().map(cells)).collect()
    }

    fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let mut csv = csv::Writer::from_writer(out);
        let keys = self.keys.iter().filter(|key| *key != "seed").map(|key| as_text(key));
        let fixed =
            "seed verdict completed per_second p50_ns p99_ns p999_ns max_skew_ns reasons repeat format";
        csv.write_record(keys.chain(fixed.split(' ').map(String::from)))?;
        for row in &self.rows {
            let (operations, latency) = (&row.operations, row.operations.latency_ns);
            let values = row.values.iter().zip(&self.keys).filter(|(_, key)| *key != "seed");
            let mut cells: Vec<String> = values.map(|(value, _)| as_text(value)).collect();
            cells.extend([row.seed.to_string(), row.verdict.to_string(), operations.completed.to_string()]);
            cells.push(format!("{:.3}", operations.per_second));
            cells.extend([latency.p50, latency.p99, latency.p999, row.max_skew_ns].map(|ns| ns.to_string()));
            cells.extend([
                as_text(&row.reasons.join("; ")),
                repeat_command(&row.directory),
                FORMAT.to_string(),
            ]);
            csv.write_record(cells)?;
        }
        csv.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_bare_comma_divides_values() {
        let axis: Axis = "a.b = 1, ['n0', 'n1'],\"x,'y\" ,{p=1,r=2}".parse().unwrap();
        assert_eq!(
            (axis.key.as_str(), axis.values.join("|").as_str()),
            ("a.b", "1|['n0', 'n1']|\"x,'y\"|{p=1,r=2}")
        );
        assert!("a=1,,2".parse::<Axis>().is_err() && "a".parse::<Axis>().is_err());
    }
}
