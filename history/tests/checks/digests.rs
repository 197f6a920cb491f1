//! Digests are judged as the events that they stand for would be.

use tickline_history::check::{Ending, digests};
use tickline_history::*;

use crate::script::{CLIENT, Script, assert_held, assert_violated, operation};

/// Two nodes each issue a command, and then apply their own list. Each pair in a list is the node that issued a
/// command, and the state after it. `change` may damage the events before they are digested.
fn digested(applied: [&[(u16, u64)]; 2], change: impl FnOnce(&mut Script)) -> History {
    let mut script = Script::new(2);
    for (node, commands) in (0..).zip(applied) {
        script.add(node, Kind::Invoke { number: 0, call: Call::Read { key: 0 }, cause: CLIENT });
        for &(from, state) in commands {
            script.add(node, Kind::Apply { command: operation(from, 0), state });
            if from == node {
                script.add(node, Kind::Complete { number: 0, reply: Reply::Done });
            }
        }
    }
    change(&mut script);
    for log in &mut script.logs {
        let mut digester = Digester::default();
        for event in log.events.drain(..) {
            digester.event(event.at, event.clock, &event.kind);
        }
        if log.closing.is_some() {
            log.digest = Some(digester.finish());
        }
    }
    script.history()
}

const BOTH: &[(u16, u64)] = &[(0, 5), (1, 6)];

#[test]
fn a_good_run_holds() {
    let history = digested([BOTH, BOTH], |_| {});
    assert_held(digests::agreement(&history, Ending::Quiet), 2);
    assert_held(digests::progress(&history, Ending::Quiet), 2);
    assert_held(digests::clock_condition(&history), 8);
    assert_eq!(history.logs()[0].digest.as_ref().unwrap().latencies_ns, [(2000, 1)]);
}

#[test]
fn another_order_state_or_count_is_a_disagreement() {
    let agreement = |applied| digests::agreement(&digested(applied, |_| {}), Ending::Quiet);
    assert_violated(agreement([BOTH, &[(1, 5), (0, 6)]]), "different orders");
    assert_violated(agreement([BOTH, &[(0, 4), (1, 6)]]), "different states");
    assert_violated(agreement([BOTH, &[(0, 5)]]), "n1 applied 1 commands");
    assert_violated(agreement([&[(0, 5), (1, 6), (1, 6)]; 2]), "only 2 issued");
}

#[test]
fn unfinished_work_and_backdated_stamps_are_found() {
    let behind = digested([BOTH, &[(0, 5)]], |_| {});
    assert_violated(digests::progress(&behind, Ending::Quiet), "n1 completed 0 of its 1");
    assert_eq!(digests::progress(&behind, Ending::Aborted).result, Outcome::Unknown);
    assert_eq!(digests::agreement(&behind, Ending::Aborted).result, Outcome::Unknown);
    let backdated = digested([BOTH, BOTH], |script| script.logs[1].events[2].clock = 1);
    assert_violated(digests::clock_condition(&backdated), "n1 backdated 1");
}

#[test]
fn a_missing_digest_leaves_every_check_unknown() {
    let history = digested([BOTH, BOTH], |script| script.logs[1].closing = None);
    let checks = [
        digests::clock_condition(&history),
        digests::progress(&history, Ending::Quiet),
        digests::agreement(&history, Ending::Quiet),
    ];
    assert!(checks.iter().all(|check| check.result == Outcome::Unknown));
}
