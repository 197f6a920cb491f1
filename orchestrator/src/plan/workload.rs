//! The workload, and each node's share of the load.

use std::ops::RangeInclusive;
use std::time::Duration;

use tickline_history::TrueTime;
use tickline_node::control::{Asking, Load, Schedule};
use tickline_proto::NodeId;
use tickline_proto::workload::{self, SnapshotSpec, Spec};

use super::DAY;
use super::member::MOST_PROGRAM_EVENTS;
use super::topology::Topology;
use crate::config::values::{Reads, Scheduler, Shape, Time, WorkloadKind};
use crate::config::{self, Either, Problems, given_keys};

const MOST_CLIENTS: u32 = 65_536;
/// With a rate, enough that a slow operation does not hold back the next.
const OPEN_LOOP_CLIENTS: u64 = 1024;
/// A node's outstanding commands may all travel in one message.
const MOST_OUTSTANDING_BYTES: u64 = 16 << 20;
/// Gentle enough for a script, with room for a few requests that time out.
const PROGRAM_RATE: f64 = 100.0;
const PROGRAM_CLIENTS: u64 = 16;
const RATES: RangeInclusive<f64> = 0.001..=1e8;

#[derive(Clone, Debug)]
pub(crate) struct Workload {
    pub(crate) kind: WorkloadKind,
    /// For the built-in workloads.
    pub(crate) spec: Option<Spec>,
    /// For a user's program: what its clients ask, and how long they wait.
    pub(crate) asking: Option<(Asking, Duration)>,
    pub(crate) loads: Vec<Load>,
}

/// Copies each key that is asked for into `used`, with its default, and so finds those that are not.
struct Reader<'a> {
    given: config::Workload,
    used: config::Workload,
    problems: &'a mut Problems,
}

macro_rules! key {
    ($reader:ident.$key:ident, $default:expr) => {
        *$reader.used.$key.insert($reader.given.$key.unwrap_or($default))
    };
    ($reader:ident.$key:ident, $default:expr, $check:ident $range:expr) => {{
        let value = key!($reader.$key, $default);
        $reader.problems.$check(concat!("workload.", stringify!($key)), value, $range)
    }};
}

impl Workload {
    pub(super) fn plan(
        table: &mut config::Workload,
        nodes: u16,
        duration: Duration,
        problems: &mut Problems,
    ) -> Self {
        if table.kind.is_none() {
            problems.refuse(
                "workload.kind",
                format_args!("it is missing; under [workload], set it to one of {}", WorkloadKind::choices()),
            );
        }
        let kind = table.kind.unwrap_or_default();
        let used = config::Workload { kind: table.kind, ..Default::default() };
        let mut reader = Reader { given: table.clone(), used, problems };
        let spec = reader.spec(kind, nodes);
        let mut asking = reader.asking(kind, nodes);
        let loads = reader.loads(kind, nodes);
        if let Some((Asking::LinKv { max_requests, .. }, _)) = &mut asking {
            let end = TrueTime(duration.as_nanos() as u64);
            let due = loads.iter().filter_map(|load| load.schedule).map(|schedule| schedule.due_before(end));
            *max_requests =
                due.max().unwrap_or(0).min((MOST_PROGRAM_EVENTS / u32::from(nodes)).into()) as u32;
        }
        let Reader { used, .. } = reader;
        if nodes == 1
            && matches!(
                kind,
                WorkloadKind::Anomaly
                    | WorkloadKind::Bank
                    | WorkloadKind::Termination
                    | WorkloadKind::Deadlock
            )
        {
            problems.refuse("cluster.nodes", format_args!("the {kind} workload needs at least 2"));
        }
        // Not a mistake, so that one config can be run with several workloads.
        let applied = given_keys(&used);
        for key in given_keys(table).into_iter().filter(|key| !applied.contains(key)) {
            problems.remark(format!("workload.{key} has no effect on this {kind} workload"));
        }
        *table = used;
        Self { kind, spec, asking, loads }
    }

    /// The longest that a client waits on its own account in one operation.
    pub(crate) fn pause(&self) -> Duration {
        match self.spec {
            Some(Spec::Mutex { hold, .. }) => hold,
            Some(Spec::Deadlock { hold, .. }) => hold * 2,
            Some(Spec::Anomaly { call_delay, .. }) => call_delay,
            Some(Spec::Termination { work, .. }) => work,
            _ => Duration::ZERO,
        }
    }
}

impl Reader<'_> {
    fn spec(&mut self, kind: WorkloadKind, nodes: u16) -> Option<Spec> {
        let any_time = || Time::ms(0)..=DAY;
        Some(match kind {
            WorkloadKind::Mutex => {
                self.used.friend = self.given.friend;
                Spec::Mutex {
                    scheduler: match key!(self.scheduler, Scheduler::Lamport) {
                        Scheduler::Lamport => {
                            workload::Scheduler::Lamport { save_acks: key!(self.save_acks, true) }
                        }
                        Scheduler::Central => workload::Scheduler::Central,
                        Scheduler::StateMachine => workload::Scheduler::StateMachine,
                    },
                    resources: key!(self.resources, 1, count 1..=4096),
                    hold: key!(self.hold, Time::ms(1), time any_time()),
                    friend: self
                        .given
                        .friend
                        .map(|friend| NodeId(self.problems.node("workload.friend", friend, nodes))),
                }
            }
            WorkloadKind::Kv => Spec::Kv {
                keys: key!(self.keys, 16, count 1..=1_000_000),
                payload: key!(self.payload, 64, count 0..=1 << 20),
                local_reads: key!(self.reads, Reads::Ordered) == Reads::Local,
            },
            WorkloadKind::ClockSync => Spec::ClockSync,
            WorkloadKind::Anomaly => Spec::Anomaly {
                call_delay: key!(self.call_delay, Time::ms(1), time any_time()),
                pass_timestamp: key!(self.pass_timestamp, false),
            },
            WorkloadKind::Bank => Spec::Bank {
                balance: key!(self.balance, 1000, count 1..=1_000_000_000),
                snapshots: self.snapshots(),
            },
            WorkloadKind::Termination => Spec::Termination {
                jobs: key!(self.jobs, 100, count 1..=1_000_000),
                work: key!(self.work, Time::ms(10), time any_time()),
                snapshots: self.snapshots(),
            },
            WorkloadKind::Deadlock => Spec::Deadlock {
                hold: key!(self.hold, Time::ms(1), time any_time()),
                opposite_orders: key!(self.opposite_orders, true),
                snapshots: self.snapshots(),
            },
            _ => return None,
        })
    }

    fn asking(&mut self, kind: WorkloadKind, nodes: u16) -> Option<(Asking, Duration)> {
        let asking = match kind {
            WorkloadKind::Echo => Asking::Echo,
            WorkloadKind::UniqueIds => Asking::UniqueIds,
            WorkloadKind::Broadcast => {
                let shape = Either::Text(key!(self.topology, Shape::Line));
                Asking::Broadcast { neighbours: Topology::plan(&shape, nodes, self.problems).neighbours }
            }
            WorkloadKind::LinKv => {
                Asking::LinKv { keys: key!(self.keys, 8, count 1..=1_000_000), max_requests: 0 }
            }
            _ => return None,
        };
        self.given.rate.get_or_insert(PROGRAM_RATE);
        Some((asking, key!(self.timeout, Time::ms(1000), time Time::ms(1)..=DAY)))
    }

    fn snapshots(&mut self) -> SnapshotSpec {
        SnapshotSpec {
            period: key!(self.snapshot_period, Time::ms(500), time Time::ms(1)..=DAY),
            markers: key!(self.markers, true),
        }
    }

    fn loads(&mut self, kind: WorkloadKind, nodes: u16) -> Vec<Load> {
        let mut loads = vec![Load { clients: 0, schedule: None }; nodes.into()];
        if !matches!(kind, WorkloadKind::Termination | WorkloadKind::None) {
            self.used.rate = self.given.rate;
        }
        if self.used.rate.is_some_and(|rate| !RATES.contains(&rate)) {
            self.problems.refuse(
                "workload.rate",
                format_args!("it is out of range; use {} to {}", RATES.start(), RATES.end()),
            );
        }
        if matches!(kind, WorkloadKind::ClockSync | WorkloadKind::Termination | WorkloadKind::None) {
            return loads;
        }
        let fitting = (MOST_OUTSTANDING_BYTES / self.used.payload.unwrap_or(0).max(1)).max(1);
        let (default, most) = match self.used.rate {
            _ if kind.is_for_programs() => (PROGRAM_CLIENTS, OPEN_LOOP_CLIENTS as u32),
            Some(_) => (OPEN_LOOP_CLIENTS.min(fitting), MOST_CLIENTS),
            None => (1, MOST_CLIENTS),
        };
        let clients = key!(self.clients, default, count 1..=most);
        if u64::from(clients) > fitting {
            self.problems.refuse(
                "workload.clients",
                format_args!("with this payload the limit is {fitting}, or 16 MB outstanding"),
            );
        }
        self.used.client_nodes = self.given.client_nodes.clone();
        let mut active: Vec<u16> = match &self.given.client_nodes {
            Some(named) => {
                named.iter().map(|node| self.problems.node("workload.client_nodes", *node, nodes)).collect()
            }
            None => (0..nodes).collect(),
        };
        active.sort_unstable();
        active.dedup();
        if active.is_empty() {
            self.problems
                .refuse("workload.client_nodes", "it is empty, so nothing would happen; name a node");
        }
        for (turn, node) in (0..).zip(&active) {
            let schedule =
                self.used.rate.map(|per_second| Schedule { per_second, turn, turns: active.len() as u16 });
            loads[usize::from(*node)] = Load { clients, schedule };
        }
        loads
    }
}
