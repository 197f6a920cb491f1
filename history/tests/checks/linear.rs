//! The linearizability checker agrees with brute force, and holds the built-in store to every reply.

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

/// An operation for the brute-force search.
#[derive(Clone, Copy)]
struct Candidate<'a> {
    operation: &'a Operation,
    /// Whether an order must include the operation.
    required: bool,
}

/// Returns what a key that holds `value` holds after `action`, or `None` if the action cannot happen then.
fn value_after(action: &Action, value: &str) -> Option<String> {
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    match action {
        Action::Read(read) if read == value => Some(value.to_owned()),
        Action::Differs(other) if other != value => Some(value.to_owned()),
        Action::CompareAndSet(from, to) if from == value => Some(text(to)),
        Action::Read(_) | Action::Differs(_) | Action::CompareAndSet(..) => None,
        Action::Write(written) => Some(text(written)),
        Action::Append(tail) => Some(format!("{value}{tail}")),
        _ => unreachable!(),
    }
}

/// Tries every order of the operations that are `left`, on a key that holds `value`.
fn has_order(left: &[Candidate], value: &str) -> bool {
    if left.iter().all(|candidate| !candidate.required) {
        return true;
    }
    for (index, next) in left.iter().enumerate() {
        // An operation that returned before `next` was called cannot come after it.
        let is_past =
            |other: &Candidate| other.operation.returned.is_some_and(|at| at < next.operation.called);
        if left.iter().any(|other| other.required && is_past(other)) {
            continue;
        }
        let Some(after) = value_after(&next.operation.action, value) else { continue };
        let mut rest = left.to_vec();
        rest.remove(index);
        rest.retain(|other| !is_past(other));
        if has_order(&rest, &after) {
            return true;
        }
    }
    false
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
        let mut candidates: Vec<_> = operations
            .iter()
            .map(|operation| Candidate { operation, required: operation.returned.is_some() })
            .collect();
        prop_assert_eq!(check.result != Outcome::Violated, has_order(&candidates, ""));
        if let Some(witness) = check.witness {
            for (index, candidate) in candidates.iter_mut().enumerate() {
                candidate.required &= witness.events.iter().any(|event| event.seq as usize == index);
            }
            prop_assert!(!has_order(&candidates, ""), "{}", witness.text);
        }
    }
}

#[test]
fn slow_writes_that_take_effect_in_any_order_need_little_memory() {
    // Two hundred writes wait out a partition, and are then applied in another order than that of their calls.
    let at = |action, called, returned| Operation::new(Value::Null, action, called, Some(returned));
    let writes = (0..200).map(|value| at(Action::Write(value.into()), value, 9000));
    let reads =
        (0..200).map(|turn| at(Action::Read((turn * 77 % 200).into()), 1000 + 2 * turn, 1001 + 2 * turn));
    let mut operations: Vec<_> = writes.chain(reads).collect();
    let mut budget = Budget::default();
    budget.memory_bytes = 4 << 20;
    assert_eq!(judge(&operations, budget).result, Outcome::Held);
    operations.push(at(Action::Read(77.into()), 2000, 2001));
    assert_eq!(judge(&operations, budget).result, Outcome::Violated);
}

#[test]
fn a_search_that_passes_its_budget_is_unknown() {
    // Forty overlapping writes are all seen, and then a read returns a value that nothing explains.
    let at = |action, called, returned| Operation::new(Value::Null, action, called, Some(returned));
    let mut operations: Vec<_> = (0..40)
        .flat_map(|value| [at(Action::Write(value.into()), 0, 9), at(Action::Read(value.into()), 0, 9)])
        .collect();
    operations.extend([at(Action::Append("x".into()), 10, 11), at(Action::Read("never".into()), 12, 13)]);
    let mut little_time = Budget::default();
    little_time.time = Duration::from_millis(20);
    let mut little_memory = Budget::default();
    little_memory.memory_bytes = 1 << 20;
    for (budget, words) in [(little_time, "ran out of time"), (little_memory, "ran out of memory")] {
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
    // The reader's own replica had applied nothing, so the certificate fails, and the search finds an order all the same.
    assert_held(after_a_write(Call::LocalRead { key: 1 }, Reply::Value(5)), 2);
    assert_eq!(
        assert_violated(after_a_write(Call::LocalRead { key: 1 }, Reply::Value(0)), "a read of null").len(),
        4
    );
    assert_violated(after_a_write(Call::Read { key: 1 }, Reply::Value(9)), "a read of 9");
    assert_violated(after_a_write(swap(4), Reply::Done), "from 4 to 6");
    assert_violated(after_a_write(swap(5), Reply::Refused), "a refused compare-and-set");
}
