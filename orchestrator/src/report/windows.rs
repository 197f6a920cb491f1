//! Chooses the parts of a run that the space-time diagram shows.
//!
//! A long run is shown through windows. Each is an unbroken range of the causal order, so every chain of messages
//! between two of its events lies inside it. An event's past and future can then be found from the window alone.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use serde::Serialize;
use tickline_history::{Event, EventId, History, Kind, OperationId, TrueTime};
use tickline_judge::summary::Fault;

use super::dot::Dot;

/// A run with no more events than this is shown whole.
const MAX_WHOLE_RUN_EVENTS: usize = 8000;
const START_EVENTS: usize = 2000;
const END_EVENTS: usize = 800;
/// A window has this many events on each side of a witness's event, or of a fault's start or end.
const CONTEXT_EVENTS: usize = 400;
const MAX_HELD_GRANTS: usize = 400;
/// Only the first few faults get windows.
const MAX_FAULTS: usize = 4;

/// The events that prove the violation of one check.
pub(super) struct WitnessEvents<'a> {
    /// The name of the check.
    pub(super) check: &'static str,
    pub(super) events: &'a [EventId],
}

/// One part of the run, with its events.
#[derive(Serialize)]
pub(super) struct Window {
    /// What the window shows, such as "the start".
    names: Vec<String>,
    from_ns: u64,
    to_ns: u64,
    pub(super) events: Vec<Dot>,
    /// The grants from before the window that are still held when it begins.
    held: Vec<Dot>,
}

/// A part of the run that should be shown.
struct Selection {
    /// The positions of the events in the causal order.
    positions: Range<usize>,
    /// What the events show, such as "the start".
    names: Vec<String>,
}

impl Selection {
    fn new(positions: Range<usize>, name: impl Into<String>) -> Self {
        Self { positions, names: vec![name.into()] }
    }
}

/// Returns the windows of a run, in order. For a long run they show the start, the end, each witness and the first
/// few faults.
pub(super) fn choose(history: &History, witnesses: &[WitnessEvents], faults: &[Fault]) -> Vec<Window> {
    let selections = select(history, witnesses, faults);
    fill(history, merge(selections))
}

/// Returns the parts of the run that should be shown. They may overlap, and are in no order.
fn select(history: &History, witnesses: &[WitnessEvents], faults: &[Fault]) -> Vec<Selection> {
    let total = history.event_count() as usize;
    if total <= MAX_WHOLE_RUN_EVENTS {
        return vec![Selection::new(0..total, "the whole run")];
    }
    let around = |position: usize, context: usize| {
        position.saturating_sub(context)..(position + context + 1).min(total)
    };
    let mut selections = vec![
        Selection::new(0..START_EVENTS, "the start"),
        Selection::new(total - END_EVENTS..total, "the end"),
    ];
    for WitnessEvents { check, events } in witnesses {
        // A witness of more than four events gets less context around each, so that the page stays small.
        let context = CONTEXT_EVENTS.min(CONTEXT_EVENTS * 4 / events.len().max(1));
        for position in positions_of(history, events) {
            selections.push(Selection::new(around(position, context), format!("the {check} witness")));
        }
    }
    for fault in faults.iter().take(MAX_FAULTS) {
        for at_ns in [fault.at_ns, fault.until_ns] {
            let position = count_events_before(history, TrueTime(at_ns));
            selections.push(Selection::new(around(position, CONTEXT_EVENTS), format!("the {}", fault.kind)));
        }
    }
    selections
}

/// Returns the positions of these events in the causal order.
fn positions_of(history: &History, events: &[EventId]) -> Vec<usize> {
    let wanted: BTreeSet<_> = events.iter().collect();
    let found = history.events().enumerate().filter(|(_, (id, _))| wanted.contains(id));
    // `take` ends the search at the last of them, which saves reading the rest of a long history.
    found.take(wanted.len()).map(|(position, _)| position).collect()
}

fn count_events_before(history: &History, time: TrueTime) -> usize {
    history.logs().iter().map(|log| log.events.partition_point(|event| event.at < time)).sum()
}

/// Sorts the selections, and joins those that touch or overlap.
fn merge(mut selections: Vec<Selection>) -> Vec<Selection> {
    selections.sort_by_key(|selection| selection.positions.start);
    let mut merged: Vec<Selection> = Vec::new();
    for selection in selections {
        if let Some(last) = merged.last_mut()
            && selection.positions.start <= last.positions.end
        {
            last.positions.end = last.positions.end.max(selection.positions.end);
            for name in selection.names {
                if !last.names.contains(&name) {
                    last.names.push(name);
                }
            }
        } else {
            merged.push(selection);
        }
    }
    merged
}

/// Collects the events of each selection, in one pass over the history. The selections must be in order, and must
/// not overlap.
fn fill(history: &History, selections: Vec<Selection>) -> Vec<Window> {
    let mut events = history.events();
    let mut events_read = 0;
    let mut grants = HeldGrants::default();
    let mut windows = Vec::new();
    for Selection { positions, names } in selections {
        if positions.is_empty() {
            continue;
        }
        for (id, event) in events.by_ref().take(positions.start - events_read) {
            grants.update(id, event);
        }
        let held = grants.dots(history);
        let mut window = Window { names, from_ns: u64::MAX, to_ns: 0, events: Vec::new(), held };
        for (id, event) in events.by_ref().take(positions.len()) {
            grants.update(id, event);
            window.from_ns = window.from_ns.min(event.at.0);
            window.to_ns = window.to_ns.max(event.at.0);
            window.events.push(Dot::new(history, id, event));
        }
        events_read = positions.end;
        windows.push(window);
    }
    windows
}

/// The grants that have not been released, at one point in the history.
#[derive(Default)]
struct HeldGrants<'a> {
    by_request: HashMap<OperationId, (EventId, &'a Event)>,
}

impl<'a> HeldGrants<'a> {
    fn update(&mut self, id: EventId, event: &'a Event) {
        if let Kind::Grant { number, .. } = event.kind {
            self.by_request.insert(OperationId { node: id.node, number }, (id, event));
        } else if let Kind::Release { number, .. } = event.kind {
            self.by_request.remove(&OperationId { node: id.node, number });
        }
    }

    fn dots(&self, history: &History) -> Vec<Dot> {
        let mut grants: Vec<_> = self.by_request.values().copied().collect();
        grants.sort_by_key(|(id, _)| *id);
        grants.truncate(MAX_HELD_GRANTS);
        grants.into_iter().map(|(id, grant)| Dot::new(history, id, grant)).collect()
    }
}
