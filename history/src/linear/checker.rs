//! Splits operations by key, and judges each key.

use std::collections::BTreeMap;

use super::budget::SearchLimits;
use super::search::{SearchResult, search};
use super::shrink::shrink;
use super::stale::find_stale_read;
use super::states::States;
use super::step::Step;
use super::witness::witness;
use super::{Budget, Model, Operation};
use crate::check::Tally;
use crate::json::canonical;
use crate::shorten::shortened;
use crate::{Check, CheckName, EventId};

/// Checks that each key's operations have one order that respects their times and explains what they saw.
///
/// `cite` takes an index into `operations`, and says where that operation is found, in words and as events. The
/// witness of a violation quotes it.
pub fn check(
    operations: &[Operation],
    model: Model,
    budget: Budget,
    cite: impl Fn(usize) -> (String, Vec<EventId>),
) -> Check {
    let mut checker = LinearChecker::new(budget);
    checker.judge(operations, model, &cite);
    checker.finish()
}

/// Gathers the results of any number of keys, under one budget.
pub(crate) struct LinearChecker {
    pub(crate) tally: Tally,
    limits: SearchLimits,
    doubt: Option<String>,
}

impl LinearChecker {
    pub(crate) fn new(budget: Budget) -> Self {
        let limits = SearchLimits::starting_now(budget);
        Self { tally: Tally::new(CheckName::Linearizable), limits, doubt: None }
    }

    /// Judges each key that `operations` use. All the operations of one key must come in one call.
    pub(crate) fn judge(
        &mut self,
        operations: &[Operation],
        model: Model,
        cite: &dyn Fn(usize) -> (String, Vec<EventId>),
    ) {
        let mut by_key: BTreeMap<String, Vec<usize>> = BTreeMap::new();
        for (index, operation) in operations.iter().enumerate() {
            by_key.entry(canonical(&operation.key)).or_default().push(index);
            self.tally.examined += u64::from(operation.returned.is_some());
        }
        for (key, indices) in by_key {
            let states = States::new(indices.iter().map(|index| &operations[*index].action), model);
            let steps = self.steps(operations, &indices, &states);
            let place =
                if key == "null" { "the register".into() } else { format!("key {}", shortened(&key)) };
            match self.find_culprits(&steps, &states) {
                Ok(None) => {}
                Ok(Some(culprits)) => self.tally.violation(|| witness(operations, culprits, &place, cite)),
                Err(resource) => {
                    self.doubt = Some(format!(
                        "the search of {place} ran out of {resource}; raise the budget, or use fewer clients \
                         or more keys"
                    ));
                }
            }
        }
    }

    /// Turns the operations at `indices` into steps, without those of unknown outcome that could explain nothing.
    fn steps<'a>(&self, operations: &'a [Operation], indices: &[usize], states: &States) -> Vec<Step<'a>> {
        let mut steps = Vec::new();
        for &index in indices {
            let Operation { ref action, called, returned, .. } = operations[index];
            let effect = states.effect(action);
            // `may_matter` can be slow, and keeping a step is always safe, so it is skipped once time is up.
            if returned.is_some() || self.limits.is_past_deadline() || states.may_matter(effect) {
                steps.push(Step { index, effect, called, returned, optional: false });
            }
        }
        steps
    }

    /// Returns the indices of a few operations that have no order, or `None` if all the steps have one. The
    /// error names the resource that the search ran out of.
    fn find_culprits(&self, steps: &[Step], states: &States) -> Result<Option<Vec<usize>>, &'static str> {
        if let Some(culprits) = find_stale_read(steps, states) {
            return Ok(Some(culprits));
        }
        match search(steps, states, self.limits) {
            SearchResult::Order => Ok(None),
            SearchResult::NoOrder { stuck_at } => Ok(Some(shrink(steps, states, stuck_at, self.limits))),
            SearchResult::OutOf(resource) => Err(resource),
        }
    }

    pub(crate) fn finish(self) -> Check {
        self.tally.finish().doubted_if(self.doubt)
    }
}
