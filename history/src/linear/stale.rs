//! The commonest violation, found in n log n time at any concurrency: a value seen after it was surely replaced.

use rustc_hash::FxHashMap;

use super::states::{State, States};
use super::step::Step;

/// The operations that show it. Finding none proves nothing.
pub(super) fn find_stale_read(steps: &[Step], states: &States) -> Option<Vec<usize>> {
    if states.has_appends {
        return None;
    }
    // For each value, the first of its writes to be called, and the last to return.
    let mut writes: FxHashMap<State, (&Step, &Step)> = FxHashMap::default();
    for (value, step) in steps.iter().filter_map(|step| Some((step.writes()?, step))) {
        let (first, last) = writes.entry(value).or_insert((step, step));
        *first = if step.called < first.called { step } else { first };
        *last =
            if step.returned.unwrap_or(u64::MAX) > last.returned.unwrap_or(u64::MAX) { step } else { last };
    }
    let with_values = steps.iter().filter(|step| step.writes().or(step.needs()).is_some());
    let mut finished: Vec<(u64, &Step)> =
        with_values.filter_map(|step| Some((step.returned?, step))).collect();
    finished.sort_by_key(|(returned, _)| *returned);
    // Among the first K to return, the one that was called last.
    let latest_called = finished.iter().scan(None::<&Step>, |latest, (_, step)| {
        *latest = latest.filter(|latest| latest.called >= step.called).or(Some(step));
        *latest
    });
    let (latest_called, initial): (Vec<&Step>, _) = (latest_called.collect(), states.initial());
    finished.iter().find_map(|&(returned, reader)| {
        let value = reader.needs()?;
        let before = finished.partition_point(|(returned, _)| *returned < reader.called);
        let written = writes.get(&value).filter(|(first, _)| first.called <= returned);
        if written.is_none() && value != initial {
            return Some(
                [reader.index]
                    .into_iter()
                    .chain(
                        writes
                            .get(&value)
                            .map(|(first, _)| first.index)
                            .filter(|first| *first != reader.index),
                    )
                    .collect(),
            );
        }
        let replacer =
            latest_called[..before].last().filter(|step| step.writes().or(step.needs()) != Some(value))?;
        match written {
            None => Some(vec![replacer.index, reader.index]),
            Some((_, last)) => {
                (last.returned? < replacer.called).then(|| vec![last.index, replacer.index, reader.index])
            }
        }
    })
}
