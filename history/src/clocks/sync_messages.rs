//! The periodic sync messages of a run: how often they crossed each arc, and how long they took.

use rustc_hash::FxHashMap;

use super::{Breach, Hypothesis, Setup, Theorem};
use crate::{History, Label, NodeId, TrueTime};

/// An arc counts as cut once it has been silent for this many periods. A shorter silence only makes tau larger.
const CUT_AFTER_PERIODS: u64 = 5;
/// However short the period is, an arc must be silent for this long to count as cut.
const CUT_AFTER_NS: u64 = 250_000_000;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SyncMessage {
    sent_at: TrueTime,
    /// How much longer the message took than its receiver assumed.
    xi_ns: u64,
}

/// The sync messages that crossed one arc without a long hold-up, in the order sent.
pub(super) struct ArcTraffic {
    from: NodeId,
    to: NodeId,
    messages: Vec<SyncMessage>,
}

fn max_silence_ns(setup: &Setup) -> u64 {
    setup.configured.tau_ns.saturating_mul(CUT_AFTER_PERIODS).max(CUT_AFTER_NS)
}

/// Returns the traffic of each arc in `setup`.
pub(super) fn arc_traffic(history: &History, setup: &Setup) -> Vec<ArcTraffic> {
    let max_xi_ns = max_silence_ns(setup).saturating_add(setup.configured.xi_ns);
    let mut by_arc: FxHashMap<_, Vec<_>> = FxHashMap::default();
    for message in history.deliveries().filter(|message| message.label == Label::Sync) {
        let xi_ns = setup.unpredictable_ns(&message).unwrap_or(0);
        if xi_ns <= max_xi_ns {
            let arc = (message.send.node, message.recv.node);
            by_arc.entry(arc).or_default().push(SyncMessage { sent_at: message.sent_at, xi_ns });
        }
    }
    let mut arcs = Vec::new();
    for &(from, to) in &setup.arcs {
        let mut messages = by_arc.remove(&(from, to)).unwrap_or_default();
        messages.sort_unstable();
        arcs.push(ArcTraffic { from, to, messages });
    }
    arcs
}

impl ArcTraffic {
    /// Returns a breach for each time that the arc was silent for so long that it counts as cut.
    pub(super) fn silences(&self, setup: &Setup) -> Vec<Breach> {
        // A message sent later than this may still have been on its way when the run ended.
        let last_useful = setup.end.minus(setup.configured.nu_ns());
        let mut breaches = Vec::new();
        for (start, end) in gaps(&self.messages, TrueTime(0), last_useful) {
            if end.since(start) > max_silence_ns(setup) {
                breaches.push(Breach {
                    hypothesis: Hypothesis::RegularMessages,
                    from_ns: start,
                    to_ns: if end == last_useful { setup.end } else { end },
                    text: format!("no sync message from {} reached {} in good time", self.from, self.to),
                });
            }
        }
        breaches
    }

    /// Returns the messages that were sent from `start` to `end`, inclusive.
    fn sent_between(&self, start: TrueTime, end: TrueTime) -> &[SyncMessage] {
        let later = &self.messages[self.messages.partition_point(|message| message.sent_at < start)..];
        &later[..later.partition_point(|message| message.sent_at <= end)]
    }
}

/// Returns the two ends of each gap: from `start` to the first message, between messages, and on to `end`.
fn gaps(
    messages: &[SyncMessage],
    start: TrueTime,
    end: TrueTime,
) -> impl Iterator<Item = (TrueTime, TrueTime)> {
    let times = messages.iter().map(|message| message.sent_at);
    let starts = [start].into_iter().chain(times.clone());
    let ends = times.chain([end]);
    starts.zip(ends)
}

/// Returns the theorem with the tau and xi of the messages sent from `from` to `to`, and how many those are.
pub(super) fn measure(arcs: &[ArcTraffic], setup: &Setup, from: TrueTime, to: TrueTime) -> (Theorem, u64) {
    let mut measured = Theorem { tau_ns: 0, xi_ns: 0, ..setup.configured };
    let mut count = 0;
    for message in arcs.iter().flat_map(|arc| arc.sent_between(from, to)) {
        measured.xi_ns = measured.xi_ns.max(message.xi_ns);
        count += 1;
    }
    // The proof needs no message that was sent less than nu before the end.
    let last_needed = to.minus(measured.nu_ns());
    for arc in arcs {
        for (start, end) in gaps(arc.sent_between(from, to), from, last_needed) {
            measured.tau_ns = measured.tau_ns.max(end.since(start));
        }
    }
    (measured, count)
}
