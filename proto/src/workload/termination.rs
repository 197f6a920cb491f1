//! A diffusing computation: n0 has the first job, and each job hands the rest on to other nodes. The
//! stable property is that no node has a job, and none is on its way.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::with_snapshots::{AppProcess, Application};
use crate::snapshot::{LocalState, Part};
use crate::{
    Call, Cause, Effect, Event, Label, Labelled, NodeId, OperationId, Received, Recipients, Reply, Rng,
};

/// A job. The number counts this job and all the jobs that it will cause.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Work(u32);

impl Labelled for Work {
    fn label(&self) -> Label {
        Label::Work
    }
}

pub(super) struct Worker {
    total_jobs: u32,
    work: Duration,
    running: BTreeMap<OperationId, Work>,
    rng: Rng,
}

impl Worker {
    pub(super) fn new(total_jobs: u32, work: Duration, rng: Rng) -> Self {
        Self { total_jobs, work, running: BTreeMap::new(), rng }
    }

    fn begin(&mut self, process: &mut AppProcess<Self>, job: Work) {
        let operation = process.next_operation();
        process.record(Event::Invoke { operation, call: Call::Job, cause: Cause::Peer });
        process.emit(Effect::Wake { after: self.work, operation });
        self.running.insert(operation, job);
    }
}

impl Application for Worker {
    type Message = Work;

    fn start(&mut self, process: &mut AppProcess<Self>) {
        if process.me() == NodeId(0) {
            self.begin(process, Work(self.total_jobs));
        }
    }

    fn handle_message(&mut self, process: &mut AppProcess<Self>, _: Received, job: Work) {
        self.begin(process, job);
    }

    fn handle_timer(&mut self, process: &mut AppProcess<Self>, operation: OperationId) {
        let Some(Work(jobs)) = self.running.remove(&operation) else { return };
        let rest = jobs.saturating_sub(1);
        let split = self.rng.below(u64::from(rest) + 1) as u32;
        for share in [split, rest - split] {
            if share > 0 {
                let to = process.choose_peer(&mut self.rng);
                process.send(Recipients::One(to), Work(share));
            }
        }
        process.record(Event::Complete { operation, reply: Reply::Done });
    }

    fn state(&self) -> LocalState {
        LocalState::Jobs(self.running.len() as u64)
    }

    fn property_holds(&self, parts: &[Part]) -> bool {
        parts.iter().all(|part| part.state == LocalState::Jobs(0) && part.channels.is_empty())
    }
}
