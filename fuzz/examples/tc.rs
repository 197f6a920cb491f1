//! Fuzzes the parsers of `tc` lines and traces. Accepted conditions must make a link that never delivers a packet
//! before its minimum delay.
//!
//! The input is a `tc` line, optionally followed by `|` and a trace.
#![no_main]

use tickline_netem::{Conditions, Fate, Link, Packet, Phase, tc};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (line, trace) = text.split_once('|').unwrap_or((text, ""));
    let mut conditions = Conditions::default();
    conditions.trace = trace.parse().ok().map(std::sync::Arc::new);
    if tc::apply(line, &mut conditions).is_err() || conditions.validate().is_err() {
        return;
    }
    assert!((0.0..=1.0).contains(&conditions.loss.mean()));
    assert!((0.0..=1.0).contains(&conditions.reorder_share()));
    let min_delay_ns = conditions.least_delay().as_nanos() as u64;
    let mut link = Link::new(1, 0, vec![Phase { from_ns: 0, conditions }]);
    for now_ns in (0..46).map(|power| 1 << power) {
        let (fate, copy) = link.admit(now_ns, Packet { bytes: 1200, ecn_capable: true });
        for fate in [Some(fate), copy] {
            if let Some(Fate::Deliver { at_ns, .. }) = fate {
                assert!(at_ns >= now_ns + min_delay_ns);
            }
        }
    }
});
