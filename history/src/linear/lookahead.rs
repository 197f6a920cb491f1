//! Finds the moves of a search that replace a value too soon.
//!
//! A slow write can take effect long after its call. If the search tried it early, and learned of the mistake only at
//! the read of its value, it would first try every order of the other slow writes.

use rustc_hash::FxHashMap;

use super::states::{State, States};
use super::step::Step;

/// What the steps that are not yet in the order have to do with one value.
#[derive(Default)]
struct Remaining {
    /// The number of steps that every order must include, and that must find the value.
    readers: i64,
    writers: i64,
    /// When the last of all its readers returned.
    last_read_at: u64,
}

pub(super) struct Lookahead(FxHashMap<State, Remaining>);

/// Returns the value that a step must find, if every order must include the step.
fn required_value(step: &Step) -> Option<State> {
    step.needs().filter(|_| step.returned.is_some() && !step.optional)
}

impl Lookahead {
    pub(super) fn new(steps: &[Step], states: &States) -> Self {
        let mut values: FxHashMap<State, Remaining> = FxHashMap::default();
        // An append can make a value again without naming it, so nothing is ruled out where there are any.
        for step in steps.iter().filter(|_| !states.has_appends) {
            if let Some(value) = required_value(step) {
                let remaining = values.entry(value).or_default();
                remaining.last_read_at = remaining.last_read_at.max(step.returned_or_max());
            }
        }
        let mut lookahead = Self(values);
        steps.iter().for_each(|step| lookahead.put_back(step));
        lookahead
    }

    /// Notes that a step has joined the order.
    pub(super) fn take(&mut self, step: &Step) {
        self.add(step, -1);
    }

    pub(super) fn put_back(&mut self, step: &Step) {
        self.add(step, 1);
    }

    fn add(&mut self, step: &Step, count: i64) {
        if let Some(remaining) = required_value(step).and_then(|value| self.0.get_mut(&value)) {
            remaining.readers += count;
        }
        if let Some(remaining) = step.writes().and_then(|value| self.0.get_mut(&value)) {
            remaining.writers += count;
        }
    }

    /// If a value that was just replaced has yet to be read, and nothing can write it again, this returns a time that
    /// no order from here gets past.
    pub(super) fn dead_end(&self, replaced: State) -> Option<u64> {
        let remaining = self.0.get(&replaced)?;
        (remaining.readers > 0 && remaining.writers == 0).then_some(remaining.last_read_at)
    }
}
