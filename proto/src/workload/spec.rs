//! The built-in workloads and their settings.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Workload;
use super::anomaly::AnomalyClients;
use super::bank::Account;
use super::deadlock::DeadlockClients;
use super::idle::Idle;
use super::kv::KvClients;
use super::mutex::MutexSettings;
use super::termination::Worker;
use super::with_snapshots::{SnapshotSpec, WithSnapshots};
use crate::lock::{CentralLock, LamportLock, ReplicatedLock};
use crate::{NodeId, Rng};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Scheduler {
    Lamport { save_acks: bool },
    Central,
    StateMachine,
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
pub trait WorkloadRunner {
    type Output;

    fn run<W: Workload>(self, workload: W) -> Self::Output;
}

impl Spec {
    /// Makes the workload of node `me`, and hands it to `runner`.
    pub fn build<R: WorkloadRunner>(self, me: NodeId, nodes: u16, seed: u64, runner: R) -> R::Output {
        let rng = Rng::new(seed, "clients", me.0.into());
        match self {
            Self::Mutex { scheduler, resources, hold, friend } => {
                let settings = MutexSettings { resources, hold, friend, rng };
                match scheduler {
                    Scheduler::Lamport { save_acks } => {
                        runner.run(settings.with_lock(LamportLock::new(nodes, resources, save_acks)))
                    }
                    Scheduler::Central => runner.run(settings.with_lock(CentralLock::new(resources))),
                    Scheduler::StateMachine => {
                        runner.run(settings.with_lock(ReplicatedLock::new(nodes, resources)))
                    }
                }
            }
            Self::Kv { keys, payload, local_reads } => {
                runner.run(KvClients::new(nodes, keys, payload, local_reads, rng))
            }
            Self::ClockSync => runner.run(Idle),
            Self::Anomaly { call_delay, pass_timestamp } => {
                runner.run(AnomalyClients::new(nodes, call_delay, pass_timestamp, rng))
            }
            Self::Bank { balance, snapshots } => {
                runner.run(WithSnapshots::new(Account::new(nodes, balance, rng), snapshots))
            }
            Self::Termination { jobs, work, snapshots } => {
                runner.run(WithSnapshots::new(Worker::new(jobs, work, rng), snapshots))
            }
            Self::Deadlock { hold, opposite_orders, snapshots } => {
                let clients = DeadlockClients::new(me, nodes, hold, opposite_orders);
                runner.run(WithSnapshots::new(clients, snapshots))
            }
        }
    }
}
