//! The values of one key, as far as anyone ever saw them.
//!
//! A value matters only if it is the start of one that some operation read or compared with. All others are one
//! state, which folds most of the orders of concurrent writes and appends together.

use serde_json::Value;

use super::{Action, Model};
use crate::json::canonical;

/// What a key holds: the first `length` bytes, which they share, of the observed values in `first..end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct State {
    first: u32,
    end: u32,
    length: u32,
}

impl State {
    /// Stands for every value that is not the start of an observed one.
    pub(super) const UNSEEN: Self = Self { first: 0, end: 0, length: 0 };

    /// Returns a number that no other state of the key has.
    pub(super) fn number(self) -> u64 {
        u64::from(self.first) << 32 | u64::from(self.length)
    }
}

/// An [`Action`] with its values replaced by states. `Swap` is a compare-and-set.
#[derive(Clone, Copy)]
pub(super) enum Effect<'a> {
    Read(State),
    Write(State),
    Swap(State, State),
    Append(&'a str),
    Differs(State),
}

/// The states that one key can be in, and how each effect changes them.
pub(super) struct States {
    /// The values that were read or compared with, as `encode` writes them. They are sorted, and none is empty.
    observed: Vec<String>,
    model: Model,
    pub(super) has_appends: bool,
    /// Whether any compare-and-set was refused. If so, even a value that nobody saw can explain something.
    has_differs: bool,
}

/// Writes a value as text. A string goes unescaped after an opening quote, so that an append is a concatenation.
fn encode(value: &Value, model: Model) -> String {
    if let Value::String(text) = value {
        return format!("\"{text}");
    }
    let null_is_empty_string = match model {
        Model::Kv => true,
        Model::Register => false,
    };
    if value.is_null() && null_is_empty_string {
        return "\"".into();
    }
    // The end mark keeps 1 from being the start of 12.
    canonical(value) + "\n"
}

impl States {
    pub(super) fn new<'a>(actions: impl Iterator<Item = &'a Action>, model: Model) -> Self {
        let mut observed = Vec::new();
        let mut has_appends = false;
        let mut has_differs = false;
        for action in actions {
            match action {
                Action::Read(value) | Action::CompareAndSet(value, _) => observed.push(encode(value, model)),
                Action::Differs(value) => {
                    observed.push(encode(value, model));
                    has_differs = true;
                }
                Action::Append(_) => has_appends = true,
                Action::Write(_) => {}
            }
        }
        observed.sort_unstable();
        observed.dedup();
        Self { observed, model, has_appends, has_differs }
    }

    pub(super) fn initial(&self) -> State {
        self.state_of(&Value::Null)
    }

    fn state_of(&self, value: &Value) -> State {
        let empty = State { first: 0, end: self.observed.len() as u32, length: 0 };
        let state = self.append(empty, &encode(value, self.model));
        let is_whole =
            self.observed.get(state.first as usize).is_some_and(|first| first.len() == state.length as usize);
        // Only an append can turn the start of an observed value into the whole of it.
        if is_whole || self.has_appends { state } else { State::UNSEEN }
    }

    /// Narrows `state` to the observed values that go on with `text`.
    fn append(&self, state: State, text: &str) -> State {
        let values = &self.observed[state.first as usize..state.end as usize];
        let text = text.as_bytes();
        let skipped = values.partition_point(|value| &value.as_bytes()[state.length as usize..] < text);
        let matching = values[skipped..]
            .partition_point(|value| value.as_bytes()[state.length as usize..].starts_with(text));
        let first = state.first + skipped as u32;
        if matching == 0 {
            State::UNSEEN
        } else {
            State { first, end: first + matching as u32, length: state.length + text.len() as u32 }
        }
    }

    pub(super) fn effect<'a>(&self, action: &'a Action) -> Effect<'a> {
        match action {
            Action::Read(value) => Effect::Read(self.state_of(value)),
            Action::Write(value) => Effect::Write(self.state_of(value)),
            Action::CompareAndSet(from, to) => Effect::Swap(self.state_of(from), self.state_of(to)),
            Action::Append(text) => Effect::Append(text),
            Action::Differs(value) => Effect::Differs(self.state_of(value)),
        }
    }

    /// Whether an operation of unknown outcome could explain anything. If not, it can be taken never to have happened.
    pub(super) fn may_matter(&self, effect: Effect) -> bool {
        match effect {
            Effect::Read(_) | Effect::Differs(_) => false,
            Effect::Write(state) | Effect::Swap(_, state) => self.may_help(state),
            Effect::Append(text) => {
                self.has_differs || self.observed.iter().any(|value| value.contains(text))
            }
        }
    }

    /// Whether a change to `state` could explain what some operation saw.
    pub(super) fn may_help(&self, state: State) -> bool {
        state != State::UNSEEN || self.has_differs
    }

    /// Returns the state that `effect` leaves, or `None` if it cannot happen in `state`.
    pub(super) fn after(&self, state: State, effect: Effect) -> Option<State> {
        match effect {
            Effect::Read(value) if value == state => Some(state),
            Effect::Differs(value) if value != state => Some(state),
            Effect::Swap(from, to) if from == state => Some(to),
            Effect::Read(_) | Effect::Differs(_) | Effect::Swap(..) => None,
            Effect::Write(value) => Some(value),
            Effect::Append(text) => Some(self.append(state, text)),
        }
    }
}
