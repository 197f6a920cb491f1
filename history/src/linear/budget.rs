//! The limits on the search for an order.

use std::time::{Duration, Instant};

/// Limits the search, whose time and memory can be exponential in the number of concurrent operations. A search
/// that passes a limit leaves the result unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Budget {
    /// How long the searches of all keys may take together. The default is a minute.
    pub time: Duration,
    /// How much memory the search of one key may use. The default is 1 GiB.
    pub memory_bytes: u64,
}

impl Default for Budget {
    fn default() -> Self {
        Self { time: Duration::from_secs(60), memory_bytes: 1 << 30 }
    }
}

/// A [`Budget`] whose time has started to run.
#[derive(Clone, Copy)]
pub(super) struct SearchLimits {
    /// This is `None` when the budget's time is too long for an `Instant`.
    pub(super) deadline: Option<Instant>,
    pub(super) memory_bytes: u64,
}

impl SearchLimits {
    pub(super) fn starting_now(budget: Budget) -> Self {
        Self { deadline: Instant::now().checked_add(budget.time), memory_bytes: budget.memory_bytes }
    }

    pub(super) fn is_past_deadline(self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }
}
