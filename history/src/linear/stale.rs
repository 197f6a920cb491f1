//! Finds the commonest violation, a stale read: a value that is seen after it was surely replaced.
//!
//! This test takes n log n time at any concurrency. It also finds a value that is seen before any write of it began.

use rustc_hash::FxHashMap;

use super::states::{State, States};
use super::step::Step;

/// The two writes of one value that bound when it can have been written.
struct WriteBounds<'a> {
    first_called: &'a Step<'a>,
    last_returned: &'a Step<'a>,
}

/// A step that returned, and so shows what the key held at some moment between its call and its return.
struct Finished<'a> {
    step: &'a Step<'a>,
    returned: u64,
}

/// Returns the indices of the operations that show a stale read. Finding none proves nothing.
pub(super) fn find_stale_read(steps: &[Step], states: &States) -> Option<Vec<usize>> {
    if states.has_appends {
        return None;
    }
    let writes = write_bounds(steps);
    let finished = finished_in_order(steps);
    let last_called = last_called_so_far(&finished);
    let initial = states.initial();
    for &Finished { step: reader, returned } in &finished {
        let Some(value) = reader.needs() else { continue };
        let all_writes = writes.get(&value);
        // If every write of the value began after the reader returned, only the initial state can explain it.
        let sources = all_writes.filter(|writes| writes.first_called.called <= returned);
        if sources.is_none() && value != initial {
            return Some(read_before_written(reader, all_writes));
        }
        // Of the steps that returned before the reader was called, the one called last is the surest to have
        // replaced the value.
        let earlier = finished.partition_point(|other| other.returned < reader.called);
        let Some(replacer) = last_called[..earlier].last() else { continue };
        if replacer.leaves() == Some(value) {
            continue;
        }
        let Some(sources) = sources else {
            // The reader saw the initial state, which nothing had written again.
            return Some(vec![replacer.index, reader.index]);
        };
        let last_write = sources.last_returned;
        if last_write.returned.is_some_and(|returned| returned < replacer.called) {
            return Some(vec![last_write.index, replacer.index, reader.index]);
        }
    }
    None
}

fn write_bounds<'a>(steps: &'a [Step]) -> FxHashMap<State, WriteBounds<'a>> {
    let mut writes = FxHashMap::default();
    for step in steps {
        let Some(value) = step.writes() else { continue };
        let bounds = writes.entry(value).or_insert(WriteBounds { first_called: step, last_returned: step });
        if step.called < bounds.first_called.called {
            bounds.first_called = step;
        }
        if step.returned_or_max() > bounds.last_returned.returned_or_max() {
            bounds.last_returned = step;
        }
    }
    writes
}

/// Returns the steps that returned and left a known state, in the order that they returned.
fn finished_in_order<'a>(steps: &'a [Step]) -> Vec<Finished<'a>> {
    let mut finished = Vec::new();
    for step in steps {
        if let Some(returned) = step.returned
            && step.leaves().is_some()
        {
            finished.push(Finished { step, returned });
        }
    }
    finished.sort_by_key(|finished| finished.returned);
    finished
}

/// Entry K of the result is the step that was called last among `finished[..=K]`.
fn last_called_so_far<'a>(finished: &[Finished<'a>]) -> Vec<&'a Step<'a>> {
    let mut last_called: Vec<&Step> = Vec::with_capacity(finished.len());
    for &Finished { step, .. } in finished {
        let latest = match last_called.last() {
            Some(&latest) if latest.called >= step.called => latest,
            Some(_) | None => step,
        };
        last_called.push(latest);
    }
    last_called
}

/// Returns the reader, and the first write of its value if another operation wrote that value too late.
fn read_before_written(reader: &Step, writes: Option<&WriteBounds>) -> Vec<usize> {
    let mut culprits = vec![reader.index];
    if let Some(writes) = writes
        && writes.first_called.index != reader.index
    {
        culprits.push(writes.first_called.index);
    }
    culprits
}
