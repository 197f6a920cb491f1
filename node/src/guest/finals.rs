//! The requests that follow the load. They show whether a program has recovered, and what it has kept.

use std::collections::BTreeSet;

use serde_json::Value;
use tickline_history::{Status, TrueTime};

use super::requests::{Request, messages, status};

/// A request is made again this often until it is served, without waiting for the last attempt to time out.
/// That gives a program that does not retry many chances on a lossy network.
const RETRY_EVERY_NS: u64 = 250_000_000;
/// Two attempts may be open for each request that is left, and at least this many.
const MIN_OPEN_ATTEMPTS: usize = 4;
/// A broadcast's messages may still be spreading, so they are read this often until the phase ends.
const READ_AGAIN_EVERY_NS: u64 = 100_000_000;
/// How long a node that refuses is given to start serving, before it is taken for a follower that never will.
const REFUSAL_GRACE_NS: u64 = 1_000_000_000;

struct FinalRequest {
    request: Request,
    /// Its key in the queue.
    due: TrueTime,
    is_answered: bool,
    is_served: bool,
}

/// One phase of the requests that a node is given once the faults have ended.
pub(super) struct FinalRequests {
    pub(super) phase: usize,
    all: Vec<FinalRequest>,
    /// The positions of those that are to be asked, by when. One that has never been asked is due at zero.
    queue: BTreeSet<(TrueTime, usize)>,
    unanswered: usize,
    /// When the last of them got its first definite answer.
    answered_at: TrueTime,
    /// The number of the latest read of a broadcast's messages that succeeded, and those in ascending order.
    last_read: Option<(u32, Vec<u64>)>,
}

impl FinalRequests {
    pub(super) fn new(phase: usize, requests: Vec<Request>) -> Self {
        let unasked =
            |request| FinalRequest { request, due: TrueTime(0), is_answered: false, is_served: false };
        let all: Vec<_> = requests.into_iter().map(unasked).collect();
        let queue = (0..all.len()).map(|position| (TrueTime(0), position)).collect();
        Self { phase, unanswered: all.len(), all, queue, answered_at: TrueTime(0), last_read: None }
    }

    /// When the next attempt is due, given how many are open. None is repeated before `retry_after`.
    pub(super) fn next_due(&self, open: usize, retry_after: TrueTime) -> Option<TrueTime> {
        let &(due, _) = self.queue.first()?;
        if self.last_read.is_some() {
            return (open == 0).then_some(due);
        }
        let has_room = open < (self.queue.len() * 2).max(MIN_OPEN_ATTEMPTS);
        has_room.then_some(if due == TrueTime(0) { due } else { due.max(retry_after) })
    }

    /// Takes the request that is due first, and gives its position too.
    pub(super) fn take(&mut self, now: TrueTime) -> Option<(usize, Request)> {
        let (_, position) = self.queue.pop_first()?;
        let entry = &mut self.all[position];
        let pause_ns =
            if entry.request == Request::ReadMessages { READ_AGAIN_EVERY_NS } else { RETRY_EVERY_NS };
        entry.due = TrueTime(now.0 + pause_ns);
        self.queue.insert((entry.due, position));
        Some((position, entry.request))
    }

    pub(super) fn handle_reply(&mut self, position: usize, number: u32, reply: &Value, now: TrueTime) {
        if status(reply) == Status::Unknown {
            return;
        }
        let entry = &mut self.all[position];
        if entry.request.is_served_by(reply) {
            entry.is_served = true;
            if entry.request != Request::ReadMessages {
                self.queue.remove(&(entry.due, position));
            } else if self.last_read.as_ref().is_none_or(|(latest, _)| *latest < number) {
                let mut seen: Vec<_> = messages(reply).collect();
                seen.sort_unstable();
                self.last_read = Some((number, seen));
            }
        }
        if !std::mem::replace(&mut entry.is_answered, true) {
            self.unanswered -= 1;
            self.answered_at = now;
        }
    }

    pub(super) fn is_busy(&self, now: TrueTime) -> bool {
        let is_in_grace = self.phase == 0 && now.0 < self.answered_at.0 + REFUSAL_GRACE_NS;
        let is_awaited = |entry: &FinalRequest| is_in_grace || entry.request == Request::ReadMessages;
        self.unanswered > 0 || self.all.iter().any(|entry| !entry.is_served && is_awaited(entry))
    }

    pub(super) fn unserved(&self) -> Vec<usize> {
        (0..self.all.len()).filter(|position| !self.all[*position].is_served).collect()
    }

    pub(super) fn seen(&self) -> Option<&[u64]> {
        self.last_read.as_ref().map(|(_, seen)| seen.as_slice())
    }
}
