//! Takes a cluster through a run: launch, wire, drive, drain, stop.

mod cluster;
mod inbox;
mod node_state;
mod progress;
mod quiet;
mod timeline;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tickline_plan::Plan;
use tickline_store::{Ending, Record, RunDirectory};

use crate::backend::Host;
use crate::executables::Executables;
use cluster::{Cluster, RunError};
use node_state::NodeState;
pub use progress::{Progress, Stage, Watcher};
use quiet::quiet_statuses;
use timeline::Timeline;

/// An interrupt is noticed, and progress is shown, at least this often.
const TICK: Duration = Duration::from_millis(50);
/// If the run has a watcher, the nodes are asked this often how many operations they have completed.
const STATUS_INTERVAL: Duration = Duration::from_millis(250);
const START_TIMEOUT: Duration = Duration::from_secs(30);
const STOP_TIMEOUT: Duration = Duration::from_secs(20);
/// The time that nodes have to stop after an interrupt or a failure.
const HURRIED_STOP_TIMEOUT: Duration = Duration::from_millis(1500);

/// Runs a plan until its nodes have stopped, and leaves their histories and logs in `directory`.
///
/// Setting `interrupt` ends the run early. A failure of the testbed is reported in the returned record, and
/// no node outlives the call.
pub fn drive(
    plan: &Plan,
    host: &Host,
    executables: &Executables,
    directory: &RunDirectory,
    interrupt: &AtomicBool,
    watcher: Option<Watcher>,
) -> Record {
    let backend = host.backend(plan, directory, executables, interrupt);
    let driver = Driver {
        plan,
        cluster: Cluster::new(plan, directory, backend),
        timeline: Timeline::new(&plan.faults),
        interrupt,
        watcher,
        stage: Stage::Starting,
        status_round: 0,
        quiet_at: None,
        progress_shown_at: Instant::now(),
        status_requested_at: Instant::now(),
    };
    driver.run()
}

/// Why a run ends early.
enum Abort {
    /// The caller set the interrupt flag.
    Interrupted,
    /// The testbed failed.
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
    status_round: u64,
    /// The true time at the start of the round that first confirmed that the cluster was quiet.
    quiet_at: Option<Duration>,
    /// When the watcher was last shown the progress.
    progress_shown_at: Instant,
    /// When the nodes' statuses were last requested for the watcher.
    status_requested_at: Instant,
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
            // An error that follows an interrupt is probably caused by the interrupt.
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

    /// Starts the shim and the nodes, and waits until every node listens.
    fn launch(&mut self) -> Result<(), Abort> {
        self.enter(Stage::Starting);
        self.cluster.prepare()?;
        self.timeline.schedule_links(&mut self.cluster)?;
        for node in 0..self.plan.nodes {
            self.cluster.launch(node)?;
        }
        self.wait_for_all("listen", START_TIMEOUT, |node| node.address.is_some())
    }

    /// Connects the nodes to each other through the shim.
    fn wire(&mut self) -> Result<(), Abort> {
        self.cluster.wire()?;
        let timeout =
            START_TIMEOUT + self.plan.transport().idle_timeout * 4 + self.plan.cluster.ready_timeout;
        self.wait_for_all("connect to its peers", timeout, |node| node.is_connected)
    }

    /// Runs the load, and applies each pause and kill when it is due.
    fn drive(&mut self) -> Result<(), Abort> {
        self.cluster.begin()?;
        self.enter(Stage::Loading);
        while let Some(at) = self.timeline.next_step_at() {
            self.sleep_until(at)?;
            self.timeline.take_step(&mut self.cluster)?;
        }
        self.sleep_until(self.plan.duration())
    }

    /// Waits for the cluster to become quiet. If a user's program has clients, the wait is repeated for each
    /// phase of their final requests.
    fn drain(&mut self) -> Result<Ending, Abort> {
        self.enter(Stage::Draining);
        let deadline = self.cluster.now() + self.plan.drain;
        let final_phases = self.plan.workload.clients.as_ref().map(|clients| clients.workload.final_phases);
        // A node that was restarted late in the load may still be starting.
        if !self.wait_for_alive(deadline, |node| node.is_started)? {
            return Ok(Ending::TimedOut);
        }
        for phase in 0..final_phases.unwrap_or(1) {
            if final_phases.is_some() {
                self.cluster.begin_final_requests(phase)?;
            }
            let Some(quiet_at) = self.wait_for_quiet(deadline)? else { return Ok(Ending::TimedOut) };
            self.quiet_at.get_or_insert(quiet_at);
        }
        Ok(Ending::Drained)
    }

    /// Requests rounds of statuses until two in a row are the same and show nothing left to do.
    ///
    /// Returns the true time at which the second of those rounds began, or `None` if the deadline came first.
    fn wait_for_quiet(&mut self, deadline: Duration) -> Result<Option<Duration>, Abort> {
        let mut previous = None;
        let mut backoff = Duration::from_millis(1);
        loop {
            self.status_round += 1;
            let round = self.status_round;
            let round_began_at = self.cluster.now();
            self.cluster.request_statuses(round)?;
            if !self.wait_for_alive(deadline, |node| node.status_round == round)? {
                return Ok(None);
            }
            let statuses = quiet_statuses(&self.plan.workload, &self.cluster.nodes);
            if statuses.is_none() {
                self.sleep_until(deadline.min(self.cluster.now() + backoff))?;
                backoff = TICK.min(backoff * 2);
            } else if statuses == previous {
                return Ok(Some(round_began_at));
            }
            previous = statuses;
            if self.cluster.now() >= deadline {
                return Ok(None);
            }
        }
    }

    /// Stops the nodes and the shim, and fills in the rest of the record.
    fn stop(&mut self, record: &mut Record) {
        let mut faults = Vec::new();
        if self.cluster.has_begun() {
            let ended_at = self.cluster.now();
            record.ended_ns = Some(ended_at.as_nanos() as u64);
            faults = self.timeline.applied_by(ended_at);
        }
        record.faults = Some(faults);
        record.quiet_ns = self.quiet_at.map(|at| at.as_nanos() as u64);

        let node_error = self.stop_nodes(record.ending);
        let backend_error = self.cluster.backend.finish(record).err().map(|error| error.to_string());
        if let Some(shim) = &self.cluster.message_shim
            && let Some(audit) = shim.finish()
        {
            record.audit = Some(audit);
        }

        // Whatever broke one node has often broken the others, so only the first error is kept.
        if record.errors.is_empty()
            && let Some(error) = node_error.or(backend_error)
        {
            record.errors.push(error);
        }
        record.warnings.append(&mut self.cluster.warnings);
        record.killed = self.cluster.nodes.iter().map(|node| node.is_killed).collect();
        record.connections = self.cluster.nodes.iter().map(|node| node.connections.clone()).collect();
    }

    /// Asks the nodes to stop, and waits until they have. Returns the first error.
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
                return first_error.or_else(|| Some(self.cluster.with_log_tail(node as u16, error)));
            }
            if let Err(error) = self.cluster.poll(TICK) {
                first_error.get_or_insert(error);
            }
        }
        first_error
    }

    /// Waits until every node is ready. If one is not ready in time, the error says that it "did not
    /// `action`".
    fn wait_for_all(
        &mut self,
        action: &str,
        timeout: Duration,
        is_ready: fn(&NodeState) -> bool,
    ) -> Result<(), Abort> {
        let began = Instant::now();
        while let Some(node) = self.cluster.nodes.iter().position(|node| !is_ready(node)) {
            if began.elapsed() > timeout {
                let error = format!("n{node} did not {action} within {} s", timeout.as_secs());
                return Err(self.cluster.with_log_tail(node as u16, error).into());
            }
            self.poll(TICK)?;
        }
        Ok(())
    }

    /// Handles the nodes' reports until the true time `deadline`.
    fn sleep_until(&mut self, deadline: Duration) -> Result<(), Abort> {
        self.wait_until(deadline, |_| false)?;
        Ok(())
    }

    /// Waits until `condition` holds for every node that has not been killed. Returns false if the true time
    /// `deadline` comes first.
    fn wait_for_alive(
        &mut self,
        deadline: Duration,
        condition: impl Fn(&NodeState) -> bool,
    ) -> Result<bool, Abort> {
        self.wait_until(deadline, |nodes| nodes.iter().all(|node| node.is_killed || condition(node)))
    }

    /// Handles the nodes' reports until `condition` holds. Returns false if the true time `deadline` comes
    /// first.
    fn wait_until(
        &mut self,
        deadline: Duration,
        condition: impl Fn(&[NodeState]) -> bool,
    ) -> Result<bool, Abort> {
        while !condition(&self.cluster.nodes) {
            let Some(remaining) = deadline.checked_sub(self.cluster.now()) else { return Ok(false) };
            self.poll(remaining.min(TICK))?;
        }
        Ok(true)
    }

    /// Looks for an interrupt, shows progress if that is due, and handles one report if it comes within
    /// `timeout`.
    fn poll(&mut self, timeout: Duration) -> Result<(), Abort> {
        if self.is_interrupted() {
            return Err(Abort::Interrupted);
        }
        if self.watcher.is_some()
            && self.stage == Stage::Loading
            && self.status_requested_at.elapsed() >= STATUS_INTERVAL
        {
            self.status_requested_at = Instant::now();
            self.cluster.request_statuses(self.status_round)?;
        }
        if self.progress_shown_at.elapsed() >= TICK {
            self.show_progress();
        }
        Ok(self.cluster.poll(timeout)?)
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt.load(Ordering::Relaxed)
    }

    fn enter(&mut self, stage: Stage) {
        self.stage = stage;
        self.show_progress();
    }

    fn show_progress(&mut self) {
        self.progress_shown_at = Instant::now();
        let Some(watcher) = &mut self.watcher else { return };
        let elapsed = self.cluster.now();
        let faults =
            if self.stage == Stage::Loading { self.timeline.describe_active(elapsed) } else { Vec::new() };
        let completed_by_node = self.cluster.nodes.iter().map(|node| node.status.completed);
        let completed = completed_by_node.fold(0, u64::saturating_add);
        watcher(&Progress { stage: self.stage, elapsed, completed, faults });
    }
}
