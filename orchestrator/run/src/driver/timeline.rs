//! Applies the faults of a plan, and keeps the record of what was really applied.
//!
//! The shim and the nodes are given their faults in advance, and apply them to the microsecond. The others are
//! signals, which are sent from here when they are due, and are recorded with the time at which they were sent.

use std::collections::BTreeMap;
use std::time::Duration;

use tickline_plan::{AppliedFault, Effect, Fault, Target};

use super::cluster::{Cluster, RunError};

/// Steps that are due together are taken in this order, so that one fault can begin as another ends.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Action {
    Resume,
    Restart,
    Pause,
    Kill,
}

/// The beginning or the end of a fault.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Step {
    at: Duration,
    action: Action,
    node: u16,
    /// The position of the fault in the plan.
    position: usize,
}

pub(super) struct Timeline<'a> {
    planned: &'a [Fault],
    /// The steps that are still to be taken, in reverse order so that `pop` yields the next.
    steps: Vec<Step>,
    /// The faults that have begun or have been given out in advance, by their position in the plan.
    applied: BTreeMap<usize, Fault>,
}

impl<'a> Timeline<'a> {
    pub(super) fn new(planned: &'a [Fault]) -> Self {
        let mut timeline = Self { planned, steps: Vec::new(), applied: BTreeMap::new() };
        for fault in planned {
            match fault.effect {
                // The shim gets these from `schedule_links`, and a node gets its own with its settings.
                Effect::Partition | Effect::Network(_) | Effect::ClockJump { .. } | Effect::Forge => {
                    timeline.applied.insert(fault.position, fault.clone());
                }
                Effect::Pause => timeline.add_steps(fault, Action::Pause, Some(Action::Resume)),
                Effect::Kill { restart } => {
                    timeline.add_steps(fault, Action::Kill, restart.then_some(Action::Restart))
                }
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

    /// Gives the shim every fault on links that is known so far.
    pub(super) fn schedule_links(&self, cluster: &mut Cluster) -> Result<(), RunError> {
        let on_links = self.applied.values().filter(|fault| matches!(fault.target, Target::Links(_)));
        cluster.set_link_faults(&on_links.cloned().collect::<Vec<_>>())
    }

    /// The true time at which [`take_step`](Self::take_step) must next be called.
    pub(super) fn next_step_at(&self) -> Option<Duration> {
        self.steps.last().map(|step| step.at)
    }

    pub(super) fn take_step(&mut self, cluster: &mut Cluster) -> Result<(), RunError> {
        let Some(Step { action, node, position, .. }) = self.steps.pop() else { return Ok(()) };
        let now = cluster.now();
        match action {
            Action::Pause => cluster.set_paused(node, true).map(|()| self.record_beginning(position, now)),
            Action::Resume => cluster.set_paused(node, false).map(|()| self.record_end(position, now)),
            Action::Kill => cluster.kill(node).map(|()| self.record_beginning(position, now)),
            Action::Restart => cluster.launch(node).map(|()| self.record_end(position, now)),
        }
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

    /// A description of each fault that is in force at this true time.
    pub(super) fn describe_active(&self, now: Duration) -> Vec<String> {
        self.applied.values().filter(|fault| fault.is_active_at(now)).map(ToString::to_string).collect()
    }

    /// The faults of a run that ended at this true time. One that was given out and had not begun is left out.
    pub(super) fn applied_by(&self, end: Duration) -> Vec<AppliedFault> {
        let begun = self.applied.values().filter(|fault| fault.at <= end);
        begun
            .map(|fault| AppliedFault::from(&Fault { until: fault.until.min(end), ..fault.clone() }))
            .collect()
    }
}
