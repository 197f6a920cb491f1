//! A stable property that was true as a snapshot began is detected, and one that is detected is true as it ends.

use rustc_hash::FxHashMap;

use super::local_state::GlobalState;
use super::{Application, Check, CheckName, Tally, Witness};
use crate::{History, Kind};

pub fn stable_property(history: &History, application: Application) -> Check {
    let mut tally = Tally::new(CheckName::StableProperty);
    let property = match application {
        Application::Bank { .. } => "all the tokens are there",
        Application::Termination => "the computation has terminated",
        Application::Deadlock => "clients are deadlocked",
    };
    let mut state = GlobalState::new(history, application);
    let mut began = FxHashMap::default();
    let mut detected = 0;
    for (id, event) in history.events() {
        state.advance(id, event);
        match event.kind {
            Kind::RecordState { snapshot, .. } => {
                began.entry(snapshot).or_insert_with(|| (id, state.property_holds()));
            }
            Kind::Decide { snapshot, holds } => {
                tally.examined += 1;
                detected += u64::from(holds);
                let start = began.remove(&snapshot);
                let problem = match start {
                    None => "but no node had recorded its state for it".to_owned(),
                    Some((start, true)) if !holds => {
                        format!("yet it was true when it began ({})", history.cite(start))
                    }
                    Some(_) if holds && !state.property_holds() => {
                        "yet it was still false at that moment".to_owned()
                    }
                    Some(_) => continue,
                };
                tally.violation(|| {
                    let when = history.cite(id);
                    let text = format!(
                        "Snapshot {snapshot} found \"{property}\" to be {holds} ({when}), {problem}."
                    );
                    Witness::new(text, start.map(|(start, _)| start).into_iter().chain([id]))
                });
            }
            _ => {}
        }
    }
    let note = format!("{detected} of {} found that {property}", tally.examined);
    tally.finish().noted(note)
}
