//! The built-in workloads and their settings.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::anomaly::Callers;
use super::bank::Account;
use super::idle::Idle;
use super::mutex::Settings;
use super::observed::{Observed, SnapshotSpec};
use super::termination::Worker;
use super::{Workload, deadlock, kv};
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
                let settings = Settings { resources, hold, friend, rng };
                match scheduler {
                    Scheduler::Lamport { save_acks } => {
                        runner.run(settings.over(LamportLock::new(nodes, resources, save_acks)))
                    }
                    Scheduler::Central => runner.run(settings.over(CentralLock::new(resources))),
                    Scheduler::StateMachine => {
                        runner.run(settings.over(ReplicatedLock::new(nodes, resources)))
                    }
                }
            }
            Self::Kv { keys, payload, local_reads } => {
                runner.run(kv::Clients::new(nodes, keys, payload, local_reads, rng))
            }
            Self::ClockSync => runner.run(Idle),
            Self::Anomaly { call_delay, pass_timestamp } => {
                runner.run(Callers::new(nodes, call_delay, pass_timestamp, rng))
            }
            Self::Bank { balance, snapshots } => {
                runner.run(Observed::new(Account::new(nodes, balance, rng), snapshots))
            }
            Self::Termination { jobs, work, snapshots } => {
                runner.run(Observed::new(Worker::new(jobs, work, rng), snapshots))
            }
            Self::Deadlock { hold, opposite_orders, snapshots } => {
                let clients = deadlock::Clients::new(me, nodes, hold, opposite_orders);
                runner.run(Observed::new(clients, snapshots))
            }
        }
    }
}
