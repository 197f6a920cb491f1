//! Condition I: a resource is released before it is granted again.

use rustc_hash::FxHashMap;

use super::{Check, CheckName, Tally, Witness};
use crate::causality::{VectorClocks, knows};
use crate::{Cause, EventId, History, Kind, OperationId};

#[derive(Default)]
struct Resource {
    /// The grants that have no release yet.
    holders: Vec<(OperationId, EventId)>,
    /// The latest grant to be released, and its release.
    released: Option<(EventId, EventId)>,
}

/// Each release must come before the next grant both in true time and causally. A handover that is in
/// order only by the clock was luck, and counts as a violation.
pub fn mutual_exclusion(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::MutualExclusion);
    let mut clocks = VectorClocks::new(history);
    let mut requested = FxHashMap::default();
    let mut resources: FxHashMap<u32, Resource> = FxHashMap::default();
    let (mut overlap, mut overlaps) = (None, 0);
    for (id, event) in history.events() {
        let vector = clocks.advance(id, event);
        let own = |number| OperationId { node: id.node, number };
        match event.kind {
            Kind::Request { number, resource, cause } => {
                requested.insert((own(number), resource), cause);
            }
            Kind::Grant { number, resource } => {
                let state = resources.entry(resource).or_default();
                let cause = requested.remove(&(own(number), resource));
                tally.examined += u64::from(cause != Some(Cause::Initial));
                let released_later = state
                    .released
                    .filter(|(_, release)| history.event(*release).at > event.at.plus(history.time_error_ns));
                if let Some(other) =
                    state.holders.first().map(|holder| holder.1).or(released_later.map(|pair| pair.0))
                {
                    overlaps += 1;
                    let witness = overlap.get_or_insert_with(|| two_holders(history, resource, other, id));
                    tally.violation(|| witness.clone());
                } else if let Some((_, release)) =
                    state.released.filter(|(_, release)| !knows(vector, *release))
                {
                    tally.violation(|| unaware(history, resource, release, id));
                } else if cause.is_none() {
                    tally
                        .violation(|| stray(history, id, resource, "was granted", "with no request waiting"));
                }
                state.holders.push((own(number), id));
            }
            Kind::Release { number, resource } => {
                let state = resources.entry(resource).or_default();
                match state.holders.iter().position(|(holder, _)| *holder == own(number)) {
                    Some(position) => state.released = Some((state.holders.remove(position).1, id)),
                    None => {
                        tally.violation(|| stray(history, id, resource, "released", "without holding it"))
                    }
                }
            }
            _ => {}
        }
    }
    let check = tally.finish();
    // Two holders at one moment make the plainer witness, even when a causal violation came first.
    match overlap {
        Some(witness) => Check { witness: Some(witness), ..check }
            .noted(format!("{overlaps} of them overlapped in true time")),
        None => check,
    }
}

fn two_holders(history: &History, resource: u32, first: EventId, second: EventId) -> Witness {
    let granted = &history.event(first).kind;
    let release = history.events_of(first.node).skip(first.seq as usize).find(|(_, event)| {
        matches!((granted, &event.kind), (Kind::Grant { number: a, .. }, Kind::Release { number: b, .. }) if a == b)
    });
    let release = release.map(|(id, _)| id);
    let until = release
        .map_or("never released it".into(), |id| format!("released it only later ({})", history.cite(id)));
    let text = format!(
        "{} and {} both held resource {resource}. {0} was granted it ({}), then {1} was too ({}), and {0} {until}.",
        first.node,
        second.node,
        history.cite(first),
        history.cite(second),
    );
    Witness::new(text, [first, second].into_iter().chain(release))
}

fn unaware(history: &History, resource: u32, release: EventId, grant: EventId) -> Witness {
    let text = format!(
        "{} was granted resource {resource} ({}) before any chain of messages could have told it that {} had \
         released it ({}). Only luck kept the two holders apart.",
        grant.node,
        history.cite(grant),
        release.node,
        history.cite(release),
    );
    Witness::new(text, [release, grant])
}

fn stray(history: &History, id: EventId, resource: u32, did: &str, how: &str) -> Witness {
    Witness::new(format!("{} {did} resource {resource} {how} ({}).", id.node, history.cite(id)), [id])
}
