//! When a node's clients begin their operations.

use std::collections::VecDeque;

use tickline_history::TrueTime;
use tickline_proto::OperationId;

use crate::control::{Load, Schedule};

pub(crate) struct Clients {
    load: Load,
    end: TrueTime,
    /// The operations that keep a client busy, in ascending order. The oldest mostly finishes first.
    outstanding: VecDeque<u32>,
    started: u64,
    ended: bool,
}

impl Schedule {
    fn due(self, operation: u64) -> TrueTime {
        let in_cluster = operation * u64::from(self.turns) + u64::from(self.turn);
        TrueTime((in_cluster as f64 * 1e9 / self.per_second) as u64)
    }

    /// How many of this node's operations fall due before `end`.
    pub fn due_before(self, end: TrueTime) -> u64 {
        let in_cluster = (end.0 as f64 * self.per_second / 1e9).ceil() as u64;
        in_cluster.saturating_sub(self.turn.into()).div_ceil(self.turns.max(1).into())
    }
}

impl Clients {
    pub(crate) fn new(load: Load, end: TrueTime) -> Self {
        Self { load, end, outstanding: VecDeque::new(), started: 0, ended: false }
    }

    pub(crate) fn free(&self) -> u32 {
        self.load.clients - self.outstanding.len() as u32
    }

    /// When the next operation is or was due, if there is one and a client is free for it.
    pub(crate) fn next_due(&self, now: TrueTime) -> Option<TrueTime> {
        let due = self.load.schedule.map_or(now, |schedule| schedule.due(self.started));
        (!self.ended && self.free() > 0 && due < self.end).then_some(due)
    }

    pub(crate) fn start(&mut self, operation: OperationId) {
        self.started += 1;
        self.outstanding.push_back(operation.number);
    }

    pub(crate) fn finish(&mut self, operation: OperationId) {
        if self.outstanding.pop_front_if(|oldest| *oldest == operation.number).is_none()
            && let Ok(position) = self.outstanding.binary_search(&operation.number)
        {
            self.outstanding.remove(position);
        }
    }

    pub(crate) fn end(&mut self) {
        self.ended = true;
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.ended
    }

    pub(crate) fn never_started(&self, now: TrueTime) -> u64 {
        let due = self.load.schedule.map_or(0, |schedule| schedule.due_before(now.min(self.end)));
        due.saturating_sub(self.started)
    }
}

#[cfg(test)]
mod tests {
    use tickline_proto::NodeId;

    use super::*;

    #[test]
    fn an_operation_that_waits_for_a_client_keeps_its_due_time() {
        let schedule = Some(Schedule { per_second: 1000.0, turn: 1, turns: 4 });
        let (end, late) = (TrueTime(20_000_000), TrueTime(15_000_000));
        let mut clients = Clients::new(Load { clients: 1, schedule }, end);
        assert_eq!(clients.next_due(TrueTime(0)), Some(TrueTime(1_000_000)));
        let operation = OperationId { node: NodeId(1), number: 0 };
        clients.start(operation);
        assert_eq!(clients.next_due(late), None);
        clients.finish(operation);
        assert_eq!(clients.next_due(late), Some(TrueTime(5_000_000)));
        assert_eq!(clients.never_started(end), 4);
    }
}
