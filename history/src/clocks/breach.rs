//! The times at which the theorem's hypotheses did not hold, so that its bound promises nothing.

use serde::Serialize;

use super::Setup;
use crate::history::Delivery;
use crate::{History, NodeLog, Reset, ResetCause, Span, TrueTime};

/// Something that the theorem assumes of a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Hypothesis {
    /// Each clock runs at nearly the true rate, and only messages reset it. Lamport calls this PC1.
    SteadyClocks,
    /// No message arrives sooner than its receiver assumes.
    MinDelay,
    /// Messages keep crossing every arc.
    RegularMessages,
}

impl Hypothesis {
    /// Every hypothesis, in the order of the variants.
    pub const ALL: &[Self] = &[Self::SteadyClocks, Self::MinDelay, Self::RegularMessages];
}

/// A time during which a hypothesis did not hold.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Breach {
    /// The hypothesis that did not hold.
    pub hypothesis: Hypothesis,
    /// When the breach began.
    pub from_ns: TrueTime,
    /// When the breach ended.
    pub to_ns: TrueTime,
    /// What happened, as a clause such as "n0's clock jumped by 50.0 ms".
    pub text: String,
}

/// Returns the breaches of `SteadyClocks` and `MinDelay`, which do not depend on periodic sync messages.
pub(super) fn clock_breaches(history: &History, setup: &Setup) -> Vec<Breach> {
    let mut breaches = Vec::new();
    let max_drift_ppb = (setup.configured.kappa * 1e9).round();
    for log in history.logs() {
        if log.header.drift_ppb.unsigned_abs() as f64 > max_drift_ppb {
            breaches.push(Breach {
                hypothesis: Hypothesis::SteadyClocks,
                from_ns: TrueTime(0),
                to_ns: setup.end,
                text: format!("{}'s clock drifted faster than kappa", log.header.node),
            });
        }
        for jump in log.resets.iter().filter(|reset| reset.cause == ResetCause::Jump) {
            breaches.push(jump_breach(history, setup, log, jump));
        }
    }
    for message in history.deliveries() {
        if setup.sets_clock(&message) && setup.unpredictable_ns(&message).is_none() {
            breaches.push(early_message_breach(setup, &message));
        }
    }
    breaches
}

/// A jump's breach lasts until every message that carries a reading from before the jump has arrived.
fn jump_breach(history: &History, setup: &Setup, log: &NodeLog, jump: &Reset) -> Breach {
    let node = log.header.node;
    let stale_until = old_reading_until(setup, log, jump);
    let mut to_ns = jump.at;
    for message in history.deliveries() {
        if setup.sets_clock(&message) && message.send.node == node && message.sent_at <= stale_until {
            to_ns = to_ns.max(message.received_at);
        }
    }
    let text = format!("{node}'s clock jumped by {}", Span(jump.after.abs_diff(jump.before)));
    Breach { hypothesis: Hypothesis::SteadyClocks, from_ns: jump.at, to_ns, text }
}

/// Returns the last moment at which a node can send its clock's reading from before a jump. A physical timestamp
/// never falls, so after a jump back it keeps the old reading until the clock runs past it or is reset past it.
fn old_reading_until(setup: &Setup, log: &NodeLog, jump: &Reset) -> TrueTime {
    let lost_ns = if setup.all_messages_set_clocks { jump.before.saturating_sub(jump.after) } else { 0 };
    let slowest_rate = 1.0 - setup.configured.kappa;
    let runs_past_at = jump.at.plus((lost_ns as f64 / slowest_rate).ceil() as u64);
    let resets_past = log.resets.iter().filter(|reset| reset.at > jump.at && reset.after > jump.before);
    resets_past.map(|reset| reset.at).fold(runs_past_at, TrueTime::min)
}

fn early_message_breach(setup: &Setup, message: &Delivery) -> Breach {
    let took = Span(message.received_at.since(message.sent_at));
    let assumed = Span(setup.assumed_delay_ns(message));
    let text = format!(
        "message {} reached {} in {took}, and min_delay is {assumed}",
        message.send, message.recv.node
    );
    let to_ns = message.received_at.plus(setup.configured.tau_ns);
    Breach { hypothesis: Hypothesis::MinDelay, from_ns: message.sent_at, to_ns, text }
}

/// Joins the overlapping breaches of each hypothesis under the first one's text, and sorts all by time.
pub(super) fn merge(mut breaches: Vec<Breach>) -> Vec<Breach> {
    breaches.sort_by_key(|breach| (breach.hypothesis, breach.from_ns));
    breaches.dedup_by(|next, kept| {
        let overlaps = next.hypothesis == kept.hypothesis && next.from_ns <= kept.to_ns;
        if overlaps {
            kept.to_ns = kept.to_ns.max(next.to_ns);
        }
        overlaps
    });
    breaches.sort_by_key(|breach| breach.from_ns);
    breaches
}
