//! The checks of replicated commands hold when the replicas agree, and fail when they do not.

use tickline_history::check::{Ending, agreement, progress, strong_clock_condition};
use tickline_history::*;

use crate::script::*;

/// Each node issues one command and tells the other; then each applies its list of (issuer, resulting state).
fn replicas(applied: [&[(u16, u64)]; 2]) -> History {
    let mut script = Script::new(2);
    for node in 0..2 {
        script.add(node, Kind::Invoke { number: 0, call: Call::Read { key: 0 }, cause: CLIENT });
    }
    script.tell(0, 1);
    script.tell(1, 0);
    for (node, commands) in (0..).zip(applied) {
        for &(issuer, state) in commands {
            script.add(node, Kind::Apply { command: operation(issuer, 0), state });
        }
        script.add(node, Kind::Complete { number: 0, reply: Reply::Value(0) });
    }
    script.history()
}

const GOOD: &[(u16, u64)] = &[(0, 10), (1, 11)];

#[test]
fn equal_replicas_agree_and_each_command_counts_once() {
    let history = replicas([GOOD, GOOD]);
    assert_held(agreement(&history, Ending::Quiet), 2);
    assert_held(progress(&history, Ending::Quiet), 2);
    assert_eq!(measure::operations(&history).len(), 2);
}

#[test]
fn order_state_and_origin_are_all_compared() {
    let judge = |applied| agreement(&replicas(applied), Ending::Quiet);
    assert_violated(judge([GOOD, &[(1, 10), (0, 11)]]), "As command number 1, n0 applied n0#0");
    assert_violated(judge([GOOD, &[(0, 10), (1, 12)]]), "different states");
    assert_violated(judge([&[(0, 10), (0, 10)]; 2]), "applied before");
    assert_violated(judge([&[(7, 10)]; 2]), "never issued");
}

#[test]
fn a_command_cannot_be_applied_by_a_node_that_has_not_heard_of_it() {
    let judge = |is_told| {
        let mut script = Script::new(2);
        script.add(0, Kind::Invoke { number: 0, call: Call::Read { key: 0 }, cause: CLIENT });
        script.add(0, Kind::Apply { command: operation(0, 0), state: 1 });
        if is_told {
            script.tell(0, 1);
        }
        script.add(1, Kind::Apply { command: operation(0, 0), state: 1 });
        agreement(&script.history(), Ending::Quiet)
    };
    assert_held(judge(true), 1);
    assert_violated(judge(false), "n1 applied it (event n1:1");
}

#[test]
fn a_replica_may_lag_only_in_a_run_that_was_cut_off() {
    let history = replicas([GOOD, &GOOD[..1]]);
    assert_violated(agreement(&history, Ending::Quiet), "n1 never applied command n1#0");
    assert_violated(progress(&history, Ending::Quiet), "not applied by every replica");
    assert_held(agreement(&history, Ending::Aborted), 2);
}

#[test]
fn a_command_that_every_replica_dropped_is_a_lack_of_progress() {
    assert_violated(progress(&replicas([&GOOD[..1]; 2]), Ending::Quiet), "Command n1#0");
}

#[test]
fn a_request_after_a_phone_call_needs_the_later_timestamp() {
    let mut script = Script::new(2);
    let first = script.add(0, Kind::Invoke { number: 0, call: Call::Job, cause: CLIENT });
    let second =
        script.add(1, Kind::Invoke { number: 0, call: Call::Job, cause: Cause::Phone(operation(0, 0)) });
    assert_held(strong_clock_condition(&script.history()), 1);
    script.edit(second).clock = script.edit(first).clock;
    assert_eq!(
        assert_violated(strong_clock_condition(&script.history()), "phone call of 1.00 us"),
        [first, second]
    );
}

#[test]
fn a_completion_out_of_nowhere_and_a_lost_job_fail_progress() {
    let mut script = Script::new(2);
    script.add(0, Kind::Invoke { number: 0, call: Call::Job, cause: Cause::Peer });
    script.add(0, Kind::Complete { number: 0, reply: Reply::Done });
    let job = script.send(0, 1, Label::Work);
    script.recv(1, job);
    assert_violated(check::progress(&script.history(), Ending::Quiet), "n1 received a job");
    script.add(0, Kind::Complete { number: 0, reply: Reply::Done });
    assert_violated(check::progress(&script.history(), Ending::Quiet), "was not under way");
}
