//! A member's timers, which run on true time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use tickline_history::TrueTime;
use tickline_proto::{OperationId, Timestamp};

/// What a member does when a timer is due. Tasks that are due at the same time run in the order of these variants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum TimerTask {
    /// Makes the physical clock jump, as a fault asks.
    Jump { by_ns: i64 },
    /// Starts or stops putting falsely early timestamps on requests, as a fault asks.
    Forge(bool),
    /// Sends the physical clock's reading to the neighbours.
    Sync,
    /// Starts a round of rapid resynchronization.
    Resync { round: u16 },
    /// Calls the workload's `handle_period`.
    Period,
    /// Calls the workload's `handle_timer`.
    Operation(OperationId),
    /// Calls the workload's `handle_phone`.
    Phone { after: OperationId, stamp: Option<Timestamp> },
}

/// Timers are ordered by these fields, so `at` must come first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Timer {
    at: TrueTime,
    task: TimerTask,
    /// The time between runs, if the task repeats.
    period: Option<Duration>,
}

/// The pending timers, with the earliest on top.
#[derive(Default)]
pub(super) struct TimerQueue(BinaryHeap<Reverse<Timer>>);

pub(super) fn time_after(now: TrueTime, wait: Duration) -> TrueTime {
    TrueTime(now.0.saturating_add(wait.as_nanos() as u64))
}

impl TimerQueue {
    pub(super) fn once(&mut self, at: TrueTime, task: TimerTask) {
        self.0.push(Reverse(Timer { at, task, period: None }));
    }

    pub(super) fn repeat(&mut self, first: TrueTime, period: Duration, task: TimerTask) {
        self.0.push(Reverse(Timer { at: first, task, period: Some(period) }));
    }

    pub(super) fn cancel_repeating(&mut self) {
        self.0.retain(|Reverse(timer)| timer.period.is_none());
    }

    pub(super) fn next_due(&self) -> Option<TrueTime> {
        self.0.peek().map(|Reverse(timer)| timer.at)
    }

    /// Takes the earliest task, if it is due. A repeating task that has fallen behind runs once, and then returns to
    /// its original schedule.
    pub(super) fn poll(&mut self, now: TrueTime) -> Option<TimerTask> {
        if self.next_due()? > now {
            return None;
        }
        let Reverse(Timer { at, task, period }) = self.0.pop()?;
        if let Some(period) = period {
            let period_ns = (period.as_nanos() as u64).max(1);
            let last_due_ns = now.0 - (now.0 - at.0) % period_ns;
            self.repeat(TrueTime(last_due_ns.saturating_add(period_ns)), period, task);
        }
        Some(task)
    }
}
