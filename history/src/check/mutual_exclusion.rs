//! A resource is released before it is granted again. This is condition I of Lamport's paper.

use rustc_hash::FxHashMap;

use super::{Check, CheckName, Tally, Witness};
use crate::causality::{VectorClocks, knows};
use crate::{Cause, EventId, History, Kind, OperationId, TrueTime};

/// A grant that has no release yet.
struct Holding {
    request: OperationId,
    grant: EventId,
}

/// A grant, and the release that ended it.
#[derive(Clone, Copy)]
struct PastHolding {
    grant: EventId,
    release: EventId,
}

#[derive(Default)]
struct ResourceState {
    holdings: Vec<Holding>,
    last_released: Option<PastHolding>,
}

impl ResourceState {
    /// Returns an earlier grant that had surely not been released at the true time `at`.
    fn held_at(&self, history: &History, at: TrueTime) -> Option<EventId> {
        if let Some(holding) = self.holdings.first() {
            return Some(holding.grant);
        }
        let PastHolding { grant, release } = self.last_released?;
        if history.event(release).at > at.plus(history.time_error_ns) { Some(grant) } else { None }
    }

    /// Ends the holding of `request`, and returns false if it has none.
    fn release(&mut self, request: OperationId, release: EventId) -> bool {
        let Some(position) = self.holdings.iter().position(|holding| holding.request == request) else {
            return false;
        };
        let grant = self.holdings.remove(position).grant;
        self.last_released = Some(PastHolding { grant, release });
        true
    }
}

/// Checks that no two requests hold one resource at once.
///
/// Each release must come before the next grant both in true time and causally. A handover that is in
/// order only by the clock was luck, and counts as a violation.
pub fn mutual_exclusion(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::MutualExclusion);
    let mut clocks = VectorClocks::new(history);
    let mut requested = FxHashMap::default();
    let mut resources: FxHashMap<u32, ResourceState> = FxHashMap::default();
    let mut first_overlap = None;
    let mut overlaps = 0;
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
                if let Some(other) = state.held_at(history, event.at) {
                    overlaps += 1;
                    let witness =
                        first_overlap.get_or_insert_with(|| two_holders(history, resource, other, id));
                    tally.violation(|| witness.clone());
                } else if let Some(PastHolding { release, .. }) = state.last_released
                    && !knows(vector, release)
                {
                    tally.violation(|| unaware(history, resource, release, id));
                } else if cause.is_none() {
                    tally
                        .violation(|| stray(history, id, resource, "was granted", "with no request waiting"));
                }
                state.holdings.push(Holding { request: own(number), grant: id });
            }
            Kind::Release { number, resource } => {
                let was_held = resources.entry(resource).or_default().release(own(number), id);
                if !was_held {
                    tally.violation(|| stray(history, id, resource, "released", "without holding it"));
                }
            }
            Kind::Send { .. }
            | Kind::Recv { .. }
            | Kind::Invoke { .. }
            | Kind::Complete { .. }
            | Kind::Submit { .. }
            | Kind::Apply { .. }
            | Kind::RecordState { .. }
            | Kind::RecordChannels { .. }
            | Kind::Decide { .. }
            | Kind::Ask { .. }
            | Kind::Answer { .. }
            | Kind::Exit { .. } => {}
        }
    }
    let check = tally.finish();
    // Two holders at one moment make the plainer witness, even when a causal violation came first.
    match first_overlap {
        Some(witness) => Check { witness: Some(witness), ..check }
            .noted(format!("{overlaps} of them overlapped in true time")),
        None => check,
    }
}

fn release_of(history: &History, grant: EventId) -> Option<EventId> {
    let Kind::Grant { number: granted, .. } = history.event(grant).kind else { return None };
    for (id, event) in history.events_of(grant.node).skip(grant.seq as usize) {
        if matches!(event.kind, Kind::Release { number, .. } if number == granted) {
            return Some(id);
        }
    }
    None
}

fn two_holders(history: &History, resource: u32, first: EventId, second: EventId) -> Witness {
    let release = release_of(history, first);
    let until = match release {
        Some(release) => format!("released it only later ({})", history.cite(release)),
        None => "never released it".into(),
    };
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

/// Describes a grant with no request, or a release with no grant.
fn stray(history: &History, id: EventId, resource: u32, did: &str, how: &str) -> Witness {
    Witness::new(format!("{} {did} resource {resource} {how} ({}).", id.node, history.cite(id)), [id])
}
