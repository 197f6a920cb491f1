//! A hybrid logical clock stays within the skew of physical time.

use super::Readings;
use super::readings::ROUNDING_NS;
use crate::check::Tally;
use crate::{Check, CheckName, Event, EventId, History, Reset, ResetCause, Span, Witness};

/// The low 16 bits of a hybrid timestamp are its counter, so its physical part moves in steps of this size.
const STEP_NS: u64 = 1 << 16;

/// Checks that the physical part of each hybrid timestamp is never behind its own node's clock, and never ahead of
/// the fastest clock. It then leads its own node's clock by no more than the skew.
pub fn hybrid_bound(history: &History, readings: &Readings) -> Check {
    let mut tally = Tally::new(CheckName::HybridBound);
    let resets = history.logs().iter().flat_map(|log| &log.resets);
    let jumps: Vec<_> = resets.filter(|reset| reset.cause == ResetCause::Jump).collect();
    let mut max_lead_ns: f64 = 0.0;
    // This is the highest physical part that has been accepted. It stays acceptable, as time only moves on.
    let mut max_accepted = 0;
    for (id, event) in history.events() {
        tally.examined += 1;
        let physical = physical_part(event);
        let lead_ns = readings.error_of(physical, event.at) - readings.error_at_event_ns(id, event.at);
        max_lead_ns = max_lead_ns.max(lead_ns);
        let fault = if -lead_ns > STEP_NS as f64 + ROUNDING_NS {
            format!("{} behind its own physical clock", Span(-lead_ns as u64))
        } else if physical <= max_accepted
            || lead_ns <= ROUNDING_NS
            || counts_on_from_a_cause(history, id, event)
            || another_clock_reached(history, readings, &jumps, id, event)
        {
            max_accepted = max_accepted.max(physical);
            continue;
        } else {
            format!("{} ahead of its own physical clock, and ahead of every other", Span(lead_ns as u64))
        };
        tally.violation(|| {
            Witness::new(format!("{}'s hybrid timestamp was {fault} ({}).", id.node, history.cite(id)), [id])
        });
    }
    tally.finish().noted(format!("timestamps led their own clocks by at most {}", Span(max_lead_ns as u64)))
}

fn physical_part(event: &Event) -> u64 {
    event.clock - event.clock % STEP_NS
}

/// Whether the timestamp is one more than that of the previous event, or of the message received. A full counter
/// then carries into the physical part, which no clock need have reached.
fn counts_on_from_a_cause(history: &History, id: EventId, event: &Event) -> bool {
    let send = history.delivery(id, event).map(|message| message.send);
    let mut causes = id.previous().into_iter().chain(send);
    causes.any(|cause| history.event(cause).clock.checked_add(1) == Some(event.clock))
}

/// Whether another node's clock had reached the timestamp's physical part, or any clock had done so before it
/// jumped back.
fn another_clock_reached(
    history: &History,
    readings: &Readings,
    jumps: &[&Reset],
    id: EventId,
    event: &Event,
) -> bool {
    let physical = physical_part(event);
    let claimed_error_ns = readings.error_of(physical, event.at);
    let slack_ns = ROUNDING_NS + history.time_error_ns as f64;
    let latest = event.at.plus(history.time_error_ns);
    let mut others = history.recipients(id.node, None);
    others.any(|node| readings.error_ns(node, latest) + slack_ns >= claimed_error_ns)
        || jumps.iter().any(|jump| jump.at <= latest && jump.before >= physical)
}
