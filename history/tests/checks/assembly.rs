//! Logs are joined into a history, which gives happened-before and the Clock Condition.

use proptest::prelude::*;
use tickline_history::check::{self, Application, Ending};
use tickline_history::*;

use crate::script::*;

fn damage(script: Script) -> String {
    History::assemble(script.logs).unwrap_err().to_string()
}

#[test]
fn an_empty_history_holds_nothing() {
    let history = Script::new(2).history();
    let checks = [
        check::clock_condition(&history),
        check::mutual_exclusion(&history),
        check::request_order(&history),
        check::progress(&history, Ending::Quiet),
        check::agreement(&history, Ending::Quiet),
        check::strong_clock_condition(&history),
        check::snapshot_consistency(&history, Application::Termination),
        check::stable_property(&history, Application::Termination),
    ];
    assert!(checks.iter().all(|check| check.result == Outcome::Unknown), "{checks:?}");
}

#[test]
fn impossible_receipts_are_damage() {
    let mut script = Script::new(3);
    let send = script.send(0, 1, Label::Ack);
    script.recv(2, send);
    assert!(damage(script).contains("no message to n2"));

    let mut script = Script::new(2);
    let send = script.send(0, 1, Label::Ack);
    script.recv(1, send);
    script.recv(1, send);
    assert!(damage(script).contains("second time"));

    let mut script = Script::new(2);
    for node in [0, 1] {
        script.recv(node, EventId { node: NodeId(1 - node), seq: 2 });
        script.send(node, 1 - node, Label::Ack);
    }
    assert!(damage(script).contains("not sent before it"));
}

#[test]
fn what_depends_on_the_lost_end_of_a_log_is_left_out() {
    let mut script = Script::new(2);
    script.request(0, 0);
    script.request(1, 0);
    script.grant(0, 0);
    script.release(0, 0);
    script.tell(0, 1);
    script.grant(1, 0);
    script.logs[0].events.truncate(2);
    assert!(History::assemble(script.logs.clone()).is_err(), "a closed log has lost nothing");
    script.logs[0].closing = None;
    assert_held(check::mutual_exclusion(&script.history()), 1);
}

#[test]
fn a_chain_of_messages_explains_an_ordered_pair() {
    let mut script = Script::new(3);
    let first = script.request(0, 0);
    let aside = script.request(2, 0);
    let middle = script.tell(0, 1);
    let last = script.tell(1, 2);
    let history = script.history();
    let Ok(Relation::Before(chain)) = history.relation(first, last) else { panic!() };
    assert_eq!(chain.iter().map(|hop| hop.recv).collect::<Vec<_>>(), [middle, last]);
    assert_eq!(history.relation(last, first), Ok(Relation::After(chain)));
    assert_eq!(history.relation(aside, last), Ok(Relation::Before(vec![])));
    assert_eq!(history.relation(aside, middle), Ok(Relation::Concurrent));
    assert_eq!(history.vector_clock(last), Some(vec![2, 2, 2]));
    let absent = EventId { seq: 0, ..first };
    assert_eq!(history.relation(first, absent), Err(absent));
}

#[test]
fn the_clock_condition_covers_steps_and_messages() {
    let mut script = Script::new(2);
    let first = script.request(0, 0);
    let second = script.request(0, 1);
    let recv = script.tell(0, 1);
    assert_held(check::clock_condition(&script.history()), 3);
    script.edit(recv).clock -= 1000;
    assert_violated(check::clock_condition(&script.history()), "n1 stamped a receipt");
    script.edit(second).clock = script.edit(first).clock;
    assert_eq!(
        assert_violated(check::clock_condition(&script.history()), "n0 backdated a request"),
        [first, second]
    );
}

/// A run of three nodes, with happened-before worked out as a transitive closure.
struct RandomRun {
    script: Script,
    events: Vec<EventId>,
    /// Bit J of entry K is set if event J happened before event K, or is event K.
    pasts: Vec<u32>,
}

impl RandomRun {
    /// In each step, `choice` either picks a message to receive, or lets `node` send to the node `offset` after it.
    fn new(steps: Vec<(u16, u16, u8)>) -> Self {
        let mut run = Self { script: Script::new(3), events: Vec::new(), pasts: Vec::new() };
        let mut in_flight: Vec<(usize, u16)> = Vec::new();
        for (node, offset, choice) in steps {
            if choice % 2 == 0 && !in_flight.is_empty() {
                let (send, to) = in_flight.remove(usize::from(choice) % in_flight.len());
                let recv = run.script.recv(to, run.events[send]);
                run.add(recv, run.pasts[send]);
            } else {
                let to = (node + offset) % 3;
                in_flight.push((run.events.len(), to));
                let send = run.script.send(node, to, Label::Ack);
                run.add(send, 0);
            }
        }
        run
    }

    /// `past` is the past of the message that the event receives, if it receives one.
    fn add(&mut self, id: EventId, mut past: u32) {
        if let Some(previous) = self.events.iter().rposition(|other| other.node == id.node) {
            past |= self.pasts[previous];
        }
        self.pasts.push(past | 1 << self.events.len());
        self.events.push(id);
    }
}

/// Whether each message of the chain is sent where the one before arrived, and no earlier.
fn chain_connects(earlier: EventId, chain: &[Hop], later: EventId) -> bool {
    let starts = [earlier].into_iter().chain(chain.iter().map(|hop| hop.recv));
    let ends = chain.iter().map(|hop| hop.send).chain([later]);
    starts.zip(ends).all(|(start, end)| start.node == end.node && start.seq <= end.seq)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn happened_before_is_the_transitive_closure(steps in prop::collection::vec((0..3u16, 1..3u16, any::<u8>()), 1..16)) {
        let RandomRun { script, events, pasts } = RandomRun::new(steps);
        let history = script.history();
        for (later, past) in pasts.iter().enumerate() {
            for earlier in 0..later {
                let relation = history.relation(events[earlier], events[later]).unwrap();
                let happened_before = past & 1 << earlier != 0;
                if let Relation::Before(chain) = relation {
                    prop_assert!(happened_before);
                    prop_assert!(chain_connects(events[earlier], &chain, events[later]));
                } else {
                    prop_assert!(relation == Relation::Concurrent && !happened_before);
                }
            }
        }
    }
}
