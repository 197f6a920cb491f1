//! One config across values and seeds.

mod axis;
mod page;
mod table;

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub use axis::Axis;
pub use table::{Row, Table};
use tickline_pages::REPORT_FILE;

pub use crate::report::repeat_command;

use crate::{Error, Plan, Run};
use tickline_store::RunDirectory;

const MAX_RUNS: usize = 10_000;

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
        let directory =
            RunDirectory::claim(self.out.as_deref(), &format!("{}-sweep", first.name()), &["runs"])?;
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
            let has_clocks = outcome.summary.has_clocks();
            let crate::Summary { seed, verdict, reasons, warnings, operations, clocks, .. } = outcome.summary;
            let (values, max_skew_ns) = (values.to_vec(), clocks.max_skew_ns);
            table.rows.push(Row {
                values,
                seed,
                verdict,
                reasons,
                warnings,
                operations,
                max_skew_ns,
                has_clocks,
                directory: outcome.directory,
            });
            directory.write("sweep.csv", |out| table.write_csv(out))?;
        }
        directory.write(REPORT_FILE, |out| out.write_all(page::page(&table)?.as_bytes()))?;
        Ok(table)
    }

    fn combinations(&self) -> Result<Vec<Vec<String>>, Error> {
        let runs = self
            .axes
            .iter()
            .map(|axis| axis.values.len())
            .fold(self.seeds.max(1) as usize, usize::saturating_mul);
        if !(1..=MAX_RUNS).contains(&runs) {
            return Err(Error::Input(format!("that makes {runs} runs, and the limit is {MAX_RUNS}")));
        }
        let mut combinations = vec![Vec::new()];
        for (index, axis) in self.axes.iter().enumerate() {
            if self.axes[..index].iter().any(|earlier| earlier.key == axis.key)
                || (axis.key == "seed" && self.seeds > 1)
                || self
                    .overrides
                    .iter()
                    .any(|setting| setting.split('=').next().map(str::trim) == Some(&axis.key))
            {
                return Err(Error::Input(format!(
                    "{} is given twice; give all of its values once",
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
        Run::in_series(plan, self.node_program.as_deref(), &self.interrupt)
    }
}
