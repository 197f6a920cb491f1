//! Fuzzes what a peer can send. A stream must decode to the same frames however it is cut into pieces, and no message
//! in those frames may make a workload panic.
//!
//! The first byte of the input picks the workload, the second sets the size of the pieces, and the rest is the stream.
#![no_main]

use std::time::Duration;

use bytes::BytesMut;
use tickline_node::wire::{Body, Envelope, Frame};
use tickline_proto::resync::Resync;
use tickline_proto::workload::{Scheduler, SnapshotSpec, Spec, Workload, WorkloadRunner};
use tickline_proto::{ClockKind, Effect, NodeId, Process, Received, TieBreak};

const ME: NodeId = NodeId(0);
const NODES: u16 = 3;
const TIME: Duration = Duration::from_millis(1);
const SNAPSHOTS: SnapshotSpec = SnapshotSpec { period: TIME, markers: true };
const SPECS: [Spec; 8] = [
    mutex(Scheduler::Lamport { save_acks: true }),
    mutex(Scheduler::Central),
    mutex(Scheduler::StateMachine),
    Spec::Kv { keys: 2, payload: 0, local_reads: false },
    Spec::Anomaly { call_delay: TIME, pass_timestamp: true },
    Spec::Bank { balance: 10, snapshots: SNAPSHOTS },
    Spec::Termination { jobs: 5, work: TIME, snapshots: SNAPSHOTS },
    Spec::Deadlock { hold: TIME, opposite_orders: true, snapshots: SNAPSHOTS },
];

const fn mutex(scheduler: Scheduler) -> Spec {
    Spec::Mutex { scheduler, resources: 2, hold: TIME, friend: None }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [spec, cut, stream @ ..] = bytes else { return };
    let frames = decode(stream, usize::MAX);
    assert_eq!(decode(stream, usize::from(*cut) + 1), frames);
    SPECS[usize::from(*spec) % SPECS.len()].build(ME, NODES, 1, FrameFeeder(frames));
});

/// Decodes a stream that arrives in pieces of `cut` bytes.
fn decode(stream: &[u8], cut: usize) -> Vec<Frame> {
    let mut input = BytesMut::new();
    let mut frames = Vec::new();
    for piece in stream.chunks(cut) {
        input.extend_from_slice(piece);
        frames.extend(std::iter::from_fn(|| Frame::decode(&mut input).ok()?));
    }
    frames
}

/// Gives these frames to a workload, as if two peers had sent them.
struct FrameFeeder(Vec<Frame>);

impl WorkloadRunner for FrameFeeder {
    type Output = Option<()>;

    /// Returns `None` at the first message that a node would refuse, since a node stops there too.
    fn run<W: Workload>(self, mut workload: W) -> Option<()> {
        let mut process = Process::new(ME, NODES, ClockKind::Physical, TieBreak::Rotating);
        let mut resync = Resync::new(ME);
        workload.start(&mut process);
        for frame in self.0 {
            let operation = process.next_operation();
            workload.handle_client(&mut process, operation);
            workload.handle_period(&mut process);
            let from = NodeId(1 + u16::from(frame.number.is_multiple_of(2)));
            let Envelope { sent, stamp, body } = postcard::from_bytes(&frame.payload).ok()?;
            process.receive(stamp, TIME).ok()?;
            match body {
                Body::Workload(message) => {
                    workload.handle_message(&mut process, Received { from, id: sent, stamp }, message)
                }
                Body::Sync(reading) => process.synchronize(reading, TIME).ok()?,
                Body::Resync(_, relay) => resync.handle_relay(relay).for_each(drop),
            }
            workload.settle(&mut process);
            workload.flush(&mut process);
            while let Some(effect) = process.poll_effect() {
                if let Effect::Wake { operation, .. } = effect {
                    workload.handle_timer(&mut process, operation);
                }
            }
        }
        Some(())
    }
}
