//! Carries out one run of a plan, from launch to report.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use tickline_history::{History, NodeId, NodeLog};
use tickline_judge::summary::{Summary, Verdict};
use tickline_judge::{judge, write_skew};
use tickline_run::{Executables, Host, Progress, Watcher, drive};
use tickline_store::{Ending, Error, Record, RunDirectory};

use crate::plan::Plan;
use crate::report;

/// The result of a finished run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The verdict and the measurements, as `summary.json` has them.
    pub summary: Summary,
    /// The run directory, which holds the histories, the logs and the report.
    pub directory: PathBuf,
    /// Whether the cluster became quiet and every node stopped cleanly.
    pub(crate) was_orderly: bool,
}

/// A run that is about to start. Set its options, and then call [`finish`](Self::finish).
#[must_use = "nothing starts until `finish` is called"]
pub struct Run<'a> {
    plan: &'a Plan,
    out: Option<PathBuf>,
    node_program: Option<PathBuf>,
    interrupt: Arc<AtomicBool>,
    watcher: Option<Watcher<'a>>,
}

impl<'a> Run<'a> {
    /// Prepares a run of this plan, and starts nothing.
    pub fn new(plan: &'a Plan) -> Self {
        Self { plan, out: None, node_program: None, interrupt: Arc::default(), watcher: None }
    }

    /// Prepares one of the many runs of a sweep or a benchmark.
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

    /// Sets the run directory, which must be new or empty. The default is a new folder under `runs/`.
    pub fn out(self, directory: impl Into<PathBuf>) -> Self {
        Self { out: Some(directory.into()), ..self }
    }

    /// Sets the `tickline` or `tickline-node` executable that the nodes run, unless the config names one.
    ///
    /// The default is the one that the environment variable `TICKLINE_NODE` names, or else one beside the running
    /// test, or else one on the `PATH`.
    pub fn node_program(self, path: impl Into<PathBuf>) -> Self {
        Self { node_program: Some(path.into()), ..self }
    }

    /// Gives the run a flag that stops it early. Once the flag is set, the run stops and summarizes what was
    /// recorded. An interrupted run never passes.
    pub fn interrupt(self, flag: Arc<AtomicBool>) -> Self {
        Self { interrupt: flag, ..self }
    }

    /// Sets a function that is called with the run's progress several times a second.
    pub fn watch(self, watcher: impl FnMut(&Progress) + 'a) -> Self {
        Self { watcher: Some(Box::new(watcher)), ..self }
    }

    /// Checks that the executables which the run needs are on this host, and starts nothing.
    pub fn check_host(&self) -> Result<(), Error> {
        Executables::find(&self.plan.0, self.node_program.as_deref())?;
        Ok(())
    }

    /// Runs the experiment, judges it and writes the run directory. No node outlives the call.
    ///
    /// Once nodes have been started, a failure of the testbed is an inconclusive verdict, and not an error. Results
    /// that cannot be written are an error, unless the run has failed: then they are a warning in its summary.
    pub fn finish(self) -> Result<Outcome, Error> {
        let plan = &self.plan.0;
        let executables = Executables::find(plan, self.node_program.as_deref())?;
        let backend = plan.cluster.backend;
        let host = Host::open(backend, &executables.helper)
            .map_err(|why| Error::Host(format!("the {backend} backend is not available: {why}")))?;
        let directory = RunDirectory::create(self.out.as_deref(), plan)?;

        let mut record = drive(plan, &host, &executables, &directory, &self.interrupt, self.watcher);
        // The record is written twice, in case reading the histories takes more memory than there is.
        directory.write_record(&record)?;
        let history = read_history(&directory, plan.nodes, &mut record)?;
        directory.write_record(&record)?;

        let faults = directory.read_faults(plan, &record)?;
        let mut summary = judge(plan, &record, &faults, &history);
        match write_results(plan, &summary, &history, &directory) {
            Ok(()) => {}
            // An error would hide the system's own failure behind one of the testbed.
            Err(error) if summary.verdict == Verdict::Fail => summary.warnings.push(error.to_string()),
            Err(error) => return Err(error),
        }
        let was_orderly = record.ending == Ending::Drained && record.errors.is_empty();
        Ok(Outcome { summary, directory: directory.display_path, was_orderly })
    }
}

/// Reads the nodes' histories, and notes their lengths in the record. If they are damaged, it adds an error to the
/// record and returns an empty history, so that the run is inconclusive.
fn read_history(directory: &RunDirectory, nodes: u16, record: &mut Record) -> Result<History, Error> {
    match directory.read_history(nodes, record) {
        Ok(history) => {
            record.store_history_lengths(&history);
            Ok(history)
        }
        Err(damage) => {
            record.errors.push(damage.to_string());
            let empty = (0..nodes).map(|node| NodeLog::new(NodeId(node), nodes));
            History::assemble(empty.collect()).or(Err(damage))
        }
    }
}

fn write_results(
    plan: &tickline_plan::Plan,
    summary: &Summary,
    history: &History,
    directory: &RunDirectory,
) -> Result<(), Error> {
    directory.write("skew.csv", |out| write_skew(plan, history, summary.load_ns, out))?;
    directory.write_json("summary.json", summary)?;
    report::write(plan, summary, history, directory)?;
    Ok(())
}
