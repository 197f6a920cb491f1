//! From a history with no order to the few operations that show it.
//!
//! Leaving out a write could make a good history look bad. So operations are only made optional, which can never do
//! that, and those that cannot be are the witness.

use std::time::{Duration, Instant};

use super::budget::SearchLimits;
use super::search::{SearchResult, search};
use super::states::States;
use super::step::Step;

/// A smaller witness is not worth more than this.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) fn shrink(steps: &[Step], states: &States, stuck_at: u64, limits: SearchLimits) -> Vec<usize> {
    let deadline = Instant::now() + PATIENCE;
    let limits = SearchLimits { deadline: Some(deadline), ..limits };
    let mut steps: Vec<Step> = steps.iter().filter(|step| step.called <= stuck_at).copied().collect();
    steps.sort_by_key(|step| step.returned.unwrap_or(u64::MAX));
    steps
        .iter_mut()
        .for_each(|step| step.optional = step.returned.is_none_or(|returned| returned > stuck_at));
    // The oldest go first, in pieces that halve whenever one turns out to be needed.
    let count = steps.partition_point(|step| !step.optional);
    let mut start = 0;
    let mut size = count;
    while start < count && Instant::now() < deadline {
        let piece = start..(start + size).min(count);
        steps[piece.clone()].iter_mut().for_each(|step| step.optional = true);
        if matches!(search(&steps, states, limits), SearchResult::NoOrder { .. }) {
            start = piece.end;
            continue;
        }
        steps[piece.clone()].iter_mut().for_each(|step| step.optional = false);
        (start, size) =
            if piece.len() == 1 { (piece.end, count - piece.end) } else { (start, piece.len() / 2) };
    }
    let needed: Vec<&Step> = steps.iter().filter(|step| !step.optional).collect();
    // The reader will also want to see where each value that was seen last came from.
    let source = |reader: &&Step| {
        steps
            .iter()
            .filter(|step| {
                step.writes().is_some()
                    && step.writes() == reader.compares_with()
                    && Some(step.called) <= reader.returned
            })
            .max_by_key(|step| step.called)
    };
    let mut culprits: Vec<usize> = needed
        .iter()
        .copied()
        .chain(needed.iter().rev().take(4).filter_map(source))
        .map(|step| step.index)
        .collect();
    culprits.sort_unstable();
    culprits.dedup();
    culprits
}
