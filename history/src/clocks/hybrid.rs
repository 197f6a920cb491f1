//! A hybrid logical clock stays within the skew of physical time.

use super::Readings;
use crate::check::Tally;
use crate::{Check, CheckName, EventId, History, ResetCause, Span, Witness};

/// The low 16 bits of a hybrid timestamp are its counter, so its physical part moves in steps of this size.
const STEP_NS: u64 = 1 << 16;
const ROUNDING_NS: f64 = 2.0;

/// The physical part of a timestamp is never behind its own node's clock, and never ahead of the fastest
/// clock. So it leads its own node's by no more than the skew.
pub fn hybrid_bound(history: &History, readings: &Readings) -> Check {
    let mut tally = Tally::new(CheckName::HybridBound);
    let resets = history.logs().iter().flat_map(|log| &log.resets);
    let jumps: Vec<_> = resets.filter(|reset| reset.cause == ResetCause::Jump).collect();
    let slack_ns = ROUNDING_NS + history.time_error_ns as f64;
    let mut lead_ns: f64 = 0.0;
    // The highest physical part that has been found good. It stays good, as time only moves on.
    let mut vouched = 0;
    for (id, event) in history.events() {
        tally.examined += 1;
        let physical = event.clock - event.clock % STEP_NS;
        let claimed = readings.error_of(physical, event.at);
        let ahead_of_own = claimed - readings.error_at_event_ns(id, event.at);
        lead_ns = lead_ns.max(ahead_of_own);
        // A full counter carries into the physical part, which no clock need have reached.
        let previous = (id.seq > 1).then(|| EventId { seq: id.seq - 1, ..id });
        let mut causes = previous.into_iter().chain(history.delivery(id, event).map(|message| message.send));
        let carried = causes.any(|cause| history.event(cause).clock.checked_add(1) == Some(event.clock));
        // A clock that has since jumped back may have reached it before.
        let reached = || {
            let latest = event.at.plus(history.time_error_ns);
            let mut others = history.recipients(id.node, None);
            ahead_of_own <= ROUNDING_NS
                || others.any(|node| readings.error_ns(node, latest) + slack_ns >= claimed)
                || jumps.iter().any(|jump| jump.at <= latest && jump.before >= physical)
        };
        let fault = if -ahead_of_own > STEP_NS as f64 + ROUNDING_NS {
            format!("{} behind its own physical clock", Span(-ahead_of_own as u64))
        } else if physical <= vouched || carried || reached() {
            vouched = vouched.max(physical);
            continue;
        } else {
            format!("{} ahead of its own physical clock, and ahead of every other", Span(ahead_of_own as u64))
        };
        tally.violation(|| {
            Witness::new(format!("{}'s hybrid timestamp was {fault} ({}).", id.node, history.cite(id)), [id])
        });
    }
    tally.finish().noted(format!("timestamps led their own clocks by at most {}", Span(lead_ns as u64)))
}
