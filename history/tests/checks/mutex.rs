//! The checks and measures of a lock hold on good handovers, and fail on bad ones.

use tickline_history::check::{Ending, mutual_exclusion, progress, request_order};
use tickline_history::*;

use crate::script::*;

/// n0 holds the resource, and n1 waits for it.
fn contended() -> (Script, EventId) {
    let mut script = Script::new(3);
    script.request(0, 0);
    script.request(1, 0);
    let grant = script.grant(0, 0);
    (script, grant)
}

#[test]
fn a_handover_by_message_passes_every_check() {
    let (mut script, _) = contended();
    script.release(0, 0);
    script.tell(0, 2);
    script.tell(2, 1);
    script.grant(1, 0);
    script.release(1, 0);
    let history = script.history();
    assert_held(mutual_exclusion(&history), 2);
    assert_held(request_order(&history), 2);
    assert_held(progress(&history, Ending::Quiet), 2);
}

#[test]
fn two_holders_are_shown() {
    let (mut script, first) = contended();
    let second = script.grant(1, 0);
    let release = script.release(0, 0);
    let events = assert_violated(mutual_exclusion(&script.history()), "n0 and n1 both held resource 0");
    assert_eq!(events, [first, second, release]);
}

#[test]
fn holders_kept_apart_by_luck_are_a_violation() {
    let (mut script, _) = contended();
    script.tell(0, 1);
    script.release(0, 0);
    script.grant(1, 0);
    assert_violated(mutual_exclusion(&script.history()), "Only luck");
}

#[test]
fn an_overlap_in_true_time_is_a_violation_whatever_the_messages_say() {
    let (mut script, first) = contended();
    script.release(0, 0);
    let recv = script.tell(0, 1);
    let second = script.grant(1, 0);
    let early = script.edit(first).at;
    script.edit(recv).at = early;
    script.edit(second).at = early;
    assert_violated(mutual_exclusion(&script.history()), "both held");
}

#[test]
fn different_resources_do_not_exclude_or_order_each_other() {
    let (mut script, _) = contended();
    script.tell(1, 2);
    script.add(2, Kind::Request { number: 0, resource: 1, cause: CLIENT });
    script.add(2, Kind::Grant { number: 0, resource: 1 });
    assert_held(mutual_exclusion(&script.history()), 2);
    assert_held(request_order(&script.history()), 2);
}

#[test]
fn grants_and_releases_from_nowhere_are_violations() {
    let mut script = Script::new(1);
    script.grant(0, 0);
    assert_violated(mutual_exclusion(&script.history()), "no request waiting");
    let (mut script, _) = contended();
    script.release(1, 0);
    assert_violated(mutual_exclusion(&script.history()), "without holding it");
}

#[test]
fn the_initial_holding_alone_proves_nothing() {
    let mut script = Script::new(2);
    script.add(0, Kind::Request { number: 0, resource: 0, cause: Cause::Initial });
    script.grant(0, 0);
    script.release(0, 0);
    let history = script.history();
    for check in [mutual_exclusion(&history), request_order(&history), progress(&history, Ending::Quiet)] {
        assert_eq!(check.result, Outcome::Unknown);
    }
}

#[test]
fn only_a_request_that_happened_before_must_be_granted_first() {
    let overtake = |told: bool| {
        let mut script = Script::new(3);
        script.request(1, 0);
        if told {
            script.tell(1, 2);
        }
        script.request(2, 0);
        script.tell(1, 2);
        script.grant(2, 0);
        request_order(&script.history())
    };
    assert_held(overtake(false), 1);
    assert_eq!(assert_violated(overtake(true), "by way of friend n1:2 -> n2:1").len(), 5);
}

#[test]
fn the_clients_of_one_node_are_served_in_order() {
    let mut script = Script::new(1);
    script.request(0, 0);
    script.request(0, 1);
    script.grant(0, 1);
    assert_violated(request_order(&script.history()), "granted first");
}

#[test]
fn an_ungranted_request_is_judged_by_how_the_run_ended() {
    let (mut script, _) = contended();
    script.release(0, 0);
    let history = script.history();
    assert_violated(progress(&history, Ending::Quiet), "n1#0 (event n1:1, at 0.000002 s) was never granted");
    assert_violated(
        progress(&history, Ending::TimedOut { stuck_since: TrueTime(script.now) }),
        "never granted",
    );
    assert_eq!(progress(&history, Ending::TimedOut { stuck_since: TrueTime(0) }).result, Outcome::Unknown);
    assert_eq!(progress(&history, Ending::Aborted).result, Outcome::Unknown);

    script.send(0, 1, Label::Release);
    assert_violated(progress(&script.history(), Ending::Quiet), "never reached n1");
    script.logs[2].closing = None;
    assert_violated(progress(&script.history(), Ending::Quiet), "n2 stopped");
}

#[test]
fn latency_counts_from_when_an_operation_was_due() {
    let mut script = Script::new(1);
    script.add(0, Kind::Request { number: 0, resource: 0, cause: Cause::Client { late_ns: 400 } });
    script.grant(0, 0);
    assert_eq!(
        measure::operations(&script.history()),
        [measure::Operation { due: TrueTime(600), done: TrueTime(2000) }]
    );
}

#[test]
fn a_tie_goes_to_the_node_served_first() {
    let mut script = Script::new(3);
    for node in 0..3 {
        let request = script.request(node, 0);
        script.edit(request).clock = 7;
    }
    for node in [2, 0, 1] {
        script.grant(node, 0);
    }
    assert_eq!(measure::ties_won(&script.history()), [0, 0, 1]);
}

#[test]
fn across_machines_true_time_counts_only_beyond_its_error() {
    let mut script = Script::new(2);
    script.request(0, 0);
    script.request(1, 0);
    script.grant(0, 0);
    script.release(0, 0);
    let heard = script.tell(0, 1);
    let grant = script.grant(1, 0);
    // n1's clock is 3,500 ns behind, so its grant seems to come 500 ns before the release.
    for event in [heard, grant] {
        script.edit(event).at.0 -= 3500;
    }
    assert_violated(check::mutual_exclusion(&script.history().with_time_error(499)), "both held");
    assert_held(check::mutual_exclusion(&script.history().with_time_error(500)), 2);
}
