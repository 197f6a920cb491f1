//! What is kept of a replicated workload in place of its events: counts, a histogram and a running hash.

use std::collections::VecDeque;

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{Kind, Label, TrueTime};

/// One node's account of the events that it did not keep.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Digest {
    /// How many events the node had.
    pub events: u64,
    /// How many events were stamped no later than the one before them, or than the message that they received.
    pub backdated: u64,
    /// How many operations the node began.
    pub started: u64,
    /// How many of those operations completed.
    pub completed: u64,
    /// When the last operation completed, or zero if none did.
    pub last_completed_at: TrueTime,
    /// How many commands the node's replica applied.
    pub applied: u64,
    /// A hash of every applied command and the state after it, in order.
    pub order_hash: u64,
    /// How many of the node's broadcasts carried commands.
    pub batches: u64,
    /// How many of the node's broadcasts only answered others, and carried no commands.
    pub answers: u64,
    /// Each pair is a latency that occurred, rounded up to three figures, and how often it did.
    pub latencies_ns: Vec<(u64, u64)>,
}

/// Makes a [`Digest`] in constant memory.
#[derive(Debug)]
pub struct Digester {
    digest: Digest,
    latencies: Histogram<u64>,
    /// The number of each operation under way, and when it was due. They mostly end in this order.
    outstanding: VecDeque<(u32, TrueTime)>,
    last_clock: u64,
}

impl Default for Digester {
    fn default() -> Self {
        let latencies = Histogram::new_with_max(u64::MAX / 4, 3).expect("these bounds are valid");
        Self { digest: Digest::default(), latencies, outstanding: VecDeque::new(), last_clock: 0 }
    }
}

impl Digester {
    /// Notes that the next event is the receipt of a message with this timestamp.
    pub fn hear(&mut self, clock: u64) {
        self.last_clock = self.last_clock.max(clock);
    }

    /// Takes in the next event.
    #[inline(always)]
    pub fn event(&mut self, at: TrueTime, clock: u64, kind: &Kind) {
        let digest = &mut self.digest;
        digest.events += 1;
        digest.backdated += u64::from(clock <= self.last_clock);
        self.last_clock = clock;
        match *kind {
            Kind::Invoke { number, cause, .. } => {
                digest.started += 1;
                self.outstanding.push_back((number, cause.due(at)));
            }
            Kind::Complete { number, .. } => {
                if let Some(position) = self.outstanding.iter().position(|(open, _)| *open == number)
                    && let Some((_, due)) = self.outstanding.remove(position)
                {
                    self.complete(1, due, at);
                }
            }
            Kind::Apply { command, state } => {
                let name = u64::from(command.node.0) << 32 | u64::from(command.number);
                let step = u128::from(name) << 64 | u128::from(state);
                digest.applied += 1;
                digest.order_hash = xxh3_64_with_seed(&step.to_le_bytes(), digest.order_hash);
            }
            Kind::Send { label: Label::Commands, .. } => digest.batches += 1,
            Kind::Send { label: Label::Answer, .. } => digest.answers += 1,
            Kind::Send { .. }
            | Kind::Recv { .. }
            | Kind::Request { .. }
            | Kind::Grant { .. }
            | Kind::Release { .. }
            | Kind::Submit { .. }
            | Kind::RecordState { .. }
            | Kind::RecordChannels { .. }
            | Kind::Decide { .. }
            | Kind::Ask { .. }
            | Kind::Answer { .. }
            | Kind::Exit { .. } => {}
        }
    }

    /// Counts operations that have no events. All of them were due at `due`, and completed at `done`.
    pub fn operations(&mut self, count: u64, due: TrueTime, done: TrueTime) {
        self.digest.started += count;
        self.complete(count, due, done);
    }

    fn complete(&mut self, count: u64, due: TrueTime, done: TrueTime) {
        self.digest.completed += count;
        self.digest.last_completed_at = done;
        self.latencies.saturating_record_n(done.since(due), count);
    }

    /// Returns the digest of everything that has been taken in so far.
    pub fn finish(&self) -> Digest {
        let buckets = self
            .latencies
            .iter_recorded()
            .map(|bucket| (bucket.value_iterated_to(), bucket.count_at_value()));
        Digest { latencies_ns: buckets.collect(), ..self.digest.clone() }
    }
}
