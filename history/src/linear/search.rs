//! A depth-first search for an order, after Wing and Gong, that remembers where it has been, after Lowe.
//!
//! A position of the search is the set of steps that are in the order so far, and the state that they leave.

use rustc_hash::FxHashSet;
use xxhash_rust::xxh3::xxh3_128;

use super::budget::SearchLimits;
use super::lookahead::Lookahead;
use super::pending::{Endpoint, PendingList};
use super::states::{Effect, State, States};
use super::step::Step;

/// The memory that one visited position takes, at the moment that the table of them doubles.
const POSITION_BYTES: u64 = 60;
/// The search reads the clock once for this many positions.
const POSITIONS_PER_CLOCK_READ: usize = 32;

pub(super) enum SearchResult {
    /// The steps have an order.
    Order,
    /// No order gets past the return at the time `stuck_at`.
    NoOrder { stuck_at: u64 },
    /// The search ran out of this resource, and so proves nothing.
    OutOf(&'static str),
}

/// A way to go on from a position: put `step` next in the order, which leaves the key in `state`.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Move {
    step: usize,
    state: State,
}

/// The ways to go on from one position.
struct Choices {
    /// The most promising move is last, so that `pop` yields it.
    moves: Vec<Move>,
    /// The pending step that returns first, or the step of the one move that is surely right.
    bound: usize,
}

/// One position on the search's current path.
struct Frame {
    /// The step that led to this position. The first position has none.
    entered_by: Option<usize>,
    state: State,
    untried: Vec<Move>,
}

/// Returns the choices at a position, or `None` if the order is complete because no return is pending.
fn choices(pending: &PendingList, steps: &[Step], states: &States, state: State) -> Option<Choices> {
    let mut known = Vec::new();
    let mut unknown = Vec::new();
    for endpoint in pending.endpoints() {
        let index = match endpoint {
            Endpoint::Call(index) => index,
            // No step that was called after this return can come next.
            Endpoint::Return(bound) => {
                if !states.has_appends {
                    prune_unseen(&mut unknown, pending, steps, state);
                }
                let skip = if steps[bound].optional { Some(Move { step: bound, state }) } else { None };
                let moves = known.into_iter().chain(skip).chain(unknown).rev().collect();
                return Some(Choices { moves, bound });
            }
        };
        let step = &steps[index];
        let Some(next) = states.after(state, step.effect) else { continue };
        if is_harmless(step.effect, state, states) {
            return Some(Choices { moves: vec![Move { step: index, state }], bound: index });
        } else if step.returned.is_some() {
            known.push(Move { step: index, state: next });
        } else if next != state && states.may_help(next) {
            unknown.push(Move { step: index, state: next });
        }
    }
    None
}

/// Whether an effect that is possible in `state` changes nothing now, and could help nothing later. Such a step
/// can be taken at once, with no other choice to explore.
fn is_harmless(effect: Effect, state: State, states: &States) -> bool {
    match effect {
        Effect::Read(_) | Effect::Differs(_) => true,
        Effect::Write(written) => written == State::UNSEEN && !states.may_help(state),
        Effect::Swap(..) | Effect::Append(_) => false,
    }
}

/// An operation of unknown outcome that leaves a value which nobody saw can only help a refused compare-and-set,
/// so it can wait until one needs it. Such writes are interchangeable, and trying each would be exponential.
fn prune_unseen(unknown: &mut Vec<Move>, pending: &PendingList, steps: &[Step], state: State) {
    if unknown.iter().all(|candidate| candidate.state != State::UNSEEN) {
        return;
    }
    let is_needed = refusal_waits_for_change(pending, steps, state);
    let mut has_write = false;
    unknown.retain(|candidate| {
        if candidate.state != State::UNSEEN {
            return true;
        }
        match steps[candidate.step].effect {
            Effect::Write(_) => {
                let is_first_write = !has_write;
                has_write = true;
                is_needed && is_first_write
            }
            Effect::Read(_) | Effect::Swap(..) | Effect::Append(_) | Effect::Differs(_) => is_needed,
        }
    });
}

/// Whether a refused compare-and-set could come next if only the key were not in `state`.
fn refusal_waits_for_change(pending: &PendingList, steps: &[Step], state: State) -> bool {
    for endpoint in pending.endpoints() {
        let Endpoint::Call(index) = endpoint else { break };
        if matches!(steps[index].effect, Effect::Differs(value) if value == state) {
            return true;
        }
    }
    false
}

fn step_hash(step: usize) -> u128 {
    xxh3_128(&(step as u128).to_le_bytes())
}

/// Bit 64 is set so that no state has the hash of a step.
fn state_hash(state: State) -> u128 {
    xxh3_128(&(1 << 64 | u128::from(state.number())).to_le_bytes())
}

/// Returns the resource that the search has used up, if any. `stored_moves` is the room for moves on its path.
fn exhausted(limits: SearchLimits, positions: usize, stored_moves: usize) -> Option<&'static str> {
    let bytes = positions as u64 * POSITION_BYTES + (stored_moves * size_of::<Move>()) as u64;
    if bytes > limits.memory_bytes {
        Some("memory")
    } else if (positions + 1).is_multiple_of(POSITIONS_PER_CLOCK_READ) && limits.is_past_deadline() {
        Some("time")
    } else {
        None
    }
}

/// Positions are told apart by 128 bits of hash. A collision could only hide an order, and never invent one.
pub(super) fn search(steps: &[Step], states: &States, limits: SearchLimits) -> SearchResult {
    let mut pending = PendingList::new(steps);
    let mut lookahead = Lookahead::new(steps, states);
    let mut visited = FxHashSet::default();
    // This is the XOR of the hashes of the steps that are in the order, so it does not depend on their order.
    let mut taken = 0u128;
    let mut stuck_at = 0;
    let mut stored_moves = 0;
    let mut path: Vec<Frame> = Vec::new();
    let mut arrival = Some((None, states.initial()));
    loop {
        if let Some((entered_by, state)) = arrival.take() {
            let Some(Choices { moves, bound }) = choices(&pending, steps, states, state) else {
                return SearchResult::Order;
            };
            let is_forced = moves == [Move { step: bound, state }];
            if !is_forced && let Some(returned) = steps[bound].returned {
                stuck_at = stuck_at.max(returned);
            }
            stored_moves += moves.capacity();
            path.push(Frame { entered_by, state, untried: moves });
            if let Some(resource) = exhausted(limits, visited.len(), stored_moves) {
                return SearchResult::OutOf(resource);
            }
        }
        let Some(frame) = path.last_mut() else { return SearchResult::NoOrder { stuck_at } };
        if let Some(Move { step, state }) = frame.untried.pop() {
            lookahead.take(&steps[step]);
            let dead_end = if state == frame.state { None } else { lookahead.dead_end(frame.state) };
            stuck_at = stuck_at.max(dead_end.unwrap_or(0));
            if dead_end.is_none() && visited.insert(taken ^ step_hash(step) ^ state_hash(state)) {
                taken ^= step_hash(step);
                pending.lift(step);
                arrival = Some((Some(step), state));
            } else {
                lookahead.put_back(&steps[step]);
            }
        } else {
            if let Some(step) = frame.entered_by {
                taken ^= step_hash(step);
                pending.put_back(step);
                lookahead.put_back(&steps[step]);
            }
            stored_moves -= frame.untried.capacity();
            path.pop();
        }
    }
}
