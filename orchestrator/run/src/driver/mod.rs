//! Takes a cluster through a run: launch, wire, drive, drain, stop.

mod cluster;
mod progress;
mod quiet;
mod timeline;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use cluster::{Cluster, NodeState, RunError};
pub use progress::{Progress, Stage, Watcher};
use quiet::quiet_statuses;
use tickline_plan::Plan;
use tickline_store::{Ending, Record, RunDirectory};
use timeline::Timeline;

use crate::backend::Host;
use crate::executables::Executables;
use crate::shim::MessageShim;

/// An interrupt is noticed, and progress is shown, at least this often.
const TICK: Duration = Duration::from_millis(50);
/// While someone watches, the nodes are asked this often how many operations they have completed.
const STATUS_INTERVAL: Duration = Duration::from_millis(250);
const START_TIMEOUT: Duration = Duration::from_secs(30);
const STOP_TIMEOUT: Duration = Duration::from_secs(20);
/// The time that nodes have to stop after an interrupt or a failure.
const HURRIED_STOP_TIMEOUT: Duration = Duration::from_millis(1500);

/// Runs a plan until its nodes have stopped, and leaves their histories and logs in `directory`.
///
/// A failure of the testbed is in the record, and no node outlives the call.
pub fn drive(
    plan: &Plan,
    host: &Host,
    executables: &Executables,
    directory: &RunDirectory,
    interrupt: &AtomicBool,
    watcher: Option<Watcher>,
) -> Record {
    let driver = Driver {
        plan,
        cluster: Cluster::new(plan, directory, host.backend(plan, directory, executables, interrupt)),
        timeline: Timeline::new(&plan.faults),
        interrupt,
        watcher,
        stage: Stage::Starting,
        round: 0,
        quiet_at: None,
        shown_at: Instant::now(),
        asked_at: Instant::now(),
    };
    driver.run()
}

/// Why a run ends early.
enum Abort {
    Interrupted,
    Broken(RunError),
}

impl From<RunError> for Abort {
    fn from(error: RunError) -> Self {
        Self::Broken(error)
    }
}

struct Driver<'a, 'w> {
    plan: &'a Plan,
    cluster: Cluster<'a>,
    timeline: Timeline<'a>,
    interrupt: &'a AtomicBool,
    watcher: Option<Watcher<'w>>,
    stage: Stage,
    /// The number of the latest round of status requests.
    round: u64,
    /// When the round began that first found the cluster quiet.
    quiet_at: Option<Duration>,
    /// When the watcher was last shown the progress, and when the nodes were last asked for it.
    shown_at: Instant,
    asked_at: Instant,
}

impl Driver<'_, '_> {
    fn run(mut self) -> Record {
        let mut record = match self.run_steps() {
            Ok(ending) => Record::new(ending),
            Err(Abort::Broken(error)) if !self.is_interrupted() => {
                let mut record = Record::new(Ending::Broken);
                record.errors.push(error);
                record
            }
            Err(Abort::Interrupted | Abort::Broken(_)) => Record::new(Ending::Interrupted),
        };
        self.stop(&mut record);
        self.enter(Stage::Judging);
        record
    }

    fn run_steps(&mut self) -> Result<Ending, Abort> {
        self.launch()?;
        self.wire()?;
        self.drive()?;
        self.drain()
    }

    fn launch(&mut self) -> Result<(), Abort> {
        self.enter(Stage::Starting);
        self.cluster.prepare()?;
        self.timeline.schedule_links(&mut self.cluster)?;
        for node in 0..self.plan.nodes {
            self.cluster.launch(node)?;
        }
        self.await_all("listen", START_TIMEOUT, |node| node.listening.is_some())
    }

    fn wire(&mut self) -> Result<(), Abort> {
        self.cluster.wire()?;
        let timeout =
            START_TIMEOUT + self.plan.transport().idle_timeout * 4 + self.plan.cluster.ready_timeout;
        self.await_all("connect to its peers", timeout, |node| node.connected)
    }

    fn drive(&mut self) -> Result<(), Abort> {
        self.cluster.begin()?;
        self.enter(Stage::Loading);
        while let Some(at) = self.timeline.next_step_at() {
            self.sleep_until(at)?;
            self.timeline.take_step(&mut self.cluster)?;
        }
        self.sleep_until(self.plan.duration())
    }

    /// Waits for the cluster to become quiet. With clients of a user's program, it does so once for each phase of
    /// their final requests.
    fn drain(&mut self) -> Result<Ending, Abort> {
        self.enter(Stage::Draining);
        let deadline = self.cluster.now() + self.plan.drain;
        let final_phases = self.plan.workload.clients.as_ref().map(|clients| clients.workload.final_phases);
        if !self.wait_until(deadline, |nodes| all_living(nodes, |node| node.serving))? {
            return Ok(Ending::TimedOut);
        }
        for phase in 0..final_phases.unwrap_or(1) {
            if final_phases.is_some() {
                self.cluster.begin_final_requests(phase)?;
            }
            let Some(quiet_at) = self.await_quiet(deadline)? else { return Ok(Ending::TimedOut) };
            self.quiet_at.get_or_insert(quiet_at);
        }
        Ok(Ending::Drained)
    }

    /// The cluster is quiet once two rounds in a row find the same statuses, and nothing left to do in them.
    /// Gives the time at which the second round began, unless the deadline came first.
    fn await_quiet(&mut self, deadline: Duration) -> Result<Option<Duration>, Abort> {
        let mut previous = None;
        let mut backoff = Duration::from_millis(1);
        loop {
            self.round += 1;
            let round = self.round;
            let asked_at = self.cluster.now();
            self.cluster.ask_status(round)?;
            if !self.wait_until(deadline, |nodes| all_living(nodes, |node| node.round == round))? {
                return Ok(None);
            }
            let statuses = quiet_statuses(&self.plan.workload, &self.cluster.nodes);
            if statuses.is_none() {
                self.sleep_until(deadline.min(self.cluster.now() + backoff))?;
                backoff = TICK.min(backoff * 2);
            } else if statuses == previous {
                return Ok(Some(asked_at));
            }
            previous = statuses;
            if self.cluster.now() >= deadline {
                return Ok(None);
            }
        }
    }

    /// Stops the nodes and the shim, and fills in the rest of the record.
    fn stop(&mut self, record: &mut Record) {
        let ended = self.cluster.epoch_ns.map(|_| self.cluster.now());
        record.ended_ns = ended.map(|at| at.as_nanos() as u64);
        record.quiet_ns = self.quiet_at.map(|at| at.as_nanos() as u64);
        record.faults = Some(ended.map(|at| self.timeline.applied_by(at)).unwrap_or_default());
        let node_error = self.stop_nodes(record.ending);
        let backend_error = self.cluster.backend.finish(record).err().map(|error| error.to_string());
        if let Some(audit) = self.cluster.messages.as_ref().and_then(MessageShim::finish) {
            record.audit = Some(audit);
        }
        // Whatever broke one node has often broken the others, so only the first error is kept.
        if record.errors.is_empty() {
            record.errors.extend(node_error.or(backend_error));
        }
        record.warnings.append(&mut self.cluster.warnings);
        record.killed = self.cluster.nodes.iter().map(|node| node.killed).collect();
        record.connections = self.cluster.nodes.iter().map(|node| node.connections.clone()).collect();
    }

    /// Asks the nodes to stop, and waits until they have. Gives the first error.
    fn stop_nodes(&mut self, ending: Ending) -> Option<RunError> {
        let began = Instant::now();
        self.cluster.ask_to_stop();
        let mut first_error = None;
        while let Some(node) = self.cluster.nodes.iter().position(NodeState::is_running) {
            let timeout = if ending.is_complete() && !self.is_interrupted() {
                STOP_TIMEOUT
            } else {
                HURRIED_STOP_TIMEOUT
            };
            if began.elapsed() > timeout {
                let error = format!("n{node} did not stop when asked, and was killed");
                return first_error.or_else(|| Some(self.cluster.with_log(node as u16, error)));
            }
            first_error = first_error.or(self.cluster.listen(TICK).err());
        }
        first_error
    }

    /// `what` completes "did not ..." in the error for a node that is not ready in time.
    fn await_all(
        &mut self,
        what: &str,
        timeout: Duration,
        is_ready: fn(&NodeState) -> bool,
    ) -> Result<(), Abort> {
        let began = Instant::now();
        while let Some(node) = self.cluster.nodes.iter().position(|node| !is_ready(node)) {
            if began.elapsed() > timeout {
                let error = format!("n{node} did not {what} within {} s", timeout.as_secs());
                return Err(self.cluster.with_log(node as u16, error).into());
            }
            self.step(TICK)?;
        }
        Ok(())
    }

    /// Handles the nodes' reports until this true time.
    fn sleep_until(&mut self, deadline: Duration) -> Result<(), Abort> {
        self.wait_until(deadline, |_| false)?;
        Ok(())
    }

    /// Says whether the condition came true before this true time.
    fn wait_until(
        &mut self,
        deadline: Duration,
        condition: impl Fn(&[NodeState]) -> bool,
    ) -> Result<bool, Abort> {
        while !condition(&self.cluster.nodes) {
            let Some(left) = deadline.checked_sub(self.cluster.now()) else { return Ok(false) };
            self.step(left.min(TICK))?;
        }
        Ok(true)
    }

    /// Looks for an interrupt, shows progress if that is due, and handles one report if it comes within `timeout`.
    fn step(&mut self, timeout: Duration) -> Result<(), Abort> {
        if self.is_interrupted() {
            return Err(Abort::Interrupted);
        }
        if self.watcher.is_some()
            && self.stage == Stage::Loading
            && self.asked_at.elapsed() >= STATUS_INTERVAL
        {
            self.asked_at = Instant::now();
            self.cluster.ask_status(self.round)?;
        }
        if self.shown_at.elapsed() >= TICK {
            self.show_progress();
        }
        Ok(self.cluster.listen(timeout)?)
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt.load(Ordering::Relaxed)
    }

    fn enter(&mut self, stage: Stage) {
        self.stage = stage;
        self.show_progress();
    }

    fn show_progress(&mut self) {
        self.shown_at = Instant::now();
        let Some(watcher) = &mut self.watcher else { return };
        let elapsed = self.cluster.now();
        let faults =
            if self.stage == Stage::Loading { self.timeline.describe_active(elapsed) } else { Vec::new() };
        let completed =
            self.cluster.nodes.iter().map(|node| node.status.completed).fold(0, u64::saturating_add);
        watcher(&Progress { stage: self.stage, elapsed, completed, faults });
    }
}

fn all_living(nodes: &[NodeState], test: impl Fn(&NodeState) -> bool) -> bool {
    nodes.iter().all(|node| node.killed || test(node))
}
