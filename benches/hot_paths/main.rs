//! The hot paths, one at a time and with no I/O but the recorder's. `tickline bench` measures them together.

mod algorithms;
mod checkers;
mod plumbing;

criterion::criterion_group!(
    all,
    algorithms::clocks,
    algorithms::ordering,
    algorithms::mutex_handover,
    algorithms::sync_message,
    plumbing::wire_codec,
    plumbing::link_model,
    plumbing::recorder,
    checkers::checkers,
    checkers::corpus,
);
criterion::criterion_main!(all);
