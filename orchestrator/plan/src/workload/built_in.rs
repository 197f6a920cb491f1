//! The settings of each workload that the built-in node runs.

use tickline_proto::NodeId;
use tickline_proto::workload::{Scheduler, SnapshotSpec, Spec};

use super::key_reader::KeyReader;
use crate::config::{BuiltInKind, workload_keys as keys};

/// Reads the keys that one workload takes.
pub(super) fn read_spec(kind: BuiltInKind, reader: &mut KeyReader) -> Spec {
    match kind {
        BuiltInKind::Mutex => Spec::Mutex {
            scheduler: read_scheduler(reader),
            resources: reader.count(&keys::RESOURCES),
            hold: reader.time(&keys::HOLD),
            friend: reader.node(&keys::FRIEND).map(NodeId),
        },
        BuiltInKind::Kv => Spec::Kv {
            keys: reader.count(&keys::KEY_COUNT),
            payload: reader.count(&keys::PAYLOAD),
            local_reads: reader.keyword(&keys::READS) == "local",
        },
        BuiltInKind::ClockSync => Spec::ClockSync,
        BuiltInKind::Anomaly => Spec::Anomaly {
            call_delay: reader.time(&keys::CALL_DELAY),
            pass_timestamp: reader.flag(&keys::PASS_TIMESTAMP),
        },
        BuiltInKind::Bank => {
            Spec::Bank { balance: reader.count(&keys::BALANCE), snapshots: read_snapshots(reader) }
        }
        BuiltInKind::Termination => Spec::Termination {
            jobs: reader.count(&keys::JOBS),
            work: reader.time(&keys::WORK),
            snapshots: read_snapshots(reader),
        },
        BuiltInKind::Deadlock => Spec::Deadlock {
            hold: reader.time(&keys::HOLD),
            opposite_orders: reader.flag(&keys::OPPOSITE_ORDERS),
            snapshots: read_snapshots(reader),
        },
    }
}

fn read_scheduler(reader: &mut KeyReader) -> Scheduler {
    match reader.keyword(&keys::SCHEDULER) {
        "central" => Scheduler::Central,
        "state-machine" => Scheduler::StateMachine,
        // The only other keyword is "lamport".
        _ => Scheduler::Lamport { save_acks: reader.flag(&keys::SAVE_ACKS) },
    }
}

fn read_snapshots(reader: &mut KeyReader) -> SnapshotSpec {
    SnapshotSpec { period: reader.time(&keys::SNAPSHOT_PERIOD), markers: reader.flag(&keys::MARKERS) }
}

pub(super) fn needs_two_nodes(kind: BuiltInKind) -> bool {
    match kind {
        BuiltInKind::Mutex | BuiltInKind::Kv | BuiltInKind::ClockSync => false,
        BuiltInKind::Anomaly | BuiltInKind::Bank | BuiltInKind::Termination | BuiltInKind::Deadlock => true,
    }
}
