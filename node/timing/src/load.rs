//! When a node's clients start their operations.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use tickline_history::TrueTime;

/// One node's share of the load.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Load {
    /// The number of clients. Each has at most one operation outstanding.
    pub clients: u32,
    /// When operations are due. With no schedule, a client starts its next operation as soon as it is free.
    pub schedule: Option<Schedule>,
}

/// A fixed rate of operations over the cluster. The nodes that have clients take turns to start them.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Schedule {
    /// The number of operations that are due each second, over the whole cluster.
    pub per_second: f64,
    /// This node's place in the rotation, from zero.
    pub turn: u16,
    /// The number of nodes in the rotation.
    pub turns: u16,
}

impl Schedule {
    /// When this node's operation with this index, counting from zero, is due.
    #[inline]
    fn due(self, operation: u64) -> TrueTime {
        let in_cluster = operation * u64::from(self.turns) + u64::from(self.turn);
        TrueTime((in_cluster as f64 * 1e9 / self.per_second) as u64)
    }

    /// How many of this node's operations are due before `end`.
    pub fn due_before(self, end: TrueTime) -> u64 {
        let in_cluster = (end.0 as f64 * self.per_second / 1e9).ceil() as u64;
        in_cluster.saturating_sub(self.turn.into()).div_ceil(self.turns.max(1).into())
    }
}

/// Tracks which of a node's clients are busy, and says when the next operation is due.
pub struct ClientPool {
    load: Load,
    /// No operation is due at or after this time.
    end: TrueTime,
    /// The numbers of the operations that keep a client busy, in ascending order.
    outstanding: VecDeque<u32>,
    /// The number of operations that have been started.
    started: u64,
    has_ended: bool,
}

impl ClientPool {
    /// Makes a pool whose clients are all free. No operation is due at or after `end`.
    pub fn new(load: Load, end: TrueTime) -> Self {
        Self { load, end, outstanding: VecDeque::new(), started: 0, has_ended: false }
    }

    /// The number of clients that have no operation outstanding.
    #[inline]
    pub fn free(&self) -> u32 {
        self.load.clients - self.outstanding.len() as u32
    }

    /// When the next operation is or was due, if there is one and a client is free for it.
    #[inline]
    pub fn next_due(&self, now: TrueTime) -> Option<TrueTime> {
        let due = self.load.schedule.map_or(now, |schedule| schedule.due(self.started));
        let can_start = !self.has_ended && self.free() > 0 && due < self.end;
        if can_start { Some(due) } else { None }
    }

    /// Gives an operation to a free client. Each operation's `number` must be higher than the last.
    #[inline]
    pub fn start(&mut self, number: u32) {
        self.started += 1;
        self.outstanding.push_back(number);
    }

    /// Frees the client of an operation, if the operation is still outstanding.
    #[inline]
    pub fn finish(&mut self, number: u32) {
        // The oldest operation usually finishes first, and then no search is needed.
        if self.outstanding.pop_front_if(|oldest| *oldest == number).is_none()
            && let Ok(position) = self.outstanding.binary_search(&number)
        {
            self.outstanding.remove(position);
        }
    }

    /// Ends the load, so that no more operations start.
    pub fn end(&mut self) {
        self.has_ended = true;
    }

    /// Whether [`end`](Self::end) has been called.
    #[inline]
    pub fn has_ended(&self) -> bool {
        self.has_ended
    }

    /// How many operations were due by `now` and found no free client.
    pub fn never_started(&self, now: TrueTime) -> u64 {
        let due = self.load.schedule.map_or(0, |schedule| schedule.due_before(now.min(self.end)));
        due.saturating_sub(self.started)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_operation_that_waits_for_a_client_keeps_its_due_time() {
        let schedule = Some(Schedule { per_second: 1000.0, turn: 1, turns: 4 });
        let end = TrueTime(20_000_000);
        let late = TrueTime(15_000_000);
        let mut clients = ClientPool::new(Load { clients: 1, schedule }, end);
        assert_eq!(clients.next_due(TrueTime(0)), Some(TrueTime(1_000_000)));
        clients.start(0);
        assert_eq!(clients.next_due(late), None);
        clients.finish(0);
        assert_eq!(clients.next_due(late), Some(TrueTime(5_000_000)));
        assert_eq!(clients.never_started(end), 4);
    }
}
