//! The checks of snapshots hold on true records and decisions, and fail on false ones.

use tickline_history::check::{Application, snapshot_consistency, stable_property};
use tickline_history::*;

use crate::script::*;

const BANK: Application = Application::Bank { balance: 10 };

fn record(script: &mut Script, node: u16, state: LocalState) {
    script.add(node, Kind::RecordState { snapshot: operation(0, 9), state: Box::new(state) });
}

fn channels(script: &mut Script, node: u16, messages: &[InFlight]) {
    script.add(node, Kind::RecordChannels { snapshot: operation(0, 9), messages: messages.into() });
}

fn decide(script: &mut Script, holds: bool) {
    script.add(0, Kind::Decide { snapshot: operation(0, 9), holds });
}

const CROSSING: InFlight = InFlight { from: NodeId(1), sent: 2, amount: 3 };

/// n1 sends 1 token that arrives inside the cut, and then 3 that cross it.
fn bank(balances: [u64; 2], recorded: &[InFlight]) -> Check {
    let mut script = Script::new(2);
    let early = script.send(1, 0, Label::Transfer(1));
    let crossing = script.send(1, 0, Label::Transfer(3));
    script.recv(0, early);
    record(&mut script, 0, LocalState::Balance(balances[0]));
    record(&mut script, 1, LocalState::Balance(balances[1]));
    script.recv(0, crossing);
    channels(&mut script, 0, recorded);
    channels(&mut script, 1, &[]);
    snapshot_consistency(&script.history(), BANK)
}

#[test]
fn channels_hold_exactly_the_messages_that_cross_the_cut() {
    assert_held(bank([11, 6], &[CROSSING]), 1);
    assert_violated(
        bank([11, 6], &[]),
        "lacks message n1:2, which crossed the cut. It counts 17 tokens, and there are 20",
    );
    assert_violated(bank([11, 6], &[CROSSING, CROSSING]), "holds message n1:2");
    assert_violated(bank([11, 6], &[InFlight { sent: 1, ..CROSSING }]), "holds message n1:1");
    assert_violated(bank([11, 6], &[InFlight { amount: 4, ..CROSSING }]), "It counts 21 tokens");
}

#[test]
fn a_right_total_does_not_excuse_wrong_balances() {
    assert_violated(bank([10, 7], &[CROSSING]), "its events give Balance(11)");
}

#[test]
fn a_message_from_outside_the_cut_to_inside_is_a_violation() {
    let mut script = Script::new(2);
    record(&mut script, 0, LocalState::Balance(10));
    script.tell(0, 1);
    record(&mut script, 1, LocalState::Balance(10));
    for node in 0..2 {
        channels(&mut script, node, &[]);
    }
    assert_violated(snapshot_consistency(&script.history(), BANK), "sent it after recording its own");
}

#[test]
fn an_unfinished_snapshot_counts_only_if_it_was_used() {
    let mut script = Script::new(2);
    record(&mut script, 0, LocalState::Balance(10));
    channels(&mut script, 0, &[]);
    assert_eq!(snapshot_consistency(&script.history(), BANK).result, Outcome::Unknown);
    decide(&mut script, true);
    assert_violated(snapshot_consistency(&script.history(), BANK), "without n1's part");
}

/// Runs two jobs in a row. The snapshot begins once `begins` of them are done, and is decided once `ends` are.
fn termination(begins: u16, ends: u16, holds: bool) -> Check {
    let mut script = Script::new(2);
    for done in 0..=2 {
        if done == begins {
            record(&mut script, 0, LocalState::Jobs(0));
        }
        if done == ends {
            decide(&mut script, holds);
        }
        if done < 2 {
            script.add(done, Kind::Invoke { number: 0, call: Call::Job, cause: Cause::Peer });
            if done == 0 {
                script.send(0, 1, Label::Work);
            }
            script.add(done, Kind::Complete { number: 0, reply: Reply::Done });
        }
    }
    stable_property(&script.history(), Application::Termination)
}

#[test]
fn a_stable_property_is_checked_in_both_directions() {
    assert_violated(termination(1, 1, true), "still false");
    assert_violated(termination(2, 2, false), "true when it began");
    for (begins, ends, holds) in [(1, 1, false), (1, 2, false), (1, 2, true), (2, 2, true)] {
        assert_held(termination(begins, ends, holds), 1);
    }
}

#[test]
fn a_deadlock_needs_a_cycle_of_waits() {
    let announce = |waiting: u16| {
        let mut script = Script::new(2);
        for node in 0..waiting {
            let held = u32::from(node);
            script.add(node, Kind::Request { number: 1, resource: 1 - held, cause: Cause::Holding(held) });
        }
        record(&mut script, 0, LocalState::Waits(vec![(0, 1)]));
        decide(&mut script, true);
        stable_property(&script.history(), Application::Deadlock)
    };
    assert_held(announce(2), 1);
    assert_violated(announce(1), "still false");
}
