//! Runs one config with every combination of some values, and with several seeds. This is `tickline sweep`.

mod axis;
mod page;
mod table;

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tickline_judge::summary::Verdict;
use tickline_pages::REPORT_FILE;
use tickline_store::{Error, RunDirectory};

use crate::plan::Plan;
pub use crate::report::repeat_command;
use crate::run::Run;
pub use axis::Axis;
pub use table::{Row, Table};

const MAX_RUNS: usize = 10_000;

/// A sweep that is about to start. Make one with [`Sweep::default`], set its fields, and call
/// [`finish`](Self::finish).
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Sweep {
    /// The path of the config file.
    pub config: PathBuf,
    /// The overrides that apply to every run, each as `KEY=VALUE`.
    pub overrides: Vec<String>,
    /// The keys to vary. The sweep runs every combination of their values, and the last key varies fastest.
    pub axes: Vec<Axis>,
    /// How many seeds each combination gets, where zero means one. They count up from the config's seed, or from a
    /// random one.
    pub seeds: u32,
    /// The folder for the sweep, which must be new or empty. The default is a new folder under `runs/`.
    pub out: Option<PathBuf>,
    /// The executable that the nodes run, as for [`Run::node_program`].
    pub node_program: Option<PathBuf>,
    /// Once this flag is set, the current run stops and no other starts.
    pub interrupt: Arc<AtomicBool>,
}

/// What sets one run of a sweep apart from the others.
struct RunSettings<'a> {
    /// The value of each axis.
    values: &'a [String],
    /// The seed, unless one of the axes gives it.
    seed: Option<u64>,
}

impl Sweep {
    /// Does the runs one after another, and writes `sweep.csv` and `report.html`. It validates every run before it
    /// starts the first, and allows at most 10,000.
    ///
    /// Before each run, `watch` is called with the number of runs that are done, the total number, and the values
    /// of the next run.
    pub fn finish(&self, watch: impl FnMut(usize, usize, &str)) -> Result<Table, Error> {
        self.validate_axes()?;
        let combinations = self.combinations();
        let first = self.plan(&RunSettings { values: &combinations[0], seed: None })?;
        let runs = self.list_runs(&combinations, first.seed());
        for settings in &runs {
            let plan = self.plan(settings)?;
            self.prepare(&plan).check_host()?;
        }

        let directory =
            RunDirectory::reserve(self.out.as_deref(), &format!("{}-sweep", first.name()), &["runs"])?;
        let mut table = Table {
            name: first.name().into(),
            keys: self.axes.iter().map(|axis| axis.key.clone()).collect(),
            rows: Vec::new(),
            planned_runs: runs.len(),
            directory: directory.display_path.clone(),
        };
        let ran = self.run_all(&runs, &directory, &mut table, watch);
        let reported = directory.write(REPORT_FILE, |out| out.write_all(page::to_html(&table)?.as_bytes()));
        if let Err(error) = ran.and(reported) {
            // An error would hide a run that has failed, so then it is only a warning.
            let Some(failed) = table.rows.iter_mut().find(|row| row.verdict == Verdict::Fail) else {
                return Err(error);
            };
            failed.warnings.push(format!("the sweep did not finish: {error}"));
        }
        Ok(table)
    }

    fn run_all(
        &self,
        runs: &[RunSettings],
        directory: &RunDirectory,
        table: &mut Table,
        mut watch: impl FnMut(usize, usize, &str),
    ) -> Result<(), Error> {
        for (index, settings) in runs.iter().enumerate() {
            watch(index, runs.len(), &settings.values.join(" "));
            if self.interrupt.load(Ordering::Relaxed) {
                break;
            }
            let plan = self.plan(settings)?;
            let run_directory = table.directory.join(format!("runs/{:04}", index + 1));
            let outcome = self.prepare(&plan).out(run_directory).finish()?;
            table.rows.push(Row::new(settings.values, outcome));
            directory.write("sweep.csv", |out| table.write_csv(out))?;
        }
        Ok(())
    }

    /// Checks that the number of runs is within the limit, and that each key gets its values from one place.
    fn validate_axes(&self) -> Result<(), Error> {
        let mut runs = self.seeds.max(1) as usize;
        for axis in &self.axes {
            runs = runs.saturating_mul(axis.values.len());
        }
        if !(1..=MAX_RUNS).contains(&runs) {
            return Err(Error::Input(format!("that makes {runs} runs, and the limit is {MAX_RUNS}")));
        }
        for (index, Axis { key, .. }) in self.axes.iter().enumerate() {
            let is_repeated = self.axes[..index].iter().any(|earlier| earlier.key == *key);
            let is_set_by_seeds = key == "seed" && self.seeds > 1;
            let is_overridden = self.overrides.iter().any(|setting| key_of(setting) == key);
            if is_repeated || is_set_by_seeds || is_overridden {
                return Err(Error::Input(format!("{key} is given twice; give all of its values once")));
            }
        }
        Ok(())
    }

    /// Returns every way to choose one value from each axis.
    fn combinations(&self) -> Vec<Vec<String>> {
        let mut combinations = vec![Vec::new()];
        for axis in &self.axes {
            let mut longer = Vec::new();
            for start in &combinations {
                for value in &axis.values {
                    let mut combination = start.clone();
                    combination.push(value.clone());
                    longer.push(combination);
                }
            }
            combinations = longer;
        }
        combinations
    }

    fn list_runs<'a>(&self, combinations: &'a [Vec<String>], first_seed: u64) -> Vec<RunSettings<'a>> {
        let varies_seed = self.axes.iter().any(|axis| axis.key == "seed");
        let mut runs = Vec::new();
        for values in combinations {
            for step in 0..self.seeds.max(1) {
                let seed = if varies_seed { None } else { Some(first_seed.wrapping_add(step.into())) };
                runs.push(RunSettings { values, seed });
            }
        }
        runs
    }

    fn plan(&self, settings: &RunSettings) -> Result<Plan, Error> {
        let mut overrides = self.overrides.clone();
        for (axis, value) in self.axes.iter().zip(settings.values) {
            overrides.push(format!("{}={value}", axis.key));
        }
        if let Some(seed) = settings.seed {
            overrides.push(format!("seed={seed}"));
        }
        Ok(Plan::load(&self.config, &overrides)?)
    }

    fn prepare<'a>(&self, plan: &'a Plan) -> Run<'a> {
        Run::in_series(plan, self.node_program.as_deref(), &self.interrupt)
    }
}

/// Returns the key of an override that is written `KEY=VALUE`.
fn key_of(setting: &str) -> &str {
    setting.split_once('=').map_or(setting, |(key, _)| key).trim()
}
