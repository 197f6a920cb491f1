//! The search, against brute force; and the built-in store's certificate.

use std::time::Duration;

use proptest::prelude::*;
use serde_json::Value;
use tickline_history::linear::{self, Action, Budget, Model, Operation};
use tickline_history::*;

use crate::script::{CLIENT, Script, assert_held, assert_violated, operation};

fn judge(operations: &[Operation], budget: Budget) -> Check {
    let cite = |index| (String::new(), vec![EventId { node: NodeId(0), seq: index as u32 }]);
    linear::check(operations, Model::Kv, budget, cite)
}

/// Tries every order. Only the `required` operations must be in it.
fn has_order(left: &[(&Operation, bool)], value: &str) -> bool {
    left.iter().all(|(_, required)| !required)
        || (0..left.len()).any(|index| {
            let next = left[index].0;
            let text = |value: &Value| value.as_str().unwrap().to_owned();
            let after = match &next.action {
                Action::Read(read) => (read == value).then(|| value.to_owned()),
                Action::Differs(other) => (other != value).then(|| value.to_owned()),
                Action::Write(written) => Some(text(written)),
                Action::CompareAndSet(from, to) => (from == value).then(|| text(to)),
                Action::Append(tail) => Some(format!("{value}{tail}")),
                _ => unreachable!(),
            };
            let is_past = |other: &Operation| other.returned.is_some_and(|returned| returned < next.called);
            let rest: Vec<_> = (0..left.len())
                .filter(|other| *other != index && !is_past(left[*other].0))
                .map(|other| left[other])
                .collect();
            left.iter().all(|(other, required)| !required || !is_past(other))
                && after.is_some_and(|after| has_order(&rest, &after))
        })
}

fn histories() -> impl Strategy<Value = Vec<Operation>> {
    (0..3u8, any::<bool>()).prop_flat_map(|(appends, differs)| {
        let value = || prop::sample::select(vec!["", "a", "b", "ab", "ba", "c"]).prop_map(Value::from);
        let action = (0..10u8, value(), value()).prop_map(move |(kind, one, other)| match kind {
            0..3 => Action::Read(one),
            3 => Action::CompareAndSet(one, other),
            4 if differs => Action::Differs(one),
            5..8 if appends == 0 => Action::Append(one.as_str().unwrap().into()),
            _ => Action::Write(one),
        });
        let operation = (action, 0..12u64, prop::option::weighted(0.8, 0..8u64));
        let build = |(action, called, took): (_, u64, Option<u64>)| {
            Operation::new(Value::Null, action, called, took.map(|took| called + took))
        };
        prop::collection::vec(operation.prop_map(build), 1..8)
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 30_000, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_checker_agrees_with_brute_force_and_its_witness_is_enough(operations in histories()) {
        let check = judge(&operations, Budget::default());
        let all: Vec<_> = operations.iter().map(|operation| (operation, operation.returned.is_some())).collect();
        prop_assert_eq!(check.result != Outcome::Violated, has_order(&all, ""));
        if let Some(witness) = check.witness {
            let is_named = |index: usize| witness.events.iter().any(|event| event.seq as usize == index);
            let named: Vec<_> = all.iter().enumerate().map(|(index, (operation, required))| (*operation, *required && is_named(index))).collect();
            prop_assert!(!has_order(&named, ""), "{}", witness.text);
        }
    }
}

#[test]
fn a_search_that_passes_its_budget_is_unknown() {
    // Forty overlapping writes that are all seen, and then two reads that disagree.
    let at = |action, called, returned| Operation::new(Value::Null, action, called, Some(returned));
    let mut operations: Vec<_> = (0..40)
        .flat_map(|value| [at(Action::Write(value.into()), 0, 9), at(Action::Read(value.into()), 0, 9)])
        .collect();
    operations.extend([at(Action::Append("x".into()), 10, 11), at(Action::Read("never".into()), 12, 13)]);
    let (mut hasty, mut cramped) = (Budget::default(), Budget::default());
    hasty.time = Duration::from_millis(20);
    cramped.memory_bytes = 1 << 20;
    for (budget, words) in [(hasty, "ran out of time"), (cramped, "ran out of memory")] {
        let check = judge(&operations, budget);
        assert!(check.result == Outcome::Unknown && check.note.unwrap().contains(words));
    }
}

fn perform(script: &mut Script, node: u16, number: u32, call: Call, reply: Reply) {
    script.add(node, Kind::Invoke { number, call, cause: CLIENT });
    if !matches!(call, Call::LocalRead { .. }) {
        script.add(0, Kind::Apply { command: operation(node, number), state: 0 });
    }
    script.add(node, Kind::Complete { number, reply });
}

#[test]
fn the_built_in_store_is_held_to_every_reply() {
    let after_a_write = |call, reply| {
        let mut script = Script::new(2);
        perform(&mut script, 0, 0, Call::Write { key: 1, value: 5 }, Reply::Done);
        perform(&mut script, 1, 0, call, reply);
        check::linearizable(&script.history(), Budget::default())
    };
    let swap = |from| Call::CompareAndSet { key: 1, from, to: 6 };
    assert_held(after_a_write(Call::Read { key: 1 }, Reply::Value(5)), 2);
    assert_held(after_a_write(swap(4), Reply::Refused), 2);
    // Its own replica had applied nothing, so the certificate fails, and the search finds an order all the same.
    assert_held(after_a_write(Call::LocalRead { key: 1 }, Reply::Value(5)), 2);
    assert_eq!(
        assert_violated(after_a_write(Call::LocalRead { key: 1 }, Reply::Value(0)), "a read of null").len(),
        4
    );
    assert_violated(after_a_write(Call::Read { key: 1 }, Reply::Value(9)), "a read of 9");
    assert_violated(after_a_write(swap(4), Reply::Done), "from 4 to 6");
    assert_violated(after_a_write(swap(5), Reply::Refused), "a refused compare-and-set");
}
