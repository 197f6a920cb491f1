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

#[test]
fn what_cannot_be_done_is_refused_by_name() {
    let refusals = [
        ("delay 20ms slot 1ms 2ms", "`slot`"),
        ("delay 20", "no unit; write \"20ms\""),
        ("delay 20ms 5", "no unit"),
        ("delay", "needs a time"),
        ("reorder 25%", "give a delay"),
        ("loss 150%", "more than 100%"),
        ("loss 1% 100%", "cannot be 100%"),
        ("loss state 60 60 60", "more than 100%"),
        ("rate 1mbit 0 53", "cell size"),
        ("delay 1ms 1ms distribution experimental", "no distribution \"experimental\""),
        ("tc qdisc add dev eth0 root tbf rate 1mbit", "no netem"),
        ("netem", "no options"),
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
        line in "((delay|loss|loss state|loss gemodel|rate|reorder|gap|limit|corrupt|duplicate|ecn)( [0-9]{1,3}(\\.5|0000000000)?(ms|s|%|bit|tbps)?){0,3} ){1,3}"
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
