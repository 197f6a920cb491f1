//! A stable property that was true as a snapshot began is detected, and one that is detected is true as it ends.

use rustc_hash::FxHashMap;

use super::local_state::GlobalState;
use super::{Application, Check, CheckName, Tally, Witness};
use crate::{EventId, History, Kind};

/// The moment at which the first node recorded its state for a snapshot.
#[derive(Clone, Copy)]
struct SnapshotStart {
    event: EventId,
    property_held: bool,
}

/// Checks each decision that a node made from a snapshot. The property is stable, which means that it stays true
/// once it is true. So a snapshot must detect it if it was true at the start, and must not if it is still false at
/// the decision.
pub fn stable_property(history: &History, application: Application) -> Check {
    let mut tally = Tally::new(CheckName::StableProperty);
    let property = match application {
        Application::Bank { .. } => "all the tokens are there",
        Application::Termination => "the computation has terminated",
        Application::Deadlock => "clients are deadlocked",
    };
    let mut state = GlobalState::new(history, application);
    let mut starts = FxHashMap::default();
    let mut detected = 0;
    for (id, event) in history.events() {
        state.advance(id, event);
        match event.kind {
            Kind::RecordState { snapshot, .. } => {
                let start = || SnapshotStart { event: id, property_held: state.property_holds() };
                starts.entry(snapshot).or_insert_with(start);
            }
            Kind::Decide { snapshot, holds } => {
                tally.examined += 1;
                detected += u64::from(holds);
                let start = starts.remove(&snapshot);
                let Some(problem) = objection(history, &state, start, holds) else { continue };
                tally.violation(|| {
                    let when = history.cite(id);
                    let text = format!(
                        "Snapshot {snapshot} found \"{property}\" to be {holds} ({when}), {problem}."
                    );
                    Witness::new(text, start.map(|start| start.event).into_iter().chain([id]))
                });
            }
            Kind::Send { .. }
            | Kind::Recv { .. }
            | Kind::Request { .. }
            | Kind::Grant { .. }
            | Kind::Release { .. }
            | Kind::Invoke { .. }
            | Kind::Complete { .. }
            | Kind::Submit { .. }
            | Kind::Apply { .. }
            | Kind::RecordChannels { .. }
            | Kind::Ask { .. }
            | Kind::Answer { .. }
            | Kind::Exit { .. } => {}
        }
    }
    let note = format!("{detected} of {} found that {property}", tally.examined);
    tally.finish().noted(note)
}

/// Says why a decision is wrong, if it is. `detected` is what the node decided, and `now` is the state as it did.
fn objection(
    history: &History,
    now: &GlobalState,
    start: Option<SnapshotStart>,
    detected: bool,
) -> Option<String> {
    let Some(start) = start else { return Some("but no node had recorded its state for it".into()) };
    if start.property_held && !detected {
        Some(format!("yet it was true when it began ({})", history.cite(start.event)))
    } else if detected && !now.property_holds() {
        Some("yet it was still false at that moment".into())
    } else {
        None
    }
}
