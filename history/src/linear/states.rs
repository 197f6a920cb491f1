//! The values of one key, as far as anyone ever saw them.
//!
//! A value matters only if it is the start of one that some operation read or compared with. All others are one
//! state, which folds most of the orders of concurrent writes and appends together.

use serde_json::Value;

use super::{Action, Model};
use crate::json::canonical;

/// The first `length` bytes of the observed values in `first..end`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct State {
    first: u32,
    end: u32,
    length: u32,
}

impl State {
    pub(super) const UNSEEN: Self = Self { first: 0, end: 0, length: 0 };

    pub(super) fn number(self) -> u64 {
        u64::from(self.first) << 32 | u64::from(self.length)
    }
}

#[derive(Clone, Copy)]
pub(super) enum Effect<'a> {
    Read(State),
    Write(State),
    Swap(State, State),
    Append(&'a str),
    Differs(State),
}

pub(super) struct States {
    /// Sorted, and never empty strings.
    observed: Vec<String>,
    model: Model,
    pub(super) has_appends: bool,
    /// Then even a value that nobody saw can explain something.
    has_differs: bool,
}

/// Text goes unescaped after its opening quote, so that appending to it is concatenation.
fn spell(value: &Value, model: Model) -> String {
    match (value, model) {
        (Value::String(text), _) => format!("\"{text}"),
        (Value::Null, Model::Kv) => "\"".into(),
        // The end mark keeps 1 from being the start of 12.
        _ => canonical(value) + "\n",
    }
}

impl States {
    pub(super) fn new<'a>(actions: impl Iterator<Item = &'a Action>, model: Model) -> Self {
        let mut observed = Vec::new();
        let mut has_appends = false;
        let mut has_differs = false;
        for action in actions {
            match action {
                Action::Read(value) | Action::CompareAndSet(value, _) => observed.push(spell(value, model)),
                Action::Differs(value) => {
                    observed.push(spell(value, model));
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
        self.of(&Value::Null)
    }

    fn of(&self, value: &Value) -> State {
        let state = self.append(
            State { first: 0, end: self.observed.len() as u32, length: 0 },
            &spell(value, self.model),
        );
        let is_whole =
            self.observed.get(state.first as usize).is_some_and(|first| first.len() == state.length as usize);
        if is_whole || self.has_appends { state } else { State::UNSEEN }
    }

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
            Action::Read(value) => Effect::Read(self.of(value)),
            Action::Write(value) => Effect::Write(self.of(value)),
            Action::CompareAndSet(from, to) => Effect::Swap(self.of(from), self.of(to)),
            Action::Append(text) => Effect::Append(text),
            Action::Differs(value) => Effect::Differs(self.of(value)),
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

    pub(super) fn may_help(&self, state: State) -> bool {
        state != State::UNSEEN || self.has_differs
    }

    /// Nothing, if the operation cannot happen in this state.
    pub(super) fn after(&self, state: State, effect: Effect) -> Option<State> {
        match effect {
            Effect::Read(value) => (value == state).then_some(state),
            Effect::Differs(value) => (value != state).then_some(state),
            Effect::Write(value) => Some(value),
            Effect::Swap(from, to) => (from == state).then_some(to),
            Effect::Append(text) => Some(self.append(state, text)),
        }
    }
}
