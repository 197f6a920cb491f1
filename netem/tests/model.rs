//! Seeded statistical tests: the link model against its formulas.

use std::sync::Arc;

use tickline_netem::*;

const MS: u64 = 1_000_000;
const PACKETS: usize = 200_000;
const PACKET: Packet = Packet { bytes: 1000, ecn_capable: false };

fn conditions(line: &str) -> Conditions {
    let mut conditions = Conditions::default();
    tc::apply(line, &mut conditions).unwrap();
    conditions.validate().unwrap();
    conditions
}

fn link(conditions: Conditions) -> Link {
    Link::new(7, 0, vec![Phase { from_ns: 0, conditions }])
}

fn release_ns(fate: Fate) -> Option<u64> {
    match fate {
        Fate::Deliver { at_ns, .. } => Some(at_ns),
        Fate::Drop(_) => None,
    }
}

/// Returns the fates of packets that all arrive at time zero.
fn fates(line: &str) -> Vec<Fate> {
    let mut link = link(conditions(line));
    (0..PACKETS).map(|_| link.admit(0, PACKET).0).collect()
}

fn losses(line: &str) -> Vec<bool> {
    fates(line).iter().map(|fate| *fate == Fate::Drop(DropCause::Loss)).collect()
}

fn share(flags: &[bool]) -> f64 {
    flags.iter().filter(|flag| **flag).count() as f64 / flags.len() as f64
}

fn mean_burst(flags: &[bool]) -> f64 {
    let bursts = flags.chunk_by(|a, b| a == b).filter(|run| run[0]).count();
    share(flags) * flags.len() as f64 / bursts as f64
}

#[track_caller]
fn assert_near(measured: f64, expected: f64, tolerance: f64) {
    assert!((measured - expected).abs() <= tolerance, "measured {measured}, expected {expected}");
}

#[test]
fn each_distribution_has_its_quantiles() {
    // Each pair is a fraction and the standard normal's quantile at that fraction, from tables.
    let points = [
        (0.01, -2.3263),
        (0.1, -1.2816),
        (0.25, -0.6745),
        (0.5, 0.0),
        (0.75, 0.6745),
        (0.9, 1.2816),
        (0.97, 1.8808),
    ];
    for name in ["uniform", "normal", "pareto", "paretonormal"] {
        let line = format!("delay 100ms 10ms distribution {name}");
        let delays: Vec<u64> = fates(&line).into_iter().filter_map(release_ns).collect();
        for (fraction, normal) in points {
            let pareto = (f64::powf(1.0 - fraction, -1.0 / 3.0) - 1.5) * 4.0 / 3.0;
            let jitters = match name {
                "uniform" => 2.0 * fraction - 1.0,
                "normal" => normal,
                "pareto" => pareto,
                _ => 0.25 * normal + 0.75 * pareto,
            };
            let below: Vec<bool> = delays.iter().map(|delay| (*delay as f64) < 1e8 + 1e7 * jitters).collect();
            assert_near(share(&below), fraction, 0.004);
        }
        let min_ns = conditions(&line).least_delay().as_nanos() as u64;
        let max = conditions(&line).most_delay();
        let max_ns = max.as_nanos() as u64;
        assert!(max.as_millis() <= 140);
        assert!(delays.iter().all(|delay| (min_ns..=max_ns).contains(delay)));
    }
}

#[test]
fn a_negative_draw_is_zero() {
    let at_once: Vec<bool> =
        fates("delay 5ms 10ms").into_iter().map(|fate| release_ns(fate) == Some(0)).collect();
    assert_near(share(&at_once), 0.25, 0.004);
}

#[test]
fn each_loss_model_has_its_mean_and_its_bursts() {
    #[track_caller]
    fn check(line: &str, mean: f64, burst: Option<f64>) {
        let lost = losses(line);
        assert_near(share(&lost), mean, 0.007);
        assert_near(conditions(line).loss.mean(), mean, 1e-9);
        if let Some(burst) = burst {
            assert_near(mean_burst(&lost), burst, 0.04 * burst);
        }
    }
    check("loss 10%", 0.1, Some(1.0 / 0.9));
    check("loss 30% 75%", 0.3, Some(1.0 / (0.25 * 0.7)));
    check("loss gemodel 2% 20%", 2.0 / 22.0, Some(5.0));
    check("loss gemodel 5% 20% 60% 1%", (0.05 * 0.6 + 0.2 * 0.01) / 0.25, None);
    check("loss gemodel 10%", 0.1, Some(1.0 / 0.9));
    check("loss state 5% 25%", 0.2 / 1.2, Some(4.0));
    // States 1 to 4 are visited in the ratio 1 : 0.15 : 0.2 : 0.02.
    check("loss state 5% 25% 30% 40% 2%", 0.22 / 1.37, None);
}

#[test]
fn correlated_jitter_keeps_its_spread_and_has_the_stated_correlation() {
    let delays = fates("delay 100ms 10ms 60%").into_iter().filter_map(release_ns);
    let centred: Vec<f64> = delays.map(|delay| delay as f64 / 1e7 - 10.0).collect();
    let variance = centred.iter().map(|x| x * x).sum::<f64>() / PACKETS as f64;
    assert_near(variance, 1.0 / 3.0, 0.006);
    let covariance = centred.windows(2).map(|pair| pair[0] * pair[1]).sum::<f64>() / PACKETS as f64;
    assert_near(covariance / variance, 0.6, 0.01);
}

#[test]
fn reordering_keeps_its_gap_and_its_share() {
    #[track_caller]
    fn check(line: &str, expected: f64, gap: usize) {
        let line = format!("delay 10ms {line}");
        let skipped: Vec<bool> = fates(&line).into_iter().map(|fate| release_ns(fate) == Some(0)).collect();
        assert_near(share(&skipped), expected, 0.005);
        assert_near(conditions(&line).reorder_share(), expected, 1e-9);
        assert!(skipped.windows(gap).all(|window| window.iter().filter(|skip| **skip).count() <= 1));
    }
    check("reorder 25%", 0.25, 1);
    check("reorder 25% 50%", 0.25, 1);
    check("reorder 25% gap 5", 0.125, 5);
}

#[test]
fn jitter_reorders_unless_order_is_kept_or_a_rate_is_set() {
    let in_order = |conditions| {
        let mut link = link(conditions);
        (0..1000).filter_map(|index| release_ns(link.admit(index * MS, PACKET).0)).is_sorted()
    };
    let mut jittery = conditions("delay 20ms 10ms");
    assert!(!in_order(jittery.clone()));
    jittery.keep_order = true;
    assert!(in_order(jittery));
    assert!(in_order(conditions("delay 20ms 10ms rate 100mbit")));
}

#[test]
fn a_copy_draws_its_own_loss_and_delay() {
    let mut link = link(conditions("delay 20ms 10ms duplicate 30% loss 50%"));
    let mut duplicated = 0;
    let mut both_delivered = 0;
    let mut delivered_together = 0;
    for _ in 0..PACKETS {
        let (original, Some(copy)) = link.admit(0, PACKET) else { continue };
        duplicated += 1;
        if let Some(original_ns) = release_ns(original)
            && let Some(copy_ns) = release_ns(copy)
        {
            both_delivered += 1;
            delivered_together += u32::from(original_ns == copy_ns);
        }
    }
    assert_near(f64::from(duplicated) / PACKETS as f64, 0.3, 0.004);
    assert_near(f64::from(both_delivered) / f64::from(duplicated), 0.25, 0.007);
    assert!(delivered_together < 2);
}

#[test]
fn corruption_picks_any_bit_of_the_packet() {
    let mut bits = Vec::new();
    for fate in fates("corrupt 20%") {
        if let Fate::Deliver { flip_bit: Some(bit), .. } = fate {
            bits.push(bit);
        }
    }
    assert_near(bits.len() as f64 / PACKETS as f64, 0.2, 0.004);
    assert_eq!((bits.iter().min(), bits.iter().max()), (Some(&0), Some(&7999)));
}

#[test]
fn ecn_marks_only_packets_that_can_carry_the_mark() {
    let mut link = link(conditions("loss 100% ecn"));
    assert!(matches!(
        link.admit(0, Packet { ecn_capable: true, ..PACKET }).0,
        Fate::Deliver { mark: true, .. }
    ));
    assert_eq!(link.admit(0, PACKET).0, Fate::Drop(DropCause::Loss));
}

#[test]
fn the_mtu_counts_the_ip_and_udp_headers() {
    let mut narrow = Conditions::default();
    narrow.mtu = 1028;
    let mut link = link(narrow);
    assert!(release_ns(link.admit(0, PACKET).0).is_some());
    assert_eq!(link.admit(0, Packet { bytes: 1001, ..PACKET }).0, Fate::Drop(DropCause::TooBig));
}

#[test]
fn only_the_queue_behind_a_rate_overflows() {
    let limited = fates("delay 100ms rate 8mbit limit 3");
    assert_eq!(
        limited.into_iter().filter_map(release_ns).collect::<Vec<_>>(),
        [101 * MS, 102 * MS, 103 * MS]
    );
    assert_eq!(fates("delay 100ms limit 3").into_iter().filter_map(release_ns).count(), PACKETS);
    // A packet takes 2.67 ns here, so rounding each one would be an error of a quarter.
    assert_eq!(fates("rate 3tbit limit 1000000").into_iter().filter_map(release_ns).max(), Some(533_333));
}

/// Returns the millisecond at which each packet is delivered, given the one at which it is sent.
fn delivered_ms(line: &str, sent_ms: &[u64]) -> Vec<Option<u64>> {
    let mut link = link(conditions(line));
    sent_ms.iter().map(|ms| Some(release_ns(link.admit(ms * MS, PACKET).0)? / MS)).collect()
}

#[test]
fn a_reordered_packet_passes_the_queue_and_the_rate_still_holds() {
    // A packet takes 8 ms to send, which is longer than the delay that every third one skips.
    let delivered = delivered_ms("delay 1ms reorder 100% gap 3 rate 1mbit limit 6", &[0; 9]);
    assert_eq!(delivered[..6], [9, 17, 0, 33, 41, 0].map(Some));
    assert_eq!(delivered[6..], [None; 3]);
}

#[test]
fn a_packet_takes_up_whole_cells() {
    // 1,010 bytes fill 22 cells, which are 1,166 bytes with their overhead.
    assert_eq!(delivered_ms("rate 8kbit 10 48 5", &[0]), [Some(1166)]);
}

#[test]
fn packets_leave_together_when_their_slot_comes() {
    assert_eq!(delivered_ms("slot 10ms", &[0, 3, 10, 11, 20, 95]), [10, 10, 10, 21, 21, 105].map(Some));
    assert_eq!(delivered_ms("delay 50ms slot 10ms", &[0, 9, 12]), [60, 60, 72].map(Some));
    assert_eq!(delivered_ms("rate 2mbit slot 10ms", &[0; 5]), [14, 14, 14, 26, 26].map(Some));
    assert_eq!(delivered_ms("delay 1ms reorder 100% gap 2 slot 10ms", &[0, 1, 2]), [11, 1, 11].map(Some));
}

#[test]
fn a_full_slot_leaves_packets_for_the_next_and_their_queue_overflows() {
    assert_eq!(delivered_ms("slot 10ms packets 2", &[0; 5]), [10, 10, 20, 20, 30].map(Some));
    assert_eq!(delivered_ms("slot 10ms bytes 2001", &[0; 4]), [10, 10, 10, 20].map(Some));
    assert_eq!(delivered_ms("slot 10ms packets 9 bytes 1", &[0; 2]), [10, 20].map(Some));
    let delivered = delivered_ms("delay 90ms slot 10ms packets 1 limit 2", &[0, 0, 0, 10]);
    assert_eq!(delivered, [Some(100), Some(110), None, Some(120)]);
    assert_eq!(delivered_ms("slot 10ms limit 2", &[0; 3]), [Some(10); 3]);
    assert!(conditions("slot 1ms bytes 1").has_limited_capacity());
    assert!(!conditions("slot 1ms").has_limited_capacity());
}

#[test]
fn the_bounds_and_the_moments_of_the_delay_hold_under_slots() {
    for line in [
        "slot 10ms 30ms",
        "delay 20ms 15ms slot 1ms 8ms",
        "delay 20ms 4ms distribution normal slot distribution pareto 10ms 5ms",
        "delay 20ms reorder 20% slot distribution normal 3ms 5ms",
    ] {
        let asked = conditions(line);
        let delays_ns = |spacing_ns: u64| -> Vec<u64> {
            let mut link = link(asked.clone());
            let sent_ns = (0..PACKETS as u64).map(|number| number * spacing_ns);
            sent_ns.map(|now_ns| release_ns(link.admit(now_ns, PACKET).0).unwrap() - now_ns).collect()
        };
        let bounds = asked.least_delay().as_nanos() as u64..=asked.most_delay().as_nanos() as u64;
        let alone = delays_ns(1000 * MS);
        for delays in [&delays_ns(MS / 10), &delays_ns(7 * MS), &alone] {
            assert!(delays.iter().all(|delay| bounds.contains(delay)), "{line}");
        }
        let mean = alone.iter().sum::<u64>() as f64 / PACKETS as f64;
        let variance = alone.iter().map(|delay| (*delay as f64 - mean).powi(2)).sum::<f64>() / PACKETS as f64;
        let (asked_mean, asked_deviation) = asked.delay_moments();
        assert_near(mean, asked_mean.as_nanos() as f64, 0.01 * mean);
        assert_near(variance.sqrt(), asked_deviation.as_nanos() as f64, 0.02 * variance.sqrt());
    }
}

#[test]
fn slots_change_no_other_draw() {
    assert_eq!(losses("loss 10% 30% slot 1ms 5ms"), losses("loss 10% 30%"));
}

#[test]
fn a_trace_shares_out_its_bytes_and_saves_none() {
    let mut traced = Conditions::default();
    traced.trace = Some(Arc::new("2\n2\n\n 5 \r\n10\n".parse().unwrap()));
    let mut link = link(traced);
    let mut leave = |at| release_ns(link.admit(at, PACKET).0).unwrap() / MS;
    assert_eq!([0; 7].map(&mut leave), [2, 2, 2, 5, 10, 10, 12]);
    assert_eq!([13 * MS, 20 * MS, 20 * MS + 1].map(leave), [15, 20, 22]);
}

#[test]
fn a_bad_trace_is_refused_by_line() {
    for (text, words) in [
        ("1\nx\n", "line 2 is \"x\""),
        ("5\n\n4\n", "line 3 goes back"),
        ("0\n", "above zero"),
        ("", "above zero"),
    ] {
        assert!(text.parse::<Trace>().unwrap_err().to_string().contains(words), "{text}");
    }
}

#[test]
fn the_nth_packet_has_one_fate_whenever_it_comes_and_whatever_came_of_others() {
    let bad = conditions("delay 20ms 5ms 30% loss gemodel 5% 30% reorder 10% corrupt 5%");
    let mut cut = bad.clone();
    cut.cut = true;
    let run = |seed, index, spacing_ns: u64, phases: &[(u64, &Conditions)]| {
        let phases =
            phases.iter().map(|&(from_ns, conditions)| Phase { from_ns, conditions: conditions.clone() });
        let mut link = Link::new(seed, index, phases.collect());
        let mut delays_ns = Vec::new();
        for number in 0..2000 {
            let now_ns = number * spacing_ns;
            let (fate, _) = link.admit(now_ns, PACKET);
            delays_ns.push(release_ns(fate).map(|at_ns| at_ns - now_ns));
        }
        delays_ns
    };
    let first = run(7, 3, MS, &[(0, &bad)]);
    assert_eq!(run(7, 3, 17, &[(0, &bad)]), first);
    assert_ne!(run(8, 3, MS, &[(0, &bad)]), first);
    assert_ne!(run(7, 4, MS, &[(0, &bad)]), first);
    let partitioned = run(7, 3, MS, &[(0, &bad), (500 * MS, &cut), (900 * MS, &bad)]);
    assert!(partitioned[500..900].iter().all(Option::is_none));
    assert_eq!((&partitioned[..500], &partitioned[900..]), (&first[..500], &first[900..]));
}

#[test]
fn a_seed_means_the_same_in_every_version() {
    let is_lost = losses("loss 10%");
    let first_lost: Vec<usize> = (0..PACKETS).filter(|number| is_lost[*number]).take(6).collect();
    assert_eq!(first_lost, [9, 22, 24, 59, 60, 72]);
}
