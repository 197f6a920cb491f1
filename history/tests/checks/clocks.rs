//! The checks of physical and hybrid clocks hold on good clocks, and fail on bad ones.

use tickline_history::clocks::*;
use tickline_history::*;

use crate::script::*;

const MS: u64 = 1_000_000;

fn setup() -> Setup {
    let mut setup = Setup::default();
    setup.arcs = vec![(NodeId(0), NodeId(1)), (NodeId(1), NodeId(0))];
    setup.configured = Theorem { diameter: 1, kappa: 1e-4, tau_ns: 100 * MS, mu_ns: 5 * MS, xi_ns: 2 * MS };
    setup.min_delay_ns = vec![vec![5 * MS; 2]; 2];
    setup.periodic = true;
    setup.end = TrueTime(3000 * MS);
    setup
}

fn exchange(script: &mut Script, at: u64, delay: u64, labels: [Label; 2]) {
    script.now = at;
    let sends = [script.send(0, 1, labels[0]), script.send(1, 0, labels[1])];
    script.now = at + delay;
    script.recv(1, sends[0]);
    script.recv(0, sends[1]);
}

/// Makes two steady clocks, with n1's ahead by `offset`. They exchange messages that take 7 ms in the given periods.
fn synced(offset: u64, periods: impl Iterator<Item = u64>) -> Script {
    let mut script = Script::new(2);
    script.logs[1].header.clock_start = offset;
    for period in periods {
        exchange(&mut script, period * 100 * MS, 7 * MS, [Label::Sync; 2]);
    }
    script
}

/// Resets a clock. `errors` says how far it is ahead of true time before the reset, and after.
fn step(script: &mut Script, node: usize, at: u64, errors: (u64, u64), cause: ResetCause) {
    let log = &mut script.logs[node];
    log.resets.push(Reset {
        events_before: log.events.partition_point(|event| event.at.0 <= at) as u32,
        at: TrueTime(at),
        before: at + errors.0,
        after: at + errors.1,
        cause,
    });
}

fn judge(script: &Script, setup: &Setup) -> Skew {
    let history = script.history();
    clock_skew(&history, &Readings::new(&history), setup)
}

#[test]
fn the_bound_uses_the_tau_and_xi_that_the_run_had() {
    let skew = judge(&synced(2 * MS, (0..30).filter(|period| *period != 9)), &setup());
    let measured = skew.stretches[0].measured;
    assert_eq!((measured.tau_ns, measured.xi_ns, skew.max_skew_ns), (200 * MS, 2 * MS, 2 * MS));
    assert_held(skew.check, 58);
    assert_violated(
        judge(&synced(2 * MS + 30_000, 0..30), &setup()).check,
        "n1's clock was 2.03 ms ahead of n0's",
    );
}

#[test]
fn a_peak_of_one_nanosecond_is_not_missed() {
    let mut script = synced(0, 0..30);
    step(&mut script, 0, 1234 * MS, (0, 9 * MS), ResetCause::Message);
    step(&mut script, 1, 1234 * MS + 1, (0, 9 * MS), ResetCause::Message);
    assert_violated(judge(&script, &setup()).check, "At 1.234000 s, n0's clock was 9.00 ms ahead");
}

#[test]
fn a_clock_never_goes_back_or_moves_unrecorded() {
    let mut script = synced(MS, 0..30);
    step(&mut script, 1, 500 * MS, (MS, 0), ResetCause::Message);
    assert_violated(judge(&script, &setup()).check, "set n1's clock back");
    let mut script = synced(0, 0..30);
    step(&mut script, 1, 500 * MS, (MS, MS), ResetCause::Message);
    assert_violated(judge(&script, &setup()).check, "where its rate should have brought it");
}

#[test]
fn a_jump_is_excused_only_until_the_clocks_should_have_settled_again() {
    let caught_up_at = |at| {
        let mut script = synced(0, 0..30);
        step(&mut script, 0, 1050 * MS, (0, 50 * MS), ResetCause::Jump);
        step(&mut script, 1, at, (0, 49 * MS), ResetCause::Message);
        judge(&script, &setup())
    };
    let skew = caught_up_at(1107 * MS);
    assert_eq!((skew.check.result, skew.stretches.len(), skew.max_skew_ns), (Outcome::Held, 2, 50 * MS));
    assert_eq!(skew.breaches[0].hypothesis, Hypothesis::SteadyClocks);
    assert_violated(caught_up_at(1207 * MS).check, "50.0 ms ahead");
}

#[test]
fn a_cut_splits_the_run_and_does_not_loosen_the_bound() {
    let skew = judge(&synced(0, (0..10).chain(20..30)), &setup());
    let breach = &skew.breaches[0];
    assert_eq!(
        (breach.hypothesis, breach.from_ns.0 / MS, breach.to_ns.0 / MS),
        (Hypothesis::RegularMessages, 900, 2000)
    );
    assert_eq!(
        skew.stretches.iter().map(|stretch| stretch.measured.tau_ns).collect::<Vec<_>>(),
        [100 * MS; 2]
    );
}

#[test]
fn an_overstated_min_delay_or_a_short_run_leaves_the_result_unknown() {
    let mut overstated = setup();
    overstated.min_delay_ns = vec![vec![8 * MS; 2]; 2];
    let check = judge(&synced(0, 0..30), &overstated).check;
    assert_eq!(check.result, Outcome::Unknown);
    assert!(check.note.unwrap().contains("min_delay is 8.00 ms"));
    let mut short = setup();
    short.end = TrueTime(20 * MS);
    assert_eq!(judge(&synced(0, 0..1), &short).check.result, Outcome::Unknown);
}

#[test]
fn unsynchronized_clocks_can_fail_but_never_hold() {
    let mut setup = setup();
    setup.periodic = false;
    assert_violated(judge(&synced(9 * MS, 0..0), &setup).check, "which are off");
    assert_eq!(judge(&synced(0, 0..0), &setup).check.result, Outcome::Unknown);
}

#[test]
fn a_resynchronization_must_reach_everyone_and_close_the_gap() {
    let round = |offset, origins: [u16; 2]| {
        let mut script = synced(offset, 0..0);
        exchange(
            &mut script,
            0,
            7 * MS,
            origins.map(|origin| Label::Resync { round: 0, origin: NodeId(origin) }),
        );
        let history = script.history();
        resynchronization(&history, &Readings::new(&history), &setup()).0
    };
    assert_held(round(MS, [0, 1]), 1);
    assert_violated(round(9 * MS, [0, 1]), "left a skew of 9.00 ms");
    assert_violated(round(MS, [0, 0]), "never brought n1's message to n0");
}

#[test]
fn a_hybrid_timestamp_lies_between_its_own_clock_and_the_fastest() {
    let stamped = |clock| {
        let mut script = synced(5 * MS, 0..0);
        script.now = 10 * MS;
        let event = script.request(0, 0);
        script.edit(event).clock = clock;
        let history = script.history();
        hybrid_bound(&history, &Readings::new(&history))
    };
    assert_held(stamped(10 * MS), 1);
    assert_held(stamped(15 * MS), 1);
    assert_violated(stamped(9 * MS), "behind its own physical clock");
    assert_violated(stamped(16 * MS), "ahead of every other");
}

#[test]
fn a_hybrid_timestamp_is_judged_by_the_clock_on_its_side_of_a_reset_at_the_same_moment() {
    const AT: u64 = 10 * MS;
    let stamped = |cause, errors: (u64, u64), leads: [u64; 2]| {
        let mut script = Script::new(1);
        script.logs[0].header.clock_start = errors.0;
        let request = |script: &mut Script, number: u32| {
            let id = script.request(0, number);
            script.edit(id).at = TrueTime(AT);
            script.edit(id).clock = AT + leads[number as usize];
        };
        request(&mut script, 0);
        step(&mut script, 0, AT, errors, cause);
        request(&mut script, 1);
        let history = script.history();
        hybrid_bound(&history, &Readings::new(&history))
    };
    let blamed = |check, words| assert_violated(check, words)[0].seq;
    let slow = 0;
    let fast = 100 * MS;
    for cause in [ResetCause::Jump, ResetCause::Message] {
        assert_held(stamped(cause, (slow, fast), [slow, fast]), 2);
        assert_eq!(blamed(stamped(cause, (slow, fast), [slow, slow + 1]), "behind its own"), 2);
        assert_eq!(blamed(stamped(cause, (slow, fast), [fast, fast + 1]), "ahead of every other"), 1);
    }
    assert_held(stamped(ResetCause::Jump, (fast, slow), [fast, fast + 1]), 2);
    assert_eq!(blamed(stamped(ResetCause::Jump, (fast, slow), [slow, slow + 1]), "behind its own"), 1);
}

#[test]
fn a_hybrid_counter_may_carry_on_a_receipt() {
    let mut script = Script::new(2);
    let send = script.send(0, 1, Label::Friend);
    let recv = script.recv(1, send);
    script.edit(send).clock = 0xFFFF;
    script.edit(recv).clock = 0x1_0000;
    let history = script.history();
    assert_held(clocks::hybrid_bound(&history, &clocks::Readings::new(&history)), 2);
}

#[test]
fn a_resynchronization_that_is_cut_short_is_unknown() {
    let mut script = Script::new(2);
    let send = script.send(0, 1, Label::Resync { round: 0, origin: NodeId(0) });
    script.recv(1, send);
    let result = |script: &Script| {
        let history = script.history();
        let (check, _) = resynchronization(&history, &Readings::new(&history), &Setup::default());
        check.result
    };
    assert_eq!(result(&script), Outcome::Violated);
    script.logs[1].closing = None;
    assert_eq!(result(&script), Outcome::Unknown);
}

#[test]
fn across_machines_skew_fails_only_beyond_the_error_in_true_time() {
    let result = |offset, error_ns| {
        let history = synced(offset, 0..30).history().with_time_error(error_ns);
        clock_skew(&history, &Readings::new(&history), &setup()).check.result
    };
    assert_eq!(
        [result(3 * MS, 0), result(3 * MS, MS), result(5 * MS, MS)],
        [Outcome::Violated, Outcome::Held, Outcome::Violated]
    );
}
