//! The requests that follow the load. They show whether a program has recovered, and what it has kept.

use std::collections::BTreeSet;

use serde_json::Value;
use tickline_history::{Status, TrueTime};

use super::requests::{Request, messages, status};

/// A request is made again this often until it is served, without waiting for the last attempt to time out.
/// That gives a program that does not retry many chances on a lossy network.
const RETRY_EVERY_NS: u64 = 250_000_000;
/// Attempts that may be open when fewer requests than this are left. More would bury a slow program.
const SPARE_ATTEMPTS: usize = 4;
/// A broadcast's messages may still be spreading, so they are read this often until the run ends.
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

pub(super) struct FinalRequests {
    all: Vec<FinalRequest>,
    /// The positions of those that are to be asked, by when.
    queue: BTreeSet<(TrueTime, usize)>,
    unanswered: usize,
    /// When the last of them got its first definite answer.
    answered_at: TrueTime,
    /// The number of the latest read of a broadcast's messages that succeeded, and those in ascending order.
    last_read: Option<(u32, Vec<u64>)>,
}

impl FinalRequests {
    /// A write must be the last. It is held back until every read has had an answer, since it might repair what
    /// they are to show.
    pub(super) fn new(requests: Vec<Request>, from: TrueTime) -> Self {
        let unasked = |request| FinalRequest { request, due: from, is_answered: false, is_served: false };
        let all: Vec<_> = requests.into_iter().map(unasked).collect();
        let first =
            all.iter().enumerate().filter(|(_, entry)| !matches!(entry.request, Request::Write { .. }));
        let queue = first.map(|(position, _)| (from, position)).collect();
        Self { unanswered: all.len(), all, queue, answered_at: from, last_read: None }
    }

    /// When the next attempt is due, given how many are open and how many clients there are.
    pub(super) fn next_due(&self, open: usize, clients: usize) -> Option<TrueTime> {
        let allowed = if self.last_read.is_some() { 1 } else { self.queue.len().max(SPARE_ATTEMPTS) };
        self.queue.first().filter(|_| open < allowed.min(clients)).map(|(due, _)| *due)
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
            let last = self.all.len() - 1;
            if self.unanswered == 1 && matches!(self.all[last].request, Request::Write { .. }) {
                self.queue.insert((self.all[last].due, last));
            }
        }
    }

    pub(super) fn is_busy(&self, now: TrueTime) -> bool {
        let is_in_grace = now.0 < self.answered_at.0 + REFUSAL_GRACE_NS;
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
