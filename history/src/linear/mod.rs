//! Linearizability of registers with compare-and-set, and of key-value stores with append.
//!
//! Keys are independent, so each is judged alone: first by a quick test for a stale read, and then by a search.

mod search;
mod shrink;
mod stale;
mod states;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use search::{Found, Limits, search};
use serde_json::Value;
use states::{Effect, State, States};

use crate::check::Tally;
use crate::describe::shortened;
use crate::{Check, CheckName, EventId, Witness};

/// What a key holds before anything is written to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// `null`.
    Register,
    /// The empty string, which `null` also stands for.
    Kv,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Action {
    Read(Value),
    Write(Value),
    CompareAndSet(Value, Value),
    Append(String),
    /// It found some other value than this, as a compare-and-set does when it is refused.
    Differs(Value),
}

/// An operation that happened, or may have. One that is known not to have constrains nothing, and is left out.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Operation {
    pub key: Value,
    pub action: Action,
    /// In any unit. Two operations whose times touch are concurrent.
    pub called: u64,
    /// Absent when the outcome is unknown: it may then take effect at any later time, or never.
    pub returned: Option<u64>,
}

impl Operation {
    pub fn new(key: Value, action: Action, called: u64, returned: Option<u64>) -> Self {
        Self { key, action, called, returned }
    }
}

/// The search can take time and memory exponential in the concurrency. Past these, the result is unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Budget {
    pub time: Duration,
    pub memory_bytes: u64,
}

impl Default for Budget {
    fn default() -> Self {
        Self { time: Duration::from_secs(60), memory_bytes: 1 << 30 }
    }
}

/// An operation as the search sees it.
#[derive(Clone, Copy)]
struct Step<'a> {
    index: usize,
    effect: Effect<'a>,
    called: u64,
    returned: Option<u64>,
    /// Whether it may be left out although it returned. That is how a witness is shrunk.
    optional: bool,
}

/// Equal values give equal text.
pub(crate) fn canonical(value: &Value) -> String {
    let mut value = value.clone();
    value.sort_all_objects();
    each_number(&mut value, &mut |number| {
        let whole = number
            .as_f64()
            .filter(|float| number.is_f64() && float.fract() == 0.0 && float.abs() < EXACT_BELOW);
        if let Some(whole) = whole {
            *number = (whole as i64).into();
        }
    });
    value.to_string()
}

/// A float holds every whole number below this.
const EXACT_BELOW: f64 = (1u64 << 53) as f64;

fn each_number(value: &mut Value, visit: &mut impl FnMut(&mut serde_json::Number)) {
    match value {
        Value::Number(number) => visit(number),
        Value::Array(items) => items.iter_mut().for_each(|item| each_number(item, visit)),
        Value::Object(fields) => fields.values_mut().for_each(|field| each_number(field, visit)),
        _ => {}
    }
}

/// Whether it has a number that lost digits on being read, and so may seem equal to another.
pub(crate) fn was_rounded(value: &Value) -> bool {
    let mut rounded = false;
    each_number(&mut value.clone(), &mut |number| {
        rounded |= number.is_f64() && number.as_f64().is_some_and(|float| float.abs() >= EXACT_BELOW)
    });
    rounded
}

/// `cite` says where the operation at an index is to be found, in words and as events.
pub fn check(
    operations: &[Operation],
    model: Model,
    budget: Budget,
    cite: impl Fn(usize) -> (String, Vec<EventId>),
) -> Check {
    let mut judge = Judge::new(budget);
    judge.judge(operations, model, &cite);
    judge.finish()
}

/// Gathers the results of any number of keys, under one budget.
pub(crate) struct Judge {
    pub(crate) tally: Tally,
    limits: Limits,
    doubt: Option<String>,
}

impl Judge {
    pub(crate) fn new(budget: Budget) -> Self {
        let limits =
            Limits { deadline: Instant::now().checked_add(budget.time), memory_bytes: budget.memory_bytes };
        Self { tally: Tally::new(CheckName::Linearizable), limits, doubt: None }
    }

    pub(crate) fn judge(
        &mut self,
        operations: &[Operation],
        model: Model,
        cite: &dyn Fn(usize) -> (String, Vec<EventId>),
    ) {
        let mut by_key: BTreeMap<String, Vec<usize>> = BTreeMap::new();
        for (index, operation) in operations.iter().enumerate() {
            by_key.entry(canonical(&operation.key)).or_default().push(index);
        }
        self.tally.examined +=
            operations.iter().filter(|operation| operation.returned.is_some()).count() as u64;
        for (key, indices) in by_key {
            let states = States::new(indices.iter().map(|index| &operations[*index].action), model);
            let step =
                |index: &usize| {
                    let Operation { ref action, called, returned, .. } = operations[*index];
                    let effect = states.effect(action);
                    (returned.is_some() || self.limits.is_late() || states.may_matter(effect))
                        .then_some(Step { index: *index, effect, called, returned, optional: false })
                };
            let steps: Vec<_> = indices.iter().filter_map(step).collect();
            let place =
                if key == "null" { "the register".into() } else { format!("key {}", shortened(&key)) };
            match self.find_culprits(&steps, &states) {
                Ok(None) => {}
                Ok(Some(culprits)) => self.tally.violation(|| witness(operations, culprits, &place, cite)),
                Err(what) => {
                    self.doubt = Some(format!(
                        "the search of {place} ran out of {what}; raise the budget, or use fewer clients or more keys"
                    ))
                }
            }
        }
    }

    fn find_culprits(&self, steps: &[Step], states: &States) -> Result<Option<Vec<usize>>, &'static str> {
        if let Some(culprits) = stale::find(steps, states) {
            return Ok(Some(culprits));
        }
        match search(steps, states, self.limits) {
            Found::Order => Ok(None),
            Found::NoOrder { stuck_at } => Ok(Some(shrink::shrink(steps, states, stuck_at, self.limits))),
            Found::OutOf(what) => Err(what),
        }
    }

    pub(crate) fn finish(self) -> Check {
        self.tally.finish().doubted_if(self.doubt)
    }
}

fn witness(
    operations: &[Operation],
    mut culprits: Vec<usize>,
    place: &str,
    cite: &dyn Fn(usize) -> (String, Vec<EventId>),
) -> Witness {
    const MOST_SHOWN: usize = 12;
    culprits.sort_by_key(|index| operations[*index].called);
    let hidden = culprits.len().saturating_sub(MOST_SHOWN);
    let (mut parts, mut events) = (Vec::new(), Vec::new());
    for &index in &culprits[hidden..] {
        let (operation, (whereabouts, own)) = (&operations[index], cite(index));
        let show = |value: &Value| shortened(&value.to_string());
        let what = match &operation.action {
            Action::Read(value) => format!("a read of {}", show(value)),
            Action::Write(value) => format!("a write of {}", show(value)),
            Action::CompareAndSet(from, to) => {
                format!("a compare-and-set from {} to {}", show(from), show(to))
            }
            Action::Differs(value) => format!("a refused compare-and-set from {}", show(value)),
            Action::Append(text) => format!("an append of {}", show(&text.as_str().into())),
        };
        parts.push(format!(
            "{what} ({whereabouts}{})",
            if operation.returned.is_none() { ", outcome unknown" } else { "" }
        ));
        events.extend(own);
    }
    let earlier = if hidden > 0 { format!("{hidden} earlier ones; ") } else { String::new() };
    let text = match &parts[..] {
        [only] => format!("No order of the operations on {place} explains {only}."),
        _ => format!(
            "No order of the operations on {place} explains these together: {earlier}{}.",
            parts.join("; ")
        ),
    };
    Witness::new(text, events)
}

impl Step<'_> {
    /// The state that it needs, if it needs one.
    fn needs(&self) -> Option<State> {
        match self.effect {
            Effect::Read(state) | Effect::Swap(state, _) => Some(state),
            Effect::Write(_) | Effect::Append(_) | Effect::Differs(_) => None,
        }
    }

    /// The state that it compares with, whether it needs to find that or another.
    fn compares_with(&self) -> Option<State> {
        if let Effect::Differs(state) = self.effect { Some(state) } else { self.needs() }
    }

    /// The state that it writes, if that does not depend on the one before.
    fn writes(&self) -> Option<State> {
        match self.effect {
            Effect::Write(state) | Effect::Swap(_, state) => Some(state),
            Effect::Read(_) | Effect::Append(_) | Effect::Differs(_) => None,
        }
    }
}
