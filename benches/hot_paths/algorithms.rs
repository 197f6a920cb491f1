//! Benchmarks of the algorithms in `proto`, with messages delivered in memory.

use std::hint::black_box;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, Throughput};
use tickline_proto::kv::{Command, Padding, Store};
use tickline_proto::lock::{LamportLock, LamportMessage, Lock, hold_initially};
use tickline_proto::replica::{Batch, Replica};
use tickline_proto::{
    Call, Cause, ClockKind, Effect, Event, NodeId, PhysicalTime, Process, Received, Recipients, TieBreak,
};

fn process<M>(me: u16, nodes: u16, kind: ClockKind) -> Process<M> {
    Process::new(NodeId(me), nodes, kind, TieBreak::Id)
}

/// Delivers every message that has been sent, and returns whether there was any.
fn deliver<M: Clone, A>(
    nodes: &mut [(Process<M>, A)],
    handle: impl Fn(&mut (Process<M>, A), Received, M),
) -> bool {
    let mut any = false;
    for from in (0..nodes.len() as u16).map(NodeId) {
        while let Some(effect) = nodes[from.index()].0.poll_effect() {
            let Effect::Send { stamp, to, message } = effect else { continue };
            let is_recipient =
                |peer: NodeId| peer != from && (to == Recipients::AllOthers || to == Recipients::One(peer));
            for node in nodes.iter_mut().filter(|node| is_recipient(node.0.me())) {
                node.0.receive(stamp, Duration::ZERO).unwrap();
                handle(node, Received { from, id: 0, stamp }, message.clone());
                any = true;
            }
        }
    }
    any
}

pub(crate) fn clocks(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("clock");
    for (name, kind) in
        [("logical", ClockKind::Logical), ("physical", ClockKind::Physical), ("hybrid", ClockKind::Hybrid)]
    {
        let mut sender = process::<()>(0, 2, kind);
        let mut receiver = process::<()>(1, 2, kind);
        sender.advance(PhysicalTime::ORIGIN);
        group.bench_function(BenchmarkId::new("stamp", name), |bencher| {
            bencher.iter(|| black_box(&mut sender).tick())
        });
        let stamp = sender.tick();
        group.bench_function(BenchmarkId::new("receive", name), |bencher| {
            bencher.iter(|| black_box(&mut receiver).receive(black_box(stamp), Duration::ZERO))
        });
    }
}

/// Measures the whole cluster's work for each command, when every node issues 64 at a time.
pub(crate) fn ordering(criterion: &mut Criterion) {
    const COMMANDS_PER_NODE: u32 = 64;
    let mut group = criterion.benchmark_group("ordering");
    for count in [3, 16, 64] {
        let node = |me| {
            (
                process::<Batch<Command>>(me, count, ClockKind::Logical),
                Replica::new(count, Store::new(COMMANDS_PER_NODE)),
            )
        };
        let mut nodes: Vec<_> = (0..count).map(node).collect();
        let commands = u64::from(count) * u64::from(COMMANDS_PER_NODE);
        group.throughput(Throughput::Elements(commands)).bench_function(
            BenchmarkId::new("nodes", count),
            |bencher| {
                bencher.iter(|| {
                    for (process, replica) in &mut nodes {
                        for key in 0..COMMANDS_PER_NODE {
                            let operation = process.next_operation();
                            let call = Call::Write { key, value: operation.number };
                            let event = Event::Invoke { operation, call, cause: Cause::Client };
                            replica.submit(process, operation, event, Command { call, payload: Padding(64) });
                        }
                    }
                    // The commands go out, and then the answers.
                    for _ in 0..2 {
                        nodes.iter_mut().for_each(|(process, replica)| replica.flush(process));
                        deliver(&mut nodes, |(_, replica), received, batch| {
                            replica.handle_message(received, batch)
                        });
                    }
                    for (process, replica) in &mut nodes {
                        assert_eq!(
                            std::iter::from_fn(|| replica.poll_apply(process)).count() as u64,
                            commands
                        );
                    }
                })
            },
        );
    }
}

/// Measures one handover among five nodes: a request, its acknowledgments, the holder's release, and the grant.
pub(crate) fn mutex_handover(criterion: &mut Criterion) {
    let node = |me| (process::<LamportMessage>(me, 5, ClockKind::Logical), LamportLock::new(5, 1, true));
    let mut nodes: Vec<_> = (0..5).map(node).collect();
    let (mut held, resource) = hold_initially(&mut nodes[0].0, 1)[0];
    criterion.bench_function("mutex/handover", |bencher| {
        bencher.iter(|| {
            let holder = held.node.index();
            let next = (holder + 1) % 5;
            let (process, lock) = &mut nodes[next];
            let request = process.next_operation();
            lock.request(process, request, resource, Cause::Client);
            let (process, lock) = &mut nodes[holder];
            lock.release(process, held, resource);
            while deliver(&mut nodes, |(process, lock), received, message| {
                lock.handle_message(process, received, message)
            }) {}
            let (process, lock) = &mut nodes[next];
            (held, _) = lock.poll_grant(process).unwrap();
        })
    });
}

/// Measures sending and receiving one clock sync message (rule IR2' in Lamport's paper).
pub(crate) fn sync_message(criterion: &mut Criterion) {
    let mut sender = process::<()>(0, 2, ClockKind::Logical);
    let mut receiver = process::<()>(1, 2, ClockKind::Logical);
    let mut now = PhysicalTime::ORIGIN;
    criterion.bench_function("sync/message", |bencher| {
        bencher.iter(|| {
            now.0 += 1000;
            black_box(&mut sender).advance(now);
            let (stamp, reading) = black_box((sender.tick(), sender.physical_time()));
            black_box(&mut receiver).synchronize(reading, Duration::from_micros(5)).unwrap();
            receiver.receive(stamp, Duration::ZERO)
        })
    });
}
