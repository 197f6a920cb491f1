//! Reduces a history that has no order to the few operations that show it.
//!
//! Leaving out a write could make a good history look bad. So operations are only made optional, which can never do
//! that. The operations that must stay required are the witness.

use std::time::{Duration, Instant};

use super::budget::SearchLimits;
use super::search::{SearchResult, search};
use super::states::States;
use super::step::Step;

/// A smaller witness is not worth more time than this.
const SHRINK_TIMEOUT: Duration = Duration::from_secs(5);
/// A witness shows where the value came from for this many of its last operations.
const MAX_SOURCES: usize = 4;

/// Returns the indices of a few operations that have no order. No order of `steps` gets past `stuck_at`.
pub(super) fn shrink(steps: &[Step], states: &States, stuck_at: u64, limits: SearchLimits) -> Vec<usize> {
    let limits = SearchLimits { deadline: Some(Instant::now() + SHRINK_TIMEOUT), ..limits };
    let mut steps: Vec<Step> = steps.iter().filter(|step| step.called <= stuck_at).copied().collect();
    steps.sort_by_key(Step::returned_or_max);
    for step in &mut steps {
        step.optional = step.returned.is_none_or(|returned| returned > stuck_at);
    }
    relax_unneeded(&mut steps, states, limits);
    let needed: Vec<&Step> = steps.iter().filter(|step| !step.optional).collect();
    let mut culprits: Vec<usize> = needed.iter().map(|step| step.index).collect();
    for reader in needed.iter().rev().take(MAX_SOURCES) {
        if let Some(source) = source_of(reader, &steps) {
            culprits.push(source);
        }
    }
    culprits.sort_unstable();
    culprits.dedup();
    culprits
}

/// Makes steps optional for as long as there is still no order. The required steps come first in `steps`. The
/// oldest are tried first, in pieces that halve whenever one turns out to be needed.
fn relax_unneeded(steps: &mut [Step], states: &States, limits: SearchLimits) {
    let required = steps.partition_point(|step| !step.optional);
    let mut start = 0;
    let mut size = required;
    while start < required && !limits.is_past_deadline() {
        let end = (start + size).min(required);
        set_optional(&mut steps[start..end], true);
        match search(steps, states, limits) {
            SearchResult::NoOrder { .. } => start = end,
            SearchResult::Order | SearchResult::OutOf(_) => {
                set_optional(&mut steps[start..end], false);
                if end - start == 1 {
                    start = end;
                    size = required - end;
                } else {
                    size = (end - start) / 2;
                }
            }
        }
    }
}

fn set_optional(steps: &mut [Step], optional: bool) {
    for step in steps {
        step.optional = optional;
    }
}

/// Returns the index of the last write that can have stored the value which `reader` compared with.
fn source_of(reader: &Step, steps: &[Step]) -> Option<usize> {
    let value = reader.compares_with()?;
    let returned = reader.returned?;
    let writes = steps.iter().filter(|step| step.writes() == Some(value) && step.called <= returned);
    writes.max_by_key(|step| step.called).map(|step| step.index)
}
