//! Lines of `tc` as people write them.

use std::time::Duration;

use proptest::prelude::*;
use tickline_netem::units::Share;
use tickline_netem::*;

fn read(line: &str) -> Result<(Conditions, Vec<&'static str>), String> {
    let mut conditions = Conditions::default();
    let remarks = tc::apply(line, &mut conditions).map_err(|error| error.to_string())?;
    conditions.validate().map_err(|(_, error)| error.to_string())?;
    Ok((conditions, remarks))
}

#[track_caller]
fn check(line: &str, remarks: usize, expect: impl FnOnce(&mut Conditions)) {
    let mut expected = Conditions::default();
    expect(&mut expected);
    let (conditions, given_remarks) = read(line).unwrap();
    assert_eq!((conditions, given_remarks.len()), (expected, remarks));
}

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn percent(number: &str) -> Share {
    format!("{number}%").parse().unwrap()
}

#[test]
fn whole_commands_and_bare_options_are_read() {
    check("tc qdisc add dev eth0 parent 1:4 handle 40: netem delay 1000ms 0ms", 0, |c| c.delay = ms(1000));
    check("sudo tc qdisc change dev eno2 root netem delay 50ms 1ms", 0, |c| {
        c.delay = ms(50);
        c.jitter = ms(1);
    });
    check("tc qdisc add dev netem root netem delay 1ms", 0, |c| c.delay = ms(1));
    check("netem delay 40ms limit 100000", 1, |c| {
        c.delay = ms(40);
        c.queue = 100_000;
    });
    check("delay 5ms reorder 25% 50%", 1, |c| {
        c.delay = ms(5);
        c.reorder = percent("25");
        c.reorder_correlation = percent("50");
    });
    check("delay 10000ms 10ms 20.00 distribution normal", 1, |c| {
        c.delay = ms(10_000);
        c.jitter = ms(10);
        c.delay_correlation = percent("20");
        c.distribution = Distribution::Normal;
    });
    check("delay 250ms rate 40kbit loss 50.00%", 0, |c| {
        c.delay = ms(250);
        c.rate = Some(40_000);
        c.loss = Loss::Independent(percent("50"));
    });
    check("loss 30% 75%", 1, |c| {
        c.loss = Loss::Independent(percent("30"));
        c.loss_correlation = percent("75");
    });
}

#[test]
fn units_and_aliases_mean_what_they_do_in_tc() {
    check("LATENCY 2MSEC \\\n drop random 0.1", 0, |c| {
        c.delay = ms(2);
        c.loss = Loss::Independent(percent("0.1"));
    });
    check("rate 10mbps 20", 1, |c| {
        c.rate = Some(80_000_000);
        c.overhead = 20;
    });
    check("gap 5 delay 1ms reorder 100", 0, |c| {
        c.gap = 5;
        c.delay = ms(1);
        c.reorder = Share::ALL;
    });
}

/// Asserts that a line gives the same conditions as a plainer one.
#[track_caller]
fn assert_same(line: &str, plain: &str) {
    assert_eq!(read(line).unwrap().0, read(plain).unwrap().0, "{line}");
}

#[test]
fn what_tc_prints_is_read() {
    assert_same(
        "qdisc netem 8001: root refcnt 2 limit 50 delay 30ms  4ms loss 2%",
        "limit 50 delay 30ms 4ms loss 2",
    );
    assert_same(
        "qdisc netem 10: dev rate parent 1:1 limit 1000 delay 5.0ms seed 18446744073709551615",
        "delay 5ms",
    );
    assert_same("loss gemodel p 2% r 30% 1-h 90% 1-k 1%", "loss gemodel 2 30 90 1");
    assert_same("loss state p13 1% p31 2% p32 3% p23 4% p14 5% ecn ", "loss state 1 2 3 4 5 ecn");
    assert_same("rate 2Mbit packetoverhead 8 cellsize 48 celloverhead 5", "rate 2mbit 8 48 5");
    assert_same("rate 2Mbit cellsize 48", "rate 2mbit 0 48");
    assert_same("slot distribution 10ms 2ms packets 4", "slot distribution normal 10ms 2ms packets 4");
    let session = "$ tc -s qdisc show
qdisc fq_codel 0: dev eth1 root refcnt 2 limit 10240p flows 1024 target 5ms ecn
 Sent 0 bytes 0 pkt (dropped 0, overlimits 0 requeues 0)
qdisc netem 8002: dev eth0 root refcnt 2 limit 1000 delay 7ms reorder 5% gap 3
 Sent 42 bytes 1 pkt (dropped 0, overlimits 0 requeues 0)
 backlog 0b 0p requeues 0
qdisc noqueue 0: dev lo root refcnt 2";
    assert_same(session, "delay 7ms reorder 5% gap 3");
}

#[test]
fn every_spelling_that_tc_takes_is_read() {
    assert_same(
        "del 9ms 2ms dist pareto dup 1 cor 2 lo 3",
        "delay 9ms 2ms distribution pareto duplicate 1 corrupt 2 loss 3",
    );
    assert_same("d 9ms l 5 r 10 g 0x10", "delay 9ms limit 5 reorder 10 gap 16");
    assert_same("delay +1e2ms reorder 5 gap 010", "delay 100ms reorder 5 gap 8");
    assert_same("delay 1ms reorder 5 gap 0", "delay 1ms reorder 5");
    assert_same("loss 2.5e-05% rate 1e6", "loss 0.000025% rate 1mbit");
    assert_same("limit 2k", "limit 2048");
    assert_same("rate 1mibit -14", "rate 1048576bit");
    assert_same("host:~ # tc qdisc add dev eth0 root netem delay 1ms # slow\nloss 1%", "delay 1ms loss 1%");
    check("rate 1mbit 4 48 5", 0, |c| {
        c.rate = Some(1_000_000);
        c.overhead = 4;
        c.cell_size = 48;
        c.cell_overhead = 5;
    });
    check("slot 10ms 20ms p 32 b 64k", 0, |c| {
        c.slot = ms(15);
        c.slot_jitter = ms(5);
        c.slot_packets = 32;
        c.slot_bytes = 65_536;
    });
    check("slot distribution pareto 8ms 2ms", 0, |c| {
        c.slot = ms(8);
        c.slot_jitter = ms(2);
        c.slot_distribution = Distribution::Pareto;
    });
}

#[test]
fn a_rate_of_zero_removes_the_limit() {
    let (mut conditions, _) = read("rate 1mbit").unwrap();
    tc::apply("rate 0", &mut conditions).unwrap();
    assert_eq!(conditions, Conditions::default());
}

#[test]
fn what_does_nothing_or_is_not_read_gets_a_remark() {
    let cases = [
        ("delay 10ms gap 5", "`gap` does nothing"),
        ("delay 10ms distribution normal", "`distribution` does nothing"),
        ("loss 0 ecn", "`ecn` does nothing"),
        ("delay 10ms 0ms 25%", "correlation of a `delay` does nothing"),
        ("loss 1 drop 2", "only the last `loss`"),
        ("tc qdisc add dev eth0 root netem", "changes nothing"),
        ("tc qdisc del dev eth0 root netem delay 1ms", "deletes"),
        ("slot 0 packets 3", "turns slots off"),
        ("rate 0", "no limit"),
        ("rate 1mbit -14", "negative overhead"),
        ("seed 5", "`seed`"),
        ("slot distribution 1ms 1ms", "normal"),
        ("qdisc netem 1: root limit 1000 delay 9ms  1ms", "does not print the distribution"),
        ("qdisc tbf 1: root rate 1Mbit\nqdisc netem 2: parent 1:1 limit 1000", "only the netem qdisc"),
    ];
    for (line, words) in cases {
        let (_, remarks) = read(line).unwrap();
        assert!(remarks.iter().any(|remark| remark.contains(words)), "{line}: {remarks:?}");
    }
    let (mut earlier, _) = read("delay 9ms 1ms loss 1% reorder 1%").unwrap();
    assert_eq!(tc::apply("gap 5 distribution normal ecn", &mut earlier), Ok(Vec::new()));
}

#[test]
fn what_cannot_be_done_is_refused_by_name() {
    let refusals = [
        ("delay 20ms jitter 1ms", "`jitter`: netem has no such option"),
        ("slot 2ms 1ms", "shorter time first"),
        ("slot 1ms packets", "a number after `packets`"),
        ("slot distribution normal 1ms", "needs a time"),
        ("loss gemodel p 1% r", "a number after `r`"),
        ("limit 8g", "too large"),
        ("delay 1e999ms", "not a time"),
        ("[{\"kind\":\"netem\"}]", "without -j"),
        ("qdisc noqueue 0: dev lo root refcnt 2", "no netem"),
        ("qdisc netem 1: dev a root limit 9\nqdisc netem 2: dev b root limit 9", "more than one"),
        ("delay 20", "no unit; write \"20ms\""),
        ("delay 20ms 5", "no unit"),
        ("delay", "needs a time"),
        ("reorder 25%", "give a delay"),
        ("loss 150%", "more than 100%"),
        ("loss 1% 100%", "cannot be 100%"),
        ("loss state 60 60 60", "more than 100%"),
        ("rate 10%", "a device's speed"),
        ("delay 1ms 1ms distribution experimental", "no distribution \"experimental\""),
        ("tc qdisc add dev eth0 root tbf rate 1mbit", "no netem"),
        (" ", "no options"),
        ("tc qdisc add dev a root netem delay 9ms\ntc qdisc add dev b root netem loss 1%", "more than one"),
        ("tc qdisc add dev a root tbf rate 1mbit; tc qdisc add dev a netem loss 1%", "`rate` comes before"),
        ("delay 9ms netem loss 1%", "`delay` comes before"),
    ];
    for (line, words) in refusals {
        let error = read(line).unwrap_err();
        assert!(error.contains(words), "{line}: {error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_line_that_is_accepted_makes_a_link_that_is_never_early(
        line in "((delay|loss|loss state|loss gemodel|rate|reorder|gap|limit|corrupt|duplicate|ecn|slot|slot distribution pareto|slot 1ms packets)( [0-9]{1,3}(\\.5|0000000000)?(ms|s|%|bit|tbps)?){0,3} ){1,3}"
    ) {
        if let Ok((conditions, _)) = read(&line) {
            let min_delay_ns = conditions.least_delay().as_nanos() as u64;
            let mut link = Link::new(1, 0, vec![Phase { from_ns: 0, conditions }]);
            for now_ns in 0..50 {
                if let (Fate::Deliver { at_ns, .. }, _) = link.admit(now_ns, Packet { bytes: 1200, ecn_capable: true }) {
                    prop_assert!(at_ns >= now_ns + min_delay_ns);
                }
            }
        }
    }
}
