//! Reads a run back from its directory, to judge it or report on it again.

use std::path::{Path, PathBuf};

use tickline_history::History;
use tickline_judge::judge;
use tickline_judge::summary::Summary;
use tickline_plan::{Fault, Plan};
use tickline_store::{Error, Record, RunDirectory};

use crate::report;

/// A run that has ended, read back from its directory.
#[derive(Debug)]
pub struct StoredRun {
    directory: RunDirectory,
    plan: Plan,
    record: Record,
    faults: Vec<Fault>,
    history: History,
}

impl StoredRun {
    /// Reads the directory that a run of this release, or of an earlier one, has left.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let directory = RunDirectory::open(path.as_ref())?;
        let record = directory.read_record()?;
        let plan = directory.read_plan()?;
        let history = directory.read_history(plan.nodes, &record)?;
        let faults = directory.read_faults(&plan, &record)?;
        Ok(Self { directory, plan, record, faults, history })
    }

    /// Returns the events that the nodes recorded.
    pub fn history(&self) -> &History {
        &self.history
    }

    /// Writes `report.html` again, and returns its path.
    pub fn write_report(&self) -> Result<PathBuf, Error> {
        report::write(&self.plan, &self.judge(), &self.history, &self.directory)
    }

    /// Judges the run again. The answer is the one that the run gave, since that too came from the stored files.
    pub fn judge(&self) -> Summary {
        judge(&self.plan, &self.record, &self.faults, &self.history)
    }
}
