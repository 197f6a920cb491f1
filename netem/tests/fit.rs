//! Fitting pings that crossed two known links gives those links back.

use std::fmt::Write;

use tickline_netem::fit::{Pings, Profile};
use tickline_netem::{Conditions, Distribution, Fate, Link, Loss, Packet, Phase, tc};

const INTERVAL_NS: u64 = 200_000_000;

fn conditions(line: &str) -> Conditions {
    let mut conditions = Conditions::default();
    tc::apply(line, &mut conditions).unwrap();
    conditions
}

/// Returns the round trips of each ping's replies, in milliseconds.
fn round_trips(conditions: &Conditions, seed: u64, count: u64) -> Vec<Vec<f64>> {
    let link = |index| Link::new(seed, index, vec![Phase { from_ns: 0, conditions: conditions.clone() }]);
    let cross = |link: &mut Link, now_ns| -> Vec<u64> {
        let (fate, copy) = link.admit(now_ns, Packet { bytes: 56, ecn_capable: false });
        let arrival = |fate| if let Fate::Deliver { at_ns, .. } = fate { Some(at_ns) } else { None };
        [fate].into_iter().chain(copy).filter_map(arrival).collect()
    };
    let mut out = link(0);
    let mut back = link(1);
    let mut ping = |sent_ns| {
        let replies = cross(&mut out, sent_ns).into_iter().flat_map(|at_ns| cross(&mut back, at_ns));
        replies.map(|at_ns| (at_ns - sent_ns) as f64 / 1e6).collect()
    };
    (0..count).map(|index| ping(index * INTERVAL_NS)).collect()
}

fn iputils(pings: &[Vec<f64>]) -> String {
    let mut text = String::from("PING 192.0.2.1 (192.0.2.1) 56(84) bytes of data.\n");
    for (index, replies) in pings.iter().enumerate() {
        for (copy, ms) in replies.iter().enumerate() {
            let decimals = [1.0, 10.0, 100.0].iter().filter(|limit| ms < limit).count();
            let sequence = (index + 1) as u16;
            let mark = if copy > 0 { " (DUP!)" } else { "" };
            writeln!(
                text,
                "64 bytes from 192.0.2.1: icmp_seq={sequence} ttl=57 time={ms:.decimals$} ms{mark}"
            )
            .unwrap();
        }
    }
    let received = pings.iter().filter(|replies| !replies.is_empty()).count();
    text + &format!("{} packets transmitted, {received} received, 0% packet loss\n", pings.len())
}

fn windows(pings: &[Vec<f64>]) -> String {
    let line = |replies: &Vec<f64>| match replies.first() {
        Some(ms) if *ms < 1.0 => "Reply from 192.0.2.1: bytes=32 time<1ms TTL=57\n".into(),
        Some(ms) => format!("Reply from 192.0.2.1: bytes=32 time={ms:.0}ms TTL=57\n"),
        None => "Request timed out.\n".into(),
    };
    format!("Pinging 192.0.2.1 with 32 bytes of data:\n{}", pings.iter().map(line).collect::<String>())
}

fn fit(text: &str) -> Profile {
    Profile::fit(&Pings::read(text).unwrap()).unwrap()
}

fn burst_length(loss: Loss) -> f64 {
    if let Loss::GilbertElliott { r, .. } = loss { 1.0 / r.fraction() } else { 1.0 / (1.0 - loss.mean()) }
}

/// Checks the delay to 5%, and the jitter, the loss, the burst length and the duplicates to 25%.
fn check(line: &str, count: u64, print: fn(&[Vec<f64>]) -> String) {
    let real = conditions(line);
    let figures = |of: &Conditions| {
        [
            of.delay.as_secs_f64(),
            of.jitter.as_secs_f64(),
            of.loss.mean(),
            burst_length(of.loss),
            of.duplicate.fraction(),
        ]
    };
    let has_tail = |shape| [Distribution::Pareto, Distribution::ParetoNormal].contains(&shape);
    for seed in 1..=std::env::var("TICKLINE_SEEDS").map_or(10, |count| count.parse().unwrap()) {
        let profile = fit(&print(&round_trips(&real, seed, count)));
        let fitted = profile.conditions();
        let pairs = figures(&real).into_iter().zip(figures(fitted));
        for ((real, fitted), tolerance) in pairs.zip([0.05, 0.25, 0.25, 0.25, 0.25]) {
            assert!((fitted - real).abs() <= real * tolerance, "{line}, seed {seed}:\n{profile}");
        }
        // The two shapes with a long tail are nearly the same.
        let both_have_tails = has_tail(real.distribution) && has_tail(fitted.distribution);
        assert!(
            fitted.distribution == real.distribution || both_have_tails,
            "{line}, seed {seed}:\n{profile}"
        );
        assert!(profile.warnings().iter().all(|warning| warning.contains("in a row")), "{line}:\n{profile}");
    }
}

#[test]
fn every_distribution_comes_back() {
    for shape in ["uniform", "normal", "pareto", "paretonormal"] {
        check(&format!("delay 20ms 4ms distribution {shape}"), 1000, iputils);
        check(&format!("delay 300us 50us distribution {shape}"), 1000, iputils);
    }
}

#[test]
fn clipped_delays_come_back() {
    for shape in ["uniform", "normal", "pareto", "paretonormal"] {
        check(&format!("delay 10ms 15ms distribution {shape}"), 20_000, iputils);
    }
}

#[test]
fn whole_milliseconds_are_not_taken_for_jitter() {
    check("delay 20200us", 100, windows);
    check("delay 80ms 800us distribution normal", 3000, iputils);
    check("delay 15ms 3ms loss 5%", 3000, windows);
}

#[test]
fn independent_loss_comes_back() {
    check("delay 20ms loss 1%", 10_000, iputils);
    check("delay 20ms loss 40%", 2000, iputils);
}

#[test]
fn bursts_come_back_and_so_does_a_run_that_wraps_around() {
    check("delay 20ms loss gemodel 2% 25%", 10_000, iputils);
    check("delay 20ms loss gemodel 10% 15%", 10_000, windows);
    check("delay 20ms loss gemodel 0.2% 10%", 140_000, iputils);
}

#[test]
fn duplicates_come_back() {
    check("delay 20ms duplicate 3%", 5000, iputils);
}

#[test]
fn what_the_model_cannot_reproduce_gets_a_warning() {
    let steady = round_trips(&conditions("delay 20ms 2ms"), 1, 1000);
    let changed = |change: fn(usize, f64) -> Option<f64>| {
        let pings = steady.iter().enumerate().map(|(index, ms)| Vec::from_iter(change(index, ms[0])));
        fit(&iputils(&pings.collect::<Vec<_>>()))
    };
    let warns = |profile: &Profile, words: &str| {
        assert!(profile.warnings().iter().any(|warning| warning.contains(words)), "{profile}");
        assert!(profile.to_string().contains("# The fit is poor"));
    };
    assert!(changed(|_, ms| Some(ms)).to_string().contains("# The fit is good"));
    warns(&changed(|index, ms| Some(ms + (index % 2 * 50) as f64)), "No distribution has the shape");
    warns(&changed(|index, ms| Some(ms + (index / 50) as f64)), "slow and fast periods");
    warns(&changed(|index, ms| (index % 20 != 0 && index / 100 != 5).then_some(ms)), "101 pings in a row");
    warns(&fit(&(iputils(&steady) + &iputils(&steady).replace(".2.1", ".2.9"))), "2 addresses");

    let spiky = changed(|index, ms| Some(if index % 100 == 0 { 2000.0 } else { ms }));
    warns(&spiky, "10 pings took far longer");
    assert!((19_500..20_500).contains(&spiky.conditions().delay.as_micros()), "{spiky}");
    assert!((1500..2500).contains(&spiky.conditions().jitter.as_micros()), "{spiky}");
}

#[test]
fn times_under_a_millisecond_give_a_delay_and_no_jitter() {
    let profile = fit(&windows(&vec![vec![0.3]; 50])).to_string();
    assert!(profile.contains("delay = \"250us\"\nloss = \"0%\"\n"), "{profile}");
    assert!(profile.contains("Any detail under 1.000 ms"), "{profile}");
}

proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config::with_cases(40))]

    #[test]
    fn any_times_give_a_valid_profile(times in proptest::collection::vec("0|[0-9]{1,4}(\\.[0-9]{1,9})?", 10..40)) {
        let text: String = times.iter().map(|ms| format!("Reply from ::1: time={ms}ms\n")).collect();
        let profile = fit(&text).to_string();
        assert!(!profile.contains("NaN") && !profile.contains("inf"), "{profile}");
    }
}
