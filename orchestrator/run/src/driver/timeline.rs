//! Applies the faults of a plan, and keeps the record of what was really applied.
//!
//! The shim and the nodes are given their faults in advance, and apply them to the microsecond. Pauses and
//! kills are signals, which this module sends when they are due, and records with their real times.

use std::collections::BTreeMap;
use std::time::Duration;

use tickline_plan::{AppliedFault, Fault, FaultEffect, FaultTarget};

use super::cluster::{Cluster, RunError};

/// What a step does to its node. Steps that are due together are taken in the order of these variants,
/// so that one fault can begin as another ends.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Action {
    Resume,
    Restart,
    Pause,
    Kill,
}

/// The beginning or the end of a pause or a kill.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Step {
    at: Duration,
    action: Action,
    node: u16,
    /// The position of the fault in the plan.
    position: usize,
}

/// The faults of a run: those that are still to come, and those that have been applied.
pub(super) struct Timeline<'a> {
    planned: &'a [Fault],
    /// The steps that are still to be taken, in reverse order so that `pop` yields the next.
    steps: Vec<Step>,
    /// The faults that have begun or were given to the shim or a node in advance, by their position in the
    /// plan.
    applied: BTreeMap<usize, Fault>,
}

impl<'a> Timeline<'a> {
    pub(super) fn new(planned: &'a [Fault]) -> Self {
        let mut timeline = Self { planned, steps: Vec::new(), applied: BTreeMap::new() };
        for fault in planned {
            match fault.effect {
                // The shim gets its faults from `schedule_links`, and a node gets its own with its settings.
                FaultEffect::Partition
                | FaultEffect::Network(_)
                | FaultEffect::Reset
                | FaultEffect::ClockJump { .. }
                | FaultEffect::Forge => {
                    timeline.applied.insert(fault.position, fault.clone());
                }
                FaultEffect::Pause => timeline.add_steps(fault, Action::Pause, Some(Action::Resume)),
                FaultEffect::Kill { restart: true } => {
                    timeline.add_steps(fault, Action::Kill, Some(Action::Restart))
                }
                FaultEffect::Kill { restart: false } => timeline.add_steps(fault, Action::Kill, None),
            }
        }
        timeline.steps.sort_unstable_by(|one, other| other.cmp(one));
        timeline
    }

    fn add_steps(&mut self, fault: &Fault, begin: Action, end: Option<Action>) {
        let Some(node) = fault.node() else { return };
        let position = fault.position;
        self.steps.push(Step { at: fault.at, action: begin, node, position });
        if let Some(action) = end {
            self.steps.push(Step { at: fault.until, action, node, position });
        }
    }

    /// Gives the shim every link fault that is known so far.
    pub(super) fn schedule_links(&self, cluster: &mut Cluster) -> Result<(), RunError> {
        let mut link_faults = Vec::new();
        for fault in self.applied.values() {
            match fault.target {
                FaultTarget::Links(_) => link_faults.push(fault.clone()),
                FaultTarget::Node(_) => {}
            }
        }
        cluster.set_link_faults(&link_faults)
    }

    /// The true time at which [`take_step`](Self::take_step) must next be called.
    ///
    /// A fault that began late also ends late. Otherwise a busy host could shrink it to nothing, and the run would
    /// pass without having tested it. Later steps wait, so faults keep their order.
    pub(super) fn next_step_at(&self) -> Option<Duration> {
        let step = self.steps.last()?;
        let begun = self.applied.get(&step.position);
        let lateness =
            begun.map_or(Duration::ZERO, |begun| begun.at.saturating_sub(self.planned[step.position].at));
        Some(step.at + lateness)
    }

    /// Takes the next step. A fault is recorded from when its signal was confirmed, until just before the signal that
    /// ends it, so it was certainly in force for all of that time.
    pub(super) fn take_step(&mut self, cluster: &mut Cluster) -> Result<(), RunError> {
        let Some(Step { action, node, position, .. }) = self.steps.pop() else { return Ok(()) };
        let before = cluster.now();
        match action {
            Action::Pause => cluster.set_paused(node, true)?,
            Action::Resume => cluster.set_paused(node, false)?,
            Action::Kill => cluster.kill(node)?,
            Action::Restart => cluster.launch(node)?,
        }
        match action {
            Action::Pause | Action::Kill => self.record_beginning(position, cluster.now()),
            Action::Resume | Action::Restart => self.record_end(position, before),
        }
        Ok(())
    }

    fn record_beginning(&mut self, position: usize, now: Duration) {
        let planned = &self.planned[position];
        self.applied.insert(position, Fault { at: now, until: planned.until.max(now), ..planned.clone() });
    }

    fn record_end(&mut self, position: usize, now: Duration) {
        if let Some(fault) = self.applied.get_mut(&position) {
            fault.until = now;
        }
    }

    /// Describes each fault that is in force at the true time `now`.
    pub(super) fn describe_active(&self, now: Duration) -> Vec<String> {
        self.applied.values().filter(|fault| fault.is_active_at(now)).map(ToString::to_string).collect()
    }

    /// Returns the faults to record for a run that ended at the true time `end`. A fault that was still in
    /// force is cut short, and one that had not begun is left out.
    pub(super) fn applied_by(&self, end: Duration) -> Vec<AppliedFault> {
        let mut recorded = Vec::new();
        for fault in self.applied.values().filter(|fault| fault.at <= end) {
            let clipped = Fault { until: fault.until.min(end), ..fault.clone() };
            recorded.push(AppliedFault::from(&clipped));
        }
        recorded
    }
}
