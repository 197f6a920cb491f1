//! One run of a plan, from launch to report.

mod cluster;
mod driver;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use cluster::Cluster;
use driver::Driver;
use tickline_history::{History, NodeId, NodeLog};

use crate::backend::{Host, Programs};
use crate::store::{Directory, Ending};
use crate::{Error, Plan, Summary, judge};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    Starting,
    Loading,
    Draining,
    Judging,
}

/// How far a run has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    pub stage: Stage,
    /// Since the load began.
    pub elapsed: Duration,
    pub completed: u64,
    /// Those in force, in words.
    pub faults: Vec<String>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    pub summary: Summary,
    pub directory: PathBuf,
    /// Whether the cluster fell quiet and every node stopped in good order.
    pub(crate) was_orderly: bool,
}

/// A run that is about to start.
#[must_use = "nothing starts until `finish` is called"]
pub struct Run<'a> {
    plan: &'a Plan,
    out: Option<PathBuf>,
    node_program: Option<PathBuf>,
    interrupt: Arc<AtomicBool>,
    watcher: Option<Watcher<'a>>,
}

type Watcher<'a> = Box<dyn FnMut(&Progress) + 'a>;

impl<'a> Run<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self { plan, out: None, node_program: None, interrupt: Arc::default(), watcher: None }
    }

    /// One of the many runs of a sweep or a benchmark.
    pub(crate) fn in_series(
        plan: &'a Plan,
        node_program: Option<&Path>,
        interrupt: &Arc<AtomicBool>,
    ) -> Self {
        Self {
            node_program: node_program.map(Into::into),
            interrupt: Arc::clone(interrupt),
            ..Self::new(plan)
        }
    }

    /// A new or empty folder for the run. The default is a new one under `runs/`.
    pub fn out(self, directory: impl Into<PathBuf>) -> Self {
        Self { out: Some(directory.into()), ..self }
    }

    /// The `tickline` or `tickline-node` executable to use unless the config names one. The default is
    /// `TICKLINE_NODE`, or else one beside the running test, or else one on the path.
    pub fn node_program(self, path: impl Into<PathBuf>) -> Self {
        Self { node_program: Some(path.into()), ..self }
    }

    /// Once the flag is set, the run stops and summarizes what was recorded.
    pub fn interrupt(self, flag: Arc<AtomicBool>) -> Self {
        Self { interrupt: flag, ..self }
    }

    /// Called several times a second.
    pub fn watch(self, watcher: impl FnMut(&Progress) + 'a) -> Self {
        Self { watcher: Some(Box::new(watcher)), ..self }
    }

    /// Says whether the programs that the plan names are there, and starts nothing.
    pub fn check_host(&self) -> Result<(), Error> {
        Programs::find(self.plan, self.node_program.as_deref()).map(drop)
    }

    /// Runs the experiment to its verdict. No node outlives the call.
    ///
    /// Once nodes have been started, a failure of the testbed is an inconclusive verdict, and not an error.
    pub fn finish(mut self) -> Result<Outcome, Error> {
        let plan = self.plan;
        let programs = Programs::find(plan, self.node_program.as_deref())?;
        let kind = plan.config.cluster.backend;
        let unavailable = |why| Error::Host(format!("the {kind} backend is not available: {why}"));
        let host = Host::open(kind, &programs.helper).map_err(unavailable)?;
        let directory = Directory::create(self.out.as_deref(), plan)?;
        let cluster =
            Cluster::new(plan, &directory, host.backend(plan, &directory, &programs, &self.interrupt));
        let mut record = Driver::new(plan, cluster, &self.interrupt, self.watcher.as_deref_mut()).run();
        // Written now as well, in case the histories are more than this process survives reading.
        directory.write_record(&record)?;
        let history = match directory.read_history(plan.nodes, &record) {
            Ok(history) => {
                record.note_extents(&history);
                history
            }
            Err(damage) => {
                record.troubles.push(damage.to_string());
                let empty = (0..plan.nodes).map(|node| NodeLog::new(NodeId(node), plan.nodes));
                History::assemble(empty.collect()).or(Err(damage))?
            }
        };
        directory.write_record(&record)?;
        let summary = judge::judge(plan, &record, &history);
        directory.write("skew.csv", |out| judge::write_skew(plan, &history, summary.load_ns, out))?;
        directory.write_json("summary.json", &summary)?;
        directory.write_report(plan, &summary, &history)?;
        let was_orderly = record.ending == Ending::Drained && record.troubles.is_empty();
        Ok(Outcome { summary, directory: directory.shown, was_orderly })
    }
}
