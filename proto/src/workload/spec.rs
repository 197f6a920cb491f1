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

/// The algorithm that decides who gets a resource next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scheduler {
    /// The processes follow the five rules of Lamport's algorithm.
    Lamport {
        /// Whether to leave out the acknowledgments that footnotes 5 and 6 show to be needless.
        save_acks: bool,
    },
    /// Process 0 grants requests in the order that they reach it.
    Central,
    /// The request queues are a replicated state machine.
    StateMachine,
}

/// A built-in workload, with its settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Spec {
    /// Clients request a resource, hold it for a while, and release it.
    Mutex {
        /// The algorithm that grants requests.
        scheduler: Scheduler,
        /// The number of resources. Each request picks one at random.
        resources: u32,
        /// How long a resource is held.
        hold: Duration,
        /// A node that is told of each other node's request, and then makes one of its own.
        friend: Option<NodeId>,
    },
    /// Clients read, write and compare-and-set through a replicated key-value store.
    Kv {
        /// The number of keys. Each operation picks one at random.
        keys: u32,
        /// The filler bytes that each command carries.
        payload: u32,
        /// Whether a read asks only its own node's replica, which may be behind.
        local_reads: bool,
    },
    /// There are no clients, and the nodes only synchronize their clocks.
    ClockSync,
    /// A client issues a command, and then phones another node, which issues one too. The cluster cannot see
    /// the call, so it may order the second command first.
    Anomaly {
        /// How long a phone call takes to arrive.
        call_delay: Duration,
        /// Whether the call carries the first command's timestamp, so that the second is stamped later.
        pass_timestamp: bool,
    },
    /// Clients move tokens between nodes, and snapshots check that the total stays the same.
    Bank {
        /// The tokens that each node starts with.
        balance: u32,
        /// How snapshots are taken.
        snapshots: SnapshotSpec,
    },
    /// Jobs spread from node 0, and snapshots detect when all of them are done.
    Termination {
        /// The total number of jobs.
        jobs: u32,
        /// How long each job takes.
        work: Duration,
        /// How snapshots are taken.
        snapshots: SnapshotSpec,
    },
    /// Clients take two resources in turn, and snapshots detect a deadlock.
    Deadlock {
        /// How long a client waits after each grant before its next step.
        hold: Duration,
        /// Whether odd nodes take the resources in the opposite order, which makes a deadlock possible.
        opposite_orders: bool,
        /// How snapshots are taken.
        snapshots: SnapshotSpec,
    },
}

/// Code that can run a workload of any type. [`Spec::build`] calls it, since each workload has its own type
/// of message.
pub trait WorkloadRunner {
    /// The result of running a workload.
    type Output;

    /// Runs the workload.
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
