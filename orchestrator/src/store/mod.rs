//! The run directory: all that is needed to understand a run, and to run it again.

mod directory;
mod record;

use std::path::{Path, PathBuf};

pub(crate) use directory::Directory;
pub(crate) use record::{Ending, Record};
use tickline_history::History;

use crate::{Error, Plan, Summary, judge};

pub(crate) const CONFIG: &str = "config.toml";
const RECORD: &str = "run.json";

/// A run that has ended, read back from its directory.
#[derive(Debug)]
pub struct StoredRun {
    directory: Directory,
    plan: Plan,
    record: Record,
    history: History,
}

impl StoredRun {
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let directory = Directory::at(path.as_ref());
        let shown = directory.shown.display();
        if directory.root.join("sweep.csv").is_file() {
            return Err(Error::Input(format!(
                "{shown} holds a sweep; give one of its runs, such as {shown}/runs/0001"
            )));
        } else if let Some(missing) =
            [CONFIG, "history"].into_iter().find(|name| !directory.root.join(name).exists())
        {
            return Err(Error::Input(format!(
                "{shown} is not a run directory: it has no {missing}; give one that `tickline run` made"
            )));
        }
        let record = Record::read(&directory.shown.join(RECORD))?;
        let plan = Plan::load(directory.shown.join(CONFIG), &[])?;
        Ok(Self { history: directory.read_history(plan.nodes, &record)?, plan, record, directory })
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    /// Writes `report.html` again, and says where.
    pub fn write_report(&self) -> Result<PathBuf, Error> {
        self.directory.write_report(&self.plan, &self.judge(), &self.history)
    }

    /// Gives the answer that the run gave, from what is stored.
    pub fn judge(&self) -> Summary {
        judge::judge(&self.plan, &self.record, &self.history)
    }
}
