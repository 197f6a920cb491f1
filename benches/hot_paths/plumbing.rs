//! Benchmarks of the code that every message, packet and event passes through.

use std::hint::black_box;

use bytes::BytesMut;
use criterion::{BatchSize, Criterion, Throughput};
use tickline_history::{Digester, Kind, NodeLog, OperationId, TrueTime, Writer};
use tickline_netem::{Conditions, Link, Packet, Phase, tc};
use tickline_node::wire::{Body, Envelope, Frame};
use tickline_proto::kv::{Command, Padding};
use tickline_proto::{Call, Timestamp};

pub(crate) fn wire_codec(criterion: &mut Criterion) {
    let commands: Vec<_> = (0..256)
        .map(|key| Command { call: Call::Write { key, value: key << 20 }, payload: Padding(64) })
        .collect();
    let mut group = criterion.benchmark_group("wire");
    group.throughput(Throughput::Elements(commands.len() as u64));
    let envelope = Envelope { sent: 9, stamp: Timestamp(1 << 30), body: Body::Workload(commands) };
    let mut space = BytesMut::new();
    let mut encode = || {
        let mut stream = BytesMut::new();
        Frame { number: 1, ack: 1, payload: black_box(&envelope).encode(&mut space).unwrap() }
            .encode(&mut stream);
        stream
    };
    group.bench_function("encode", |bencher| bencher.iter(&mut encode));
    group.bench_function("decode", |bencher| {
        let decode = |stream: &mut BytesMut| {
            postcard::from_bytes::<Envelope<Vec<Command>>>(&Frame::decode(stream).unwrap().unwrap().payload)
                .unwrap()
        };
        bencher.iter_batched_ref(&mut encode, decode, BatchSize::NumIterations(16))
    });
}

pub(crate) fn link_model(criterion: &mut Criterion) {
    let everything = "delay 20ms 5ms distribution normal loss gemodel 1% 20% reorder 5% duplicate 1% corrupt 1% rate 10gbit";
    for (name, line) in [("link/delay", "delay 20ms"), ("link/everything", everything)] {
        let mut conditions = Conditions::default();
        tc::apply(line, &mut conditions).unwrap();
        let mut link = Link::new(1, 0, vec![Phase { from_ns: 0, conditions }]);
        let mut now_ns = 0;
        criterion.bench_function(name, |bencher| {
            bencher.iter(|| {
                now_ns += 2000;
                link.admit(now_ns, Packet { bytes: 1200, ecn_capable: true })
            })
        });
    }
}

pub(crate) fn recorder(criterion: &mut Criterion) {
    let node = tickline_history::NodeId(0);
    let apply = |count: u64| Kind::Apply {
        command: OperationId { node, number: count as u32 },
        state: count.wrapping_mul(0x9E37_79B9_7F4A_7C15),
    };
    // A real file would measure the disk, and fill it.
    let mut writer = Writer::create("/dev/null".as_ref(), NodeLog::new(node, 1).header).unwrap();
    let mut digester = Digester::default();
    let mut count = 0;
    criterion.bench_function("recorder/full", |bencher| {
        bencher.iter(|| {
            count += 1;
            writer.event(TrueTime(count), count, black_box(&apply(count))).unwrap()
        })
    });
    criterion.bench_function("recorder/digest", |bencher| {
        bencher.iter(|| {
            count += 1;
            black_box(&mut digester).event(TrueTime(count), count, black_box(&apply(count)))
        })
    });
}
