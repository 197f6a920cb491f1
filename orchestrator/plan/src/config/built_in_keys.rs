//! The names of the built-in workloads, and their keys in the `[workload]` table.

use super::keyword::keywords;

keywords!(
    /// A workload that the built-in node runs.
    pub(crate) BuiltInKind {
        Mutex = "mutex",
        Kv = "kv",
        ClockSync = "clock-sync",
        Anomaly = "anomaly",
        Bank = "bank",
        Termination = "termination",
        Deadlock = "deadlock",
    }
);

/// The keys that the built-in workloads declare. Editors show each `doc` as the description of its key.
pub(crate) mod keys {
    use std::time::Duration;

    use tickline_programs::keys::{Key, KeyKind};

    const fn time(default_ms: u64, min_ms: u64) -> KeyKind {
        KeyKind::Time { default: Duration::from_millis(default_ms), min: Duration::from_millis(min_ms) }
    }

    /// Every key, in the order in which a config is written out.
    pub(crate) const ALL: &[Key] = &[
        HOLD,
        RESOURCES,
        SCHEDULER,
        SAVE_ACKS,
        FRIEND,
        KEY_COUNT,
        PAYLOAD,
        READS,
        CALL_DELAY,
        PASS_TIMESTAMP,
        BALANCE,
        SNAPSHOT_PERIOD,
        MARKERS,
        JOBS,
        WORK,
        OPPOSITE_ORDERS,
    ];

    pub(crate) const HOLD: Key = Key {
        name: "hold",
        doc: "Under `mutex`, a client holds the lock for this long. Under `deadlock`, it waits this long after \
              it gets each of its two locks.",
        kind: time(1, 0),
    };
    pub(crate) const RESOURCES: Key = Key {
        name: "resources",
        doc: "Under `mutex`, clients choose among this many separate locks.",
        kind: KeyKind::Count { default: 1, range: 1..=4096 },
    };
    pub(crate) const SCHEDULER: Key = Key {
        name: "scheduler",
        doc: "Under `mutex`, this algorithm grants the lock.",
        kind: KeyKind::Keyword { default: "lamport", words: &["lamport", "central", "state-machine"] },
    };
    pub(crate) const SAVE_ACKS: Key = Key {
        name: "save_acks",
        doc: "Under `mutex` with the `lamport` scheduler, `true` lets any later message serve as an acknowledgment.",
        kind: KeyKind::Flag { default: true },
    };
    pub(crate) const FRIEND: Key = Key {
        name: "friend",
        doc: "Under `mutex`, this node is told of each request that another node makes, and then makes one of its own.",
        kind: KeyKind::Node,
    };
    pub(crate) const KEY_COUNT: Key = Key {
        name: "keys",
        doc: "Under `kv`, clients choose among this many keys.",
        kind: KeyKind::Count { default: 16, range: 1..=1_000_000 },
    };
    pub(crate) const PAYLOAD: Key = Key {
        name: "payload",
        doc: "Under `kv`, each command carries this many bytes.",
        kind: KeyKind::Count { default: 64, range: 0..=1 << 20 },
    };
    pub(crate) const READS: Key = Key {
        name: "reads",
        doc: "Under `kv`, a read is either ordered with all other commands, or answered from the local replica.",
        kind: KeyKind::Keyword { default: "ordered", words: &["ordered", "local"] },
    };
    pub(crate) const CALL_DELAY: Key = Key {
        name: "call_delay",
        doc: "Under `anomaly`, the phone call from one client to another, outside the system, takes this long.",
        kind: time(1, 0),
    };
    pub(crate) const PASS_TIMESTAMP: Key = Key {
        name: "pass_timestamp",
        doc: "Under `anomaly`, `true` makes the phone call carry the timestamp of the first command.",
        kind: KeyKind::Flag { default: false },
    };
    pub(crate) const BALANCE: Key = Key {
        name: "balance",
        doc: "Under `bank`, each node starts with this many tokens.",
        kind: KeyKind::Count { default: 1000, range: 1..=1_000_000_000 },
    };
    pub(crate) const SNAPSHOT_PERIOD: Key = Key {
        name: "snapshot_period",
        doc: "Under `bank`, `termination` and `deadlock`, some node starts a snapshot this often.",
        kind: time(500, 1),
    };
    pub(crate) const MARKERS: Key = Key {
        name: "markers",
        doc: "Under `bank`, `termination` and `deadlock`, `false` makes a snapshot read only the state of \
              each node, so that it misses messages in flight.",
        kind: KeyKind::Flag { default: true },
    };
    pub(crate) const JOBS: Key = Key {
        name: "jobs",
        doc: "Under `termination`, the computation consists of this many jobs.",
        kind: KeyKind::Count { default: 100, range: 1..=1_000_000 },
    };
    pub(crate) const WORK: Key =
        Key { name: "work", doc: "Under `termination`, each job takes this long.", kind: time(10, 0) };
    pub(crate) const OPPOSITE_ORDERS: Key = Key {
        name: "opposite_orders",
        doc: "Under `deadlock`, `true` makes the clients of odd and even nodes take two locks in opposite \
              orders, so that they can deadlock.",
        kind: KeyKind::Flag { default: true },
    };
}
