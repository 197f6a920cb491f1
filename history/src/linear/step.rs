//! An operation as the search sees it.

use super::states::{Effect, State};

/// An operation on one key, with its values replaced by states.
#[derive(Clone, Copy)]
pub(super) struct Step<'a> {
    /// The operation's index in the checker's input.
    pub(super) index: usize,
    pub(super) effect: Effect<'a>,
    pub(super) called: u64,
    pub(super) returned: Option<u64>,
    /// Whether an order may leave the step out although it returned. Only the shrinking of a witness sets this.
    pub(super) optional: bool,
}

impl Step<'_> {
    /// When the step returned. A step of unknown outcome counts as later than all others.
    pub(super) fn returned_or_max(&self) -> u64 {
        self.returned.unwrap_or(u64::MAX)
    }

    /// The state that the step must find, if there is one.
    pub(super) fn needs(&self) -> Option<State> {
        match self.effect {
            Effect::Read(state) | Effect::Swap(state, _) => Some(state),
            Effect::Write(_) | Effect::Append(_) | Effect::Differs(_) => None,
        }
    }

    /// The state that the step compares with, whether it must find that state or any other.
    pub(super) fn compares_with(&self) -> Option<State> {
        match self.effect {
            Effect::Read(state) | Effect::Swap(state, _) | Effect::Differs(state) => Some(state),
            Effect::Write(_) | Effect::Append(_) => None,
        }
    }

    /// The state that the step writes, if that does not depend on the state before.
    pub(super) fn writes(&self) -> Option<State> {
        match self.effect {
            Effect::Write(state) | Effect::Swap(_, state) => Some(state),
            Effect::Read(_) | Effect::Append(_) | Effect::Differs(_) => None,
        }
    }

    /// The state that the key is in just after the step, if the step alone tells.
    pub(super) fn leaves(&self) -> Option<State> {
        self.writes().or(self.needs())
    }
}
