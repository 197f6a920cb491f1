//! The requests that follow the load. They show whether a program has recovered, and what it has kept.

use std::collections::BTreeSet;

use serde_json::Value;
use tickline_history::{Status, TrueTime};

use crate::drain::FinalStatus;
use crate::reply;
use crate::workload::{FinalRequest, JsonWorkload};

/// A request is retried this often until it is served, without waiting for the last attempt to time out.
/// That gives a program that does not retry many chances on a lossy network.
const RETRY_INTERVAL_NS: u64 = 250_000_000;
/// A polled request is sent this often until the phase ends.
const POLL_INTERVAL_NS: u64 = 100_000_000;
/// Two attempts may be open for each request that is left, and at least this many.
const MIN_OPEN_ATTEMPTS: usize = 4;
/// How long a node that refuses is given to start serving, before it is taken for a follower that never will.
const REFUSAL_GRACE_NS: u64 = 1_000_000_000;
/// The due time of a request that has not been sent yet.
const AT_ONCE: TrueTime = TrueTime(0);

/// A final request, and how far it has come.
struct TrackedRequest {
    request: FinalRequest,
    /// When the next attempt is due. With the request's position, this is its key in the queue.
    due: TrueTime,
    /// Whether any attempt has had a definite answer, even a refusal.
    is_answered: bool,
    /// Whether the program has done what the request asks.
    is_served: bool,
}

/// A successful reply to a polled request.
struct PollReply {
    /// The number of the attempt, which tells a newer reply from an older one that came late.
    number: u32,
    body: Value,
}

/// One phase of the requests that a node is sent once the faults have ended.
pub(super) struct FinalPhase {
    pub(super) phase: usize,
    requests: Vec<TrackedRequest>,
    /// The due time and the position of each request that is still to be sent.
    queue: BTreeSet<(TrueTime, usize)>,
    /// The number of requests that have had no definite answer.
    unanswered: usize,
    /// When `unanswered` last went down.
    answered_at: TrueTime,
    /// The reply to the newest poll that has succeeded.
    latest_poll: Option<PollReply>,
}

impl FinalPhase {
    pub(super) fn new(phase: usize, requests: Vec<FinalRequest>) -> Self {
        let track = |request| TrackedRequest { request, due: AT_ONCE, is_answered: false, is_served: false };
        Self {
            phase,
            queue: (0..requests.len()).map(|position| (AT_ONCE, position)).collect(),
            unanswered: requests.len(),
            requests: requests.into_iter().map(track).collect(),
            answered_at: TrueTime(0),
            latest_poll: None,
        }
    }

    /// When the next attempt is due, given how many are open. No request is retried before `retry_after`.
    pub(super) fn next_due(&self, open: usize, retry_after: TrueTime) -> Option<TrueTime> {
        let &(due, _) = self.queue.first()?;
        if self.latest_poll.is_some() {
            // The program is known to answer, so one poll at a time is enough.
            return if open == 0 { Some(due) } else { None };
        }
        let max_open = (self.queue.len() * 2).max(MIN_OPEN_ATTEMPTS);
        if open >= max_open {
            return None;
        }
        Some(if due == AT_ONCE { due } else { due.max(retry_after) })
    }

    /// Returns the position and the body of the request that is due first, and schedules its retry.
    pub(super) fn take(&mut self, now: TrueTime) -> Option<(usize, &str)> {
        let (_, position) = self.queue.pop_first()?;
        let tracked = &mut self.requests[position];
        let interval_ns = if tracked.request.is_polled { POLL_INTERVAL_NS } else { RETRY_INTERVAL_NS };
        tracked.due = TrueTime(now.0 + interval_ns);
        self.queue.insert((tracked.due, position));
        Some((position, &tracked.request.body))
    }

    /// Takes a reply. `position` says which request it answers, and `number` says which attempt.
    pub(super) fn handle_reply(
        &mut self,
        workload: &dyn JsonWorkload,
        position: usize,
        number: u32,
        reply: &Value,
        now: TrueTime,
    ) {
        if reply::status(reply) == Status::Unknown {
            return;
        }
        let tracked = &mut self.requests[position];
        if workload.is_served(&tracked.request.body, reply) {
            tracked.is_served = true;
            if !tracked.request.is_polled {
                self.queue.remove(&(tracked.due, position));
            } else if self.latest_poll.as_ref().is_none_or(|latest| latest.number < number) {
                self.latest_poll = Some(PollReply { number, body: reply.clone() });
            }
        }
        if !tracked.is_answered {
            tracked.is_answered = true;
            self.unanswered -= 1;
            self.answered_at = now;
        }
    }

    /// Whether the drain must still wait for this node. Every node must answer, but only a poll must succeed at each.
    pub(super) fn is_busy(&self, now: TrueTime) -> bool {
        let is_in_grace = self.phase == 0 && now.0 < self.answered_at.0 + REFUSAL_GRACE_NS;
        let is_awaited =
            |tracked: &TrackedRequest| !tracked.is_served && (is_in_grace || tracked.request.is_polled);
        self.unanswered > 0 || self.requests.iter().any(is_awaited)
    }

    pub(super) fn status(&self, workload: &dyn JsonWorkload) -> FinalStatus {
        let positions = 0..self.requests.len();
        let unserved = positions.filter(|position| !self.requests[*position].is_served).collect();
        let view = match &self.latest_poll {
            Some(latest) => workload.view(&latest.body),
            None => Value::Null,
        };
        FinalStatus { unserved, view }
    }
}
