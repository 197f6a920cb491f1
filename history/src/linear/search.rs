//! A depth-first search for an order, after Wing and Gong, that remembers where it has been, after Lowe.

use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::xxh3_128;

use super::budget::SearchLimits;
use super::states::{Effect, State, States};
use super::step::Step;

/// What remembering one position costs, at the moment that the table doubles.
const POSITION_BYTES: u64 = 60;

pub(super) enum SearchResult {
    Order,
    /// No order gets past the return at this time.
    NoOrder {
        stuck_at: u64,
    },
    OutOf(&'static str),
}

/// The calls and returns that are not yet in the order, by time, as a list from which steps can be lifted and put
/// back. Step K's call is entry 2K, and its return 2K + 1. The last entry is both the head and the end.
struct Pending {
    next: Vec<usize>,
    previous: Vec<usize>,
    head: usize,
}

impl Pending {
    fn new(steps: &[Step]) -> Self {
        let entries = steps
            .iter()
            .enumerate()
            .flat_map(|(index, step)| [(Some(step.called), 2 * index), (step.returned, 2 * index + 1)]);
        let mut entries: Vec<_> =
            entries.filter_map(|(time, entry)| Some((time?, entry % 2, entry))).collect();
        entries.sort_unstable();
        let head = 2 * steps.len();
        // An entry that is in no list points at itself, so lifting it does nothing.
        let (mut next, mut previous): (Vec<_>, Vec<_>) = (0..=head).map(|entry| (entry, entry)).unzip();
        let order = || entries.iter().map(|(.., entry)| *entry);
        for (before, after) in [head].into_iter().chain(order()).zip(order().chain([head])) {
            (next[before], previous[after]) = (after, before);
        }
        Self { next, previous, head }
    }

    fn lift(&mut self, step: usize) {
        for entry in [2 * step, 2 * step + 1] {
            let (before, after) = (self.previous[entry], self.next[entry]);
            (self.next[before], self.previous[after]) = (after, before);
        }
    }

    fn put_back(&mut self, step: usize) {
        for entry in [2 * step + 1, 2 * step] {
            let (before, after) = (self.previous[entry], self.next[entry]);
            self.next[before] = entry;
            self.previous[after] = entry;
        }
    }

    fn entries(&self) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(self.next[self.head]), |entry| Some(self.next[*entry]))
            .take_while(|entry| *entry != self.head)
    }
}

/// Puts a step next in the order, which leaves this state.
type Move = (usize, State);

/// The moves from one position, the most promising last, and the step whose return bounds them.
fn moves(pending: &Pending, steps: &[Step], states: &States, state: State) -> (Vec<Move>, Option<usize>) {
    let mut known = Vec::new();
    let mut unknown = Vec::new();
    let mut bound = None;
    for entry in pending.entries() {
        let (index, step) = (entry / 2, &steps[entry / 2]);
        if entry % 2 == 1 {
            bound = Some(index);
            break;
        }
        match (states.after(state, step.effect), step.effect) {
            // These change nothing now, and could help nothing later, so there is no choice to explore.
            (Some(_), Effect::Read(_) | Effect::Differs(_)) => return (vec![(index, state)], Some(index)),
            (Some(State::UNSEEN), Effect::Write(_)) if !states.may_help(state) => {
                return (vec![(index, state)], Some(index));
            }
            (Some(next), _) if step.returned.is_some() => known.push((index, next)),
            (Some(next), _) if next != state && states.may_help(next) => unknown.push((index, next)),
            _ => {}
        }
    }
    if !states.has_appends {
        prune_unseen(&mut unknown, pending, steps, state);
    }
    let skip = bound.filter(|index| steps[*index].optional).map(|index| (index, state));
    (known.into_iter().chain(skip).chain(unknown).rev().collect(), bound)
}

/// An operation of unknown outcome that leaves a value which nobody saw can only help a refused compare-and-set,
/// so it can wait until one needs it. Such writes are interchangeable, and trying each would be exponential.
fn prune_unseen(unknown: &mut Vec<Move>, pending: &Pending, steps: &[Step], state: State) {
    if unknown.iter().all(|(_, next)| *next != State::UNSEEN) {
        return;
    }
    let mut callable = pending.entries().take_while(|entry| entry % 2 == 0);
    let is_needed =
        callable.any(|entry| matches!(steps[entry / 2].effect, Effect::Differs(value) if value == state));
    let mut has_write = false;
    unknown.retain(|(index, next)| match steps[*index].effect {
        _ if *next != State::UNSEEN => true,
        Effect::Write(_) => is_needed && !std::mem::replace(&mut has_write, true),
        Effect::Read(_) | Effect::Swap(..) | Effect::Append(_) | Effect::Differs(_) => is_needed,
    });
}

/// Positions are told apart by 128 bits of hash. A collision could only hide an order, and never invent one.
pub(super) fn search(steps: &[Step], states: &States, limits: SearchLimits) -> SearchResult {
    let mark =
        |number: u64, kind: u64| xxh3_128(&(u128::from(kind) << 64 | u128::from(number)).to_le_bytes());
    let mut pending = Pending::new(steps);
    let mut visited = FxHashSet::default();
    let mut taken = 0u128;
    let mut stuck_at = 0;
    let mut waiting_moves = 0;
    // For each position on the path: the step that led to it, and its moves that are still to try.
    let mut path: Vec<(Option<usize>, Vec<Move>)> = Vec::new();
    let mut arrival = Some((None, states.initial()));
    loop {
        if let Some((step, state)) = arrival.take() {
            let (moves, Some(bound)) = moves(&pending, steps, states, state) else {
                return SearchResult::Order;
            };
            let is_forced = moves.len() == 1 && moves[0] == (bound, state);
            stuck_at = stuck_at.max(steps[bound].returned.filter(|_| !is_forced).unwrap_or(0));
            waiting_moves += moves.capacity();
            path.push((step, moves));
            if visited.len() as u64 * POSITION_BYTES + (waiting_moves * size_of::<Move>()) as u64
                > limits.memory_bytes
            {
                return SearchResult::OutOf("memory");
            } else if visited.len() % 32 == 31 && limits.is_past_deadline() {
                return SearchResult::OutOf("time");
            }
        }
        let Some((led_here, moves)) = path.last_mut() else { return SearchResult::NoOrder { stuck_at } };
        if let Some((step, state)) = moves.pop() {
            if visited.insert(taken ^ mark(step as u64, 0) ^ mark(state.number(), 1)) {
                taken ^= mark(step as u64, 0);
                pending.lift(step);
                arrival = Some((Some(step), state));
            }
        } else {
            if let Some(step) = *led_here {
                taken ^= mark(step as u64, 0);
                pending.put_back(step);
            }
            waiting_moves -= moves.capacity();
            path.pop();
        }
    }
}
