//! Gathers the data from which `diagram.js` draws the space-time diagram, and a picture of each violation.

use std::collections::BTreeSet;

use serde::{Serialize, Serializer};
use tickline_history::{EventId, History, Kind};
use tickline_judge::summary::{Fault, Judged, Summary};

use super::dot::Dot;
use super::windows::{self, Window, WitnessEvents};

const MAX_WITNESS_EVENTS: usize = 600;
const MAX_FAULT_LABEL_CHARS: usize = 80;

/// All that the script draws. The page holds it as JSON.
#[derive(Serialize)]
pub(super) struct Diagram {
    nodes: u16,
    /// The number of events in the run.
    total: u64,
    /// The number of events in the windows.
    kept: usize,
    /// The roles of the events in the windows, so that the legend has only the marks that appear.
    roles: BTreeSet<&'static str>,
    windows: Vec<Window>,
    pictures: Vec<Picture>,
    faults: Vec<FaultBand>,
}

impl Diagram {
    pub(super) fn new(history: &History, summary: &Summary) -> Self {
        let witnesses = witnesses(summary);
        let windows = windows::choose(history, &witnesses, &summary.faults);
        Self {
            nodes: summary.nodes,
            total: history.event_count(),
            kept: windows.iter().map(|window| window.events.len()).sum(),
            roles: windows.iter().flat_map(|window| &window.events).map(|dot| dot.role).collect(),
            windows,
            pictures: witnesses.iter().map(|witness| Picture::new(history, witness)).collect(),
            faults: summary.faults.iter().map(FaultBand::new).collect(),
        }
    }
}

/// Returns each witness that has events to show.
fn witnesses(summary: &Summary) -> Vec<WitnessEvents<'_>> {
    let mut witnesses = Vec::new();
    for Judged { check, .. } in &summary.checks {
        if let Some(witness) = &check.witness
            && !witness.events.is_empty()
        {
            let shown = witness.events.len().min(MAX_WITNESS_EVENTS);
            witnesses.push(WitnessEvents { check: check.name.as_str(), events: &witness.events[..shown] });
        }
    }
    witnesses
}

/// A small diagram of one violation.
#[derive(Serialize)]
struct Picture {
    /// The name of the check that was violated.
    check: &'static str,
    /// The witness's events in causal order, together with the send of each receipt and the request of each grant.
    events: Vec<Dot>,
    witness: Vec<EventId>,
}

impl Picture {
    fn new(history: &History, witness: &WitnessEvents) -> Self {
        let causes = witness.events.iter().filter_map(|id| cause_of(history, *id));
        let wanted: BTreeSet<_> = witness.events.iter().copied().chain(causes).collect();
        let events = history.events().filter(|(id, _)| wanted.contains(id)).take(wanted.len());
        Self {
            check: witness.check,
            events: events.map(|(id, event)| Dot::new(history, id, event)).collect(),
            witness: witness.events.into(),
        }
    }
}

/// Returns the send event of a receipt, or the request event of a grant.
fn cause_of(history: &History, id: EventId) -> Option<EventId> {
    let kind = &history.get(id)?.kind;
    if let Kind::Recv { from, sent } = *kind {
        Some(EventId { node: from, seq: sent })
    } else if let Kind::Grant { number, .. } = *kind {
        find_request(history, id, number)
    } else {
        None
    }
}

/// Searches back from a grant for the event that made the request with this number.
fn find_request(history: &History, grant: EventId, request_number: u32) -> Option<EventId> {
    for seq in (1..grant.seq).rev() {
        let id = EventId { node: grant.node, seq };
        if let Some(event) = history.get(id)
            && let Kind::Request { number, .. } = event.kind
            && number == request_number
        {
            return Some(id);
        }
    }
    None
}

/// The band that marks a fault in the diagram.
struct FaultBand {
    from_ns: u64,
    to_ns: u64,
    label: String,
}

impl FaultBand {
    fn new(fault: &Fault) -> Self {
        let label = fault.text.chars().take(MAX_FAULT_LABEL_CHARS).collect();
        Self { from_ns: fault.at_ns, to_ns: fault.until_ns, label }
    }
}

/// The script reads each band as a JSON array, in this order.
impl Serialize for FaultBand {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.from_ns, self.to_ns, &self.label).serialize(serializer)
    }
}
