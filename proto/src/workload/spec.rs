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
use crate::{Dice, NodeId};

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
                let settings = Settings { resources, hold, friend, dice };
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
                host.run(Callers::new(nodes, call_delay, pass_timestamp, dice))
            }
            Self::Bank { balance, snapshots } => {
                host.run(Observed::new(Account::new(nodes, balance, dice), snapshots))
            }
            Self::Termination { jobs, work, snapshots } => {
                host.run(Observed::new(Worker::new(jobs, work, dice), snapshots))
            }
            Self::Deadlock { hold, opposite_orders, snapshots } => {
                let clients = deadlock::Clients::new(me, nodes, hold, opposite_orders);
                host.run(Observed::new(clients, snapshots))
            }
        }
    }
}
