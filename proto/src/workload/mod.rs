//! What the clients of each experiment do. [`Spec::build`] is the one list of workloads.

mod anomaly;
mod bank;
mod custom;
mod deadlock;
mod kv;
mod mutex;
mod observed;
mod termination;

use std::time::Duration;

pub use custom::Custom;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::lock::{CentralLock, LamportLock, ReplicatedLock};
use crate::{Dice, Label, Labelled, NodeId, OperationId, Process, Received, Timestamp, TimestampTooLarge};

/// One process's part in an experiment.
///
/// Call `start` once. Then, over and over: any `handle_*` inputs, `settle`, and `flush`. Fewer flushes
/// mean fewer and larger messages.
pub trait Workload: 'static {
    type Message: Labelled + Clone + Serialize + DeserializeOwned;

    fn start(&mut self, _process: &mut Process<Self::Message>) {}

    /// A client begins an operation. It ends with [`Effect::Free`](crate::Effect::Free).
    fn handle_client(&mut self, process: &mut Process<Self::Message>, operation: OperationId);

    fn handle_message(
        &mut self,
        process: &mut Process<Self::Message>,
        received: Received,
        message: Self::Message,
    );

    fn handle_timer(&mut self, _process: &mut Process<Self::Message>, _operation: OperationId) {}

    fn handle_period(&mut self, _process: &mut Process<Self::Message>) {}

    fn handle_phone(
        &mut self,
        _process: &mut Process<Self::Message>,
        _after: OperationId,
        _stamp: Option<Timestamp>,
    ) -> Result<(), TimestampTooLarge> {
        Ok(())
    }

    /// Grants and applies whatever the inputs so far allow.
    fn settle(&mut self, _process: &mut Process<Self::Message>) {}

    fn flush(&mut self, _process: &mut Process<Self::Message>) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Scheduler {
    Lamport { save_acks: bool },
    Central,
    StateMachine,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SnapshotSpec {
    /// From one snapshot to the next, over the cluster. The nodes take turns to start them.
    pub period: Duration,
    pub markers: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Spec {
    Mutex { scheduler: Scheduler, resources: u32, hold: Duration, friend: Option<NodeId> },
    Kv { keys: u32, payload: u32, local_reads: bool },
    ClockSync,
    Anomaly { call_delay: Duration, pass_timestamp: bool },
    Bank { balance: u32, snapshots: SnapshotSpec },
    Termination { jobs: u32, work: Duration, snapshots: SnapshotSpec },
    Deadlock { hold: Duration, opposite_orders: bool, snapshots: SnapshotSpec },
}

/// Whatever drives a workload, whichever its type.
pub trait Host {
    type Output;

    fn run<W: Workload>(self, workload: W) -> Self::Output;
}

impl Spec {
    /// Makes the workload of node `me`, and hands it to `host`.
    pub fn build<H: Host>(self, me: NodeId, nodes: u16, seed: u64, host: H) -> H::Output {
        let dice = Dice::new(seed, "clients", me.0.into());
        match self {
            Self::Mutex { scheduler, resources, hold, friend } => {
                let settings = mutex::Settings { resources, hold, friend, dice };
                match scheduler {
                    Scheduler::Lamport { save_acks } => {
                        host.run(settings.over(LamportLock::new(nodes, resources, save_acks)))
                    }
                    Scheduler::Central => host.run(settings.over(CentralLock::new(resources))),
                    Scheduler::StateMachine => host.run(settings.over(ReplicatedLock::new(nodes, resources))),
                }
            }
            Self::Kv { keys, payload, local_reads } => {
                host.run(kv::Clients::new(nodes, keys, payload, local_reads, dice))
            }
            Self::ClockSync => host.run(Idle),
            Self::Anomaly { call_delay, pass_timestamp } => {
                host.run(anomaly::Callers::new(nodes, call_delay, pass_timestamp, dice))
            }
            Self::Bank { balance, snapshots } => {
                host.run(observed::Observed::new(bank::Account::new(nodes, balance, dice), snapshots))
            }
            Self::Termination { jobs, work, snapshots } => {
                host.run(observed::Observed::new(termination::Worker::new(jobs, work, dice), snapshots))
            }
            Self::Deadlock { hold, opposite_orders, snapshots } => {
                let clients = deadlock::Clients::new(me, nodes, hold, opposite_orders);
                host.run(observed::Observed::new(clients, snapshots))
            }
        }
    }
}

/// No clients, which leaves the sync messages that run beneath every workload.
struct Idle;

#[derive(Clone, Serialize, Deserialize)]
enum NoMessage {}

impl Labelled for NoMessage {
    fn label(&self) -> Label {
        match *self {}
    }
}

impl Workload for Idle {
    type Message = NoMessage;

    fn handle_client(&mut self, _: &mut Process<NoMessage>, _: OperationId) {}

    fn handle_message(&mut self, _: &mut Process<NoMessage>, _: Received, message: NoMessage) {
        match message {}
    }
}
