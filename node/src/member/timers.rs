//! A node's timers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use tickline_history::TrueTime;
use tickline_proto::{OperationId, Timestamp};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum TimerTask {
    Jump { by_ns: i64 },
    Forge(bool),
    Sync,
    Resync { round: u16 },
    Period,
    Operation(OperationId),
    Phone { after: OperationId, stamp: Option<Timestamp> },
}

#[derive(Default)]
pub(super) struct TimerQueue(BinaryHeap<Reverse<(TrueTime, TimerTask, Option<Duration>)>>);

pub(super) fn time_after(now: TrueTime, wait: Duration) -> TrueTime {
    TrueTime(now.0.saturating_add(wait.as_nanos() as u64))
}

impl TimerQueue {
    pub(super) fn once(&mut self, at: TrueTime, task: TimerTask) {
        self.0.push(Reverse((at, task, None)));
    }

    pub(super) fn repeat(&mut self, first: TrueTime, period: Duration, task: TimerTask) {
        self.0.push(Reverse((first, task, Some(period))));
    }

    pub(super) fn stop_repeating(&mut self) {
        self.0.retain(|Reverse((_, _, period))| period.is_none());
    }

    pub(super) fn next(&self) -> Option<TrueTime> {
        self.0.peek().map(|Reverse((at, ..))| *at)
    }

    /// A repeating task that has fallen behind runs once, and keeps its rhythm.
    pub(super) fn poll(&mut self, now: TrueTime) -> Option<TimerTask> {
        self.next().filter(|at| *at <= now)?;
        let Reverse((at, task, period)) = self.0.pop()?;
        if let Some(period) = period {
            let period_ns = (period.as_nanos() as u64).max(1);
            self.repeat(
                TrueTime((now.0 - (now.0 - at.0) % period_ns).saturating_add(period_ns)),
                period,
                task,
            );
        }
        Some(task)
    }
}
