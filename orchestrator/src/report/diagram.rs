//! What the space-time diagrams draw.
//!
//! A long run is shown through windows. Each is a stretch of the causal order, so every chain of messages between
//! two of its events lies inside it, and past and future can be worked out from the window alone.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use serde::Serialize;
use tickline_history::{Event, EventId, History, Kind, Label, NodeId, TrueTime};

use tickline_judge::summary::Summary;

/// A run with no more events than this is kept whole.
const WHOLE: usize = 8000;
const WINDOW: usize = 2000;
/// On each side of a witness's event, or of a fault's start or end.
const REACH: usize = 400;
const MAX_WITNESS_EVENTS: usize = 600;
const MAX_FAULTS: usize = 4;

#[derive(Serialize)]
pub(super) struct Diagram {
    nodes: u16,
    total: u64,
    kept: usize,
    /// Those of the events that are kept, for the legend.
    roles: BTreeSet<&'static str>,
    windows: Vec<Window>,
    pictures: Vec<Picture>,
    faults: Vec<(u64, u64, String)>,
}

#[derive(Serialize)]
struct Window {
    names: Vec<String>,
    from_ns: u64,
    to_ns: u64,
    events: Vec<Dot>,
    /// The grants from before it that are still held as it opens.
    held: Vec<Dot>,
}

/// A violation's own events, in causal order, with the send of each receipt and the request of each grant.
#[derive(Serialize)]
struct Picture {
    check: &'static str,
    events: Vec<Dot>,
    witness: Vec<EventId>,
}

/// Node, number, true time, timestamp, role, words, and what ties it to other events: the message that it
/// receives with that one's time, or the name of its request, operation or snapshot.
#[derive(Serialize)]
struct Dot(u16, u32, u64, u64, &'static str, String, Option<String>, Option<u64>);

fn dot(history: &History, id: EventId, event: &Event) -> Dot {
    let is_sync = |event: &Event| matches!(event.kind, Kind::Send { label: Label::Sync, .. });
    let own = |number: u32| Some(format!("{}#{number}", id.node));
    let (mut sent_ns, mut tie) = (None, None);
    let role = match event.kind {
        Kind::Send { .. } if is_sync(event) => "send sync",
        Kind::Send { .. } => "send",
        Kind::Recv { from, sent } => {
            let send = EventId { node: from, seq: sent };
            tie = Some(send.to_string());
            sent_ns = history.get(send).map(|send| send.at.0);
            if history.get(send).is_some_and(is_sync) { "recv sync" } else { "recv" }
        }
        Kind::Grant { number, .. } | Kind::Release { number, .. } => {
            tie = own(number);
            if matches!(event.kind, Kind::Grant { .. }) { "grant" } else { "release" }
        }
        Kind::Invoke { number, .. } | Kind::Ask { number, .. } => {
            tie = own(number);
            "invoke"
        }
        Kind::Complete { number, .. } | Kind::Answer { number, .. } => {
            tie = own(number);
            "complete"
        }
        Kind::RecordState { snapshot, .. } => {
            tie = Some(snapshot.to_string());
            "cut"
        }
        _ => "local",
    };
    Dot(id.node.0, id.seq, event.at.0, event.clock, role, history.describe(id), tie, sent_ns)
}

impl Diagram {
    pub(super) fn of(history: &History, summary: &Summary) -> Self {
        let witnesses = summary
            .checks
            .iter()
            .filter_map(|judged| Some((judged.check.name.as_str(), judged.check.witness.as_ref()?)));
        let witnesses: Vec<_> = witnesses
            .map(|(check, witness)| (check, &witness.events[..witness.events.len().min(MAX_WITNESS_EVENTS)]))
            .collect();
        let pictures: Vec<_> = witnesses
            .iter()
            .filter(|(_, events)| !events.is_empty())
            .map(|(check, events)| picture(history, check, events))
            .collect();
        let windows = fill(history, choose(history, summary, &witnesses));
        Self {
            nodes: summary.nodes,
            total: history.event_count(),
            kept: windows.iter().map(|window| window.events.len()).sum(),
            roles: windows.iter().flat_map(|window| &window.events).map(|dot| dot.4).collect(),
            windows,
            pictures,
            faults: summary
                .faults
                .iter()
                .map(|fault| (fault.at_ns, fault.until_ns, fault.text.chars().take(80).collect()))
                .collect(),
        }
    }
}

fn picture(history: &History, check: &'static str, witness: &[EventId]) -> Picture {
    let cause_of = |id: &EventId| {
        match history.get(*id)?.kind {
        Kind::Recv { from, sent } => Some(EventId { node: from, seq: sent }),
        Kind::Grant { number, .. } => (1..id.seq).rev().map(|seq| EventId { seq, ..*id }).find(|earlier| {
            matches!(history.get(*earlier).map(|event| &event.kind), Some(Kind::Request { number: own, .. }) if *own == number)
        }),
        _ => None,
    }
    };
    let wanted: BTreeSet<_> = witness.iter().copied().chain(witness.iter().filter_map(cause_of)).collect();
    let events = history.events().filter(|(id, _)| wanted.contains(id)).take(wanted.len());
    Picture {
        check,
        events: events.map(|(id, event)| dot(history, id, event)).collect(),
        witness: witness.into(),
    }
}

/// Positions in the causal order, ascending and apart, each with what it shows.
fn choose(
    history: &History,
    summary: &Summary,
    witnesses: &[(&str, &[EventId])],
) -> Vec<(Range<usize>, Vec<String>)> {
    let total = history.event_count() as usize;
    if total <= WHOLE {
        return vec![(0..total, vec!["the whole run".into()])];
    }
    let mut wanted = vec![(0..WINDOW, "the start".to_owned()), (total - REACH * 2..total, "the end".into())];
    let around = |position: usize, reach| position.saturating_sub(reach)..(position + reach + 1).min(total);
    for (check, events) in witnesses {
        let sought = events.iter().collect::<BTreeSet<_>>();
        let reach = REACH.min(REACH * 4 / events.len().max(1));
        let found =
            history.events().enumerate().filter(|(_, (id, _))| sought.contains(id)).take(sought.len());
        wanted.extend(found.map(|(position, _)| (around(position, reach), format!("the {check} witness"))));
    }
    for fault in summary.faults.iter().take(MAX_FAULTS) {
        for at in [fault.at_ns, fault.until_ns] {
            let position = history
                .logs()
                .iter()
                .map(|log| log.events.partition_point(|event| event.at < TrueTime(at)))
                .sum();
            wanted.push((around(position, REACH), format!("the {}", fault.kind)));
        }
    }
    wanted.sort_by_key(|(range, _)| range.start);
    let mut merged: Vec<(Range<usize>, Vec<String>)> = Vec::new();
    for (range, name) in wanted {
        match merged.last_mut().filter(|(last, _)| range.start <= last.end) {
            Some((last, names)) => {
                last.end = last.end.max(range.end);
                names.extend((!names.contains(&name)).then_some(name));
            }
            None => merged.push((range, vec![name])),
        }
    }
    merged
}

fn fill(history: &History, chosen: Vec<(Range<usize>, Vec<String>)>) -> Vec<Window> {
    let (mut events, mut position) = (history.events(), 0);
    let mut holders: HashMap<(NodeId, u32), (EventId, &Event)> = HashMap::new();
    let mut windows = Vec::new();
    for (range, names) in chosen.into_iter().filter(|(range, _)| !range.is_empty()) {
        let mut window = Window { names, from_ns: u64::MAX, to_ns: 0, events: Vec::new(), held: Vec::new() };
        for (index, (id, event)) in (position..range.end).zip(events.by_ref()) {
            if index == range.start {
                let held: std::collections::BTreeMap<_, _> = holders.values().copied().collect();
                window.held =
                    held.into_iter().take(REACH).map(|(id, grant)| dot(history, id, grant)).collect();
            }
            match event.kind {
                Kind::Grant { number, .. } => _ = holders.insert((id.node, number), (id, event)),
                Kind::Release { number, .. } => _ = holders.remove(&(id.node, number)),
                _ => {}
            }
            if index >= range.start {
                window.from_ns = window.from_ns.min(event.at.0);
                window.to_ns = window.to_ns.max(event.at.0);
                window.events.push(dot(history, id, event));
            }
        }
        position = range.end;
        windows.push(window);
    }
    windows
}
