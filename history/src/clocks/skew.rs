//! The theorem, judged on each stretch of a run in which its hypotheses held.

use serde::Serialize;

use super::breach::{clock_breaches, merge};
use super::readings::{ROUNDING_NS, SkewPeak};
use super::sync_messages::{ArcTraffic, arc_traffic, measure};
use super::{Breach, Readings, Setup, Theorem};
use crate::check::Tally;
use crate::{Check, CheckName, History, ResetCause, Span, TrueTime, Witness};

/// A time during which every hypothesis held, for long enough that the bound came to apply.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Stretch {
    /// When the hypotheses began to hold.
    pub from_ns: TrueTime,
    /// When the clocks had had time to settle, and the bound began to apply.
    pub settled_at_ns: TrueTime,
    /// When a hypothesis stopped holding, or the load ended.
    pub to_ns: TrueTime,
    /// The largest skew while the bound applied.
    pub max_skew_ns: u64,
    /// The largest skew that the theorem allows, given `measured`.
    pub bound_ns: u64,
    /// The theorem's figures, with the tau and xi that this stretch really had.
    #[serde(flatten)]
    pub measured: Theorem,
}

/// What [`clock_skew`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Skew {
    /// The result of the `clock-skew` check.
    pub check: Check,
    /// The largest skew from the moment that the clocks first settled, or over the whole run if they never did.
    pub max_skew_ns: u64,
    /// The times during which the theorem applied, in order.
    pub stretches: Vec<Stretch>,
    /// The times during which one of the theorem's hypotheses did not hold, in order.
    pub breaches: Vec<Breach>,
}

/// Checks that no message set a clock back, and that the skew kept to the theorem's bound wherever that applied.
pub fn clock_skew(history: &History, readings: &Readings, setup: &Setup) -> Skew {
    let mut tally = Tally::new(CheckName::ClockSkew);
    check_resets(history, readings, &mut tally);
    let arcs = arc_traffic(history, setup);
    let mut breaches = clock_breaches(history, setup);
    if setup.periodic {
        breaches.extend(arcs.iter().flat_map(|arc| arc.silences(setup)));
    }
    let breaches = merge(breaches);
    let stretches = if setup.periodic {
        judge_stretches(history, readings, setup, &arcs, &breaches, &mut tally)
    } else {
        judge_unsynchronized(history, readings, setup, &mut tally);
        Vec::new()
    };
    let mut check = tally.finish();
    if stretches.is_empty() {
        check = check.doubted(why_no_stretch(setup, &breaches));
    }
    let settled = stretches.first().map_or(TrueTime(0), |stretch| stretch.settled_at_ns);
    Skew { check, max_skew_ns: readings.largest_skew_ns(settled, setup.end), stretches, breaches }
}

fn why_no_stretch(setup: &Setup, breaches: &[Breach]) -> String {
    if !setup.periodic {
        "no sync messages were sent, so the theorem does not apply".into()
    } else if let Some(breach) = breaches.first() {
        format!("the theorem never applied: {}", breach.text)
    } else {
        "the load ended before the clocks had time to settle".into()
    }
}

/// Returns the start and the end of the time before each breach, and of the time after the last. Where breaches
/// overlap, the end is before the start.
fn between_breaches(breaches: &[Breach], end: TrueTime) -> Vec<(TrueTime, TrueTime)> {
    let mut periods = Vec::new();
    let mut from = TrueTime(0);
    for breach in breaches {
        periods.push((from, breach.from_ns.min(end)));
        from = from.max(breach.to_ns);
    }
    periods.push((from, end));
    periods
}

/// Holds the skew to the bound in each time between breaches that is long enough for the clocks to settle.
fn judge_stretches(
    history: &History,
    readings: &Readings,
    setup: &Setup,
    arcs: &[ArcTraffic],
    breaches: &[Breach],
    tally: &mut Tally,
) -> Vec<Stretch> {
    let mut stretches = Vec::new();
    for (from, to) in between_breaches(breaches, setup.end) {
        let (measured, messages) = measure(arcs, setup, from, to);
        let settled = from.plus(measured.settling_ns()).plus(history.time_error_ns);
        // The breach that ends the stretch may be a reset at that very moment, as some node saw it.
        let last = to.minus(history.time_error_ns).minus(1);
        if settled > last || messages == 0 {
            continue;
        }
        let peak = readings.peak(settled, last);
        let bound_ns = measured.bound_ns();
        tally.examined += messages;
        if peak.skew_ns > bound_ns.saturating_add(history.time_error_ns) {
            tally.violation(|| {
                too_wide(peak, format!("the theorem allows {} from {settled} on", Span(bound_ns)))
            });
        }
        stretches.push(Stretch {
            from_ns: from,
            settled_at_ns: settled,
            to_ns: to,
            max_skew_ns: peak.skew_ns,
            bound_ns,
            measured,
        });
    }
    stretches
}

fn too_wide(peak: SkewPeak, allowed: String) -> Witness {
    let SkewPeak { skew_ns, at, ahead, behind } = peak;
    let text = format!("At {at}, {ahead}'s clock was {} ahead of {behind}'s, and {allowed}.", Span(skew_ns));
    Witness::new(text, [])
}

/// With no sync messages, the clocks can still be seen to stray beyond what such messages would have allowed.
fn judge_unsynchronized(history: &History, readings: &Readings, setup: &Setup, tally: &mut Tally) {
    let settled = TrueTime(setup.configured.settling_ns());
    let bound_ns = setup.configured.bound_ns();
    let peak = readings.peak(settled, setup.end);
    if settled < setup.end && peak.skew_ns > bound_ns.saturating_add(history.time_error_ns) {
        tally.violation(|| {
            too_wide(peak, format!("sync messages, which are off, would allow {}", Span(bound_ns)))
        });
    }
}

/// Checks that a clock keeps its rate between resets, and that no message sets it back. Lamport calls these rules
/// IR1' and IR2'.
fn check_resets(history: &History, readings: &Readings, tally: &mut Tally) {
    for log in history.logs() {
        let node = log.header.node;
        for (index, reset) in log.resets.iter().enumerate() {
            let deviation_ns = readings.deviation_ns(node, index, reset).abs();
            let fault = if reset.cause == ResetCause::Message && reset.after < reset.before {
                format!("A message set {node}'s clock back by {}", Span(reset.before - reset.after))
            } else if deviation_ns > ROUNDING_NS {
                format!(
                    "{node}'s clock was {} from where its rate should have brought it",
                    Span(deviation_ns as u64)
                )
            } else {
                continue;
            };
            tally.violation(|| Witness::new(format!("{fault}, at {}.", reset.at), []));
        }
    }
}
