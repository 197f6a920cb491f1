//! The theorem, judged on each stretch of a run in which its hypotheses held.

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::readings::Peak;
use super::{Readings, Setup, Theorem};
use crate::check::Tally;
use crate::history::Delivery;
use crate::{Check, CheckName, History, Label, NodeId, ResetCause, Span, TrueTime, Witness};

/// Readings are whole nanoseconds, so two ways of working one out differ by this much.
const ROUNDING_NS: f64 = 2.0;
/// An arc counts as cut once it has been silent for this many periods, and for at least this long. A shorter
/// silence only makes tau larger.
const CUT_AFTER_PERIODS: u64 = 5;
const CUT_AFTER_NS: u64 = 250_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Hypothesis {
    /// PC1: each clock runs at nearly the true rate, and only messages reset it.
    SteadyClocks,
    /// No message arrives sooner than its receiver assumes.
    MinDelay,
    /// Messages keep crossing every arc.
    RegularMessages,
}

impl Hypothesis {
    pub const ALL: &[Self] = &[Self::SteadyClocks, Self::MinDelay, Self::RegularMessages];
}

/// A time during which a hypothesis did not hold.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Breach {
    pub hypothesis: Hypothesis,
    pub from_ns: TrueTime,
    pub to_ns: TrueTime,
    pub text: String,
}

/// A time during which every hypothesis held, for long enough that the bound came to apply.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Stretch {
    pub from_ns: TrueTime,
    pub settled_at_ns: TrueTime,
    pub to_ns: TrueTime,
    pub max_skew_ns: u64,
    pub bound_ns: u64,
    /// With the tau and xi that this stretch really had.
    #[serde(flatten)]
    pub measured: Theorem,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Skew {
    pub check: Check,
    /// From the moment that the clocks first settled, or over the whole run if they never did.
    pub max_skew_ns: u64,
    pub stretches: Vec<Stretch>,
    pub breaches: Vec<Breach>,
}

pub fn clock_skew(history: &History, readings: &Readings, setup: &Setup) -> Skew {
    let mut tally = Tally::new(CheckName::ClockSkew);
    check_resets(history, readings, &mut tally);
    let arcs = usable_messages(history, setup);
    let mut breaches = clock_breaches(history, setup);
    breaches
        .extend(arcs.iter().filter(|_| setup.periodic).flat_map(|(arc, sent)| silences(*arc, sent, setup)));
    let breaches = merge(breaches);

    let mut stretches = Vec::new();
    let mut from = TrueTime(0);
    let ends = breaches.iter().map(|breach| (breach.from_ns.min(setup.end), breach.to_ns));
    for (to, resumes) in ends.chain([(setup.end, setup.end)]).filter(|_| setup.periodic) {
        let (measured, messages) = measure(&arcs, setup, from, to);
        let settled = from.plus(measured.settling_ns()).plus(history.time_error_ns);
        // The breach that ends the stretch may be a reset at that very moment, as some node saw it.
        let last = TrueTime(to.0.saturating_sub(history.time_error_ns.saturating_add(1)));
        if settled <= last && messages > 0 {
            let peak = readings.peak(settled, last);
            let bound_ns = measured.bound_ns();
            tally.examined += messages;
            if peak.skew_ns > bound_ns.saturating_add(history.time_error_ns) {
                tally.violation(|| {
                    too_wide(peak, format!("the theorem allows {} from {settled} on", Span(bound_ns)))
                });
            }
            let max_skew_ns = peak.skew_ns;
            stretches.push(Stretch {
                from_ns: from,
                settled_at_ns: settled,
                to_ns: to,
                max_skew_ns,
                bound_ns,
                measured,
            });
        }
        from = from.max(resumes);
    }
    if !setup.periodic {
        judge_unsynchronized(history, readings, setup, &mut tally);
    }
    let check = match breaches.first() {
        _ if !stretches.is_empty() => tally.finish(),
        _ if !setup.periodic => {
            tally.finish().doubted("no sync messages were sent, so the theorem does not apply".into())
        }
        Some(breach) => tally.finish().doubted(format!("the theorem never applied: {}", breach.text)),
        None => tally.finish().doubted("the load ended before the clocks had time to settle".into()),
    };
    let settled = stretches.first().map_or(TrueTime(0), |stretch| stretch.settled_at_ns);
    Skew { check, max_skew_ns: readings.peak(settled, setup.end).skew_ns, stretches, breaches }
}

fn too_wide(peak: Peak, allowed: String) -> Witness {
    let Peak { skew_ns, at, ahead, behind } = peak;
    Witness::new(
        format!("At {at}, {ahead}'s clock was {} ahead of {behind}'s, and {allowed}.", Span(skew_ns)),
        [],
    )
}

/// Clocks left to themselves can still be seen to stray beyond what syncing would have allowed.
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

/// IR1' and IR2': a clock keeps its rate between resets, and no message sets it back.
fn check_resets(history: &History, readings: &Readings, tally: &mut Tally) {
    for log in history.logs() {
        let node = log.header.node;
        for (index, reset) in log.resets.iter().enumerate() {
            let surprise = readings.surprise_ns(node, index, reset).abs();
            let fault = if reset.cause == ResetCause::Message && reset.after < reset.before {
                format!("A message set {node}'s clock back by {}", Span(reset.before - reset.after))
            } else if surprise > ROUNDING_NS {
                format!(
                    "{node}'s clock was {} from where its rate should have brought it",
                    Span(surprise as u64)
                )
            } else {
                continue;
            };
            tally.violation(|| Witness::new(format!("{fault}, at {}.", reset.at), []));
        }
    }
}

fn patience_ns(setup: &Setup) -> u64 {
    setup.configured.tau_ns.saturating_mul(CUT_AFTER_PERIODS).max(CUT_AFTER_NS)
}

/// For each arc, the send time and xi of each sync message that arrived without a long hold-up, by send time.
type Arcs = Vec<((NodeId, NodeId), Vec<(TrueTime, u64)>)>;

fn usable_messages(history: &History, setup: &Setup) -> Arcs {
    let most_ns = patience_ns(setup).saturating_add(setup.configured.xi_ns);
    let mut by_arc: FxHashMap<_, Vec<_>> = FxHashMap::default();
    for message in history.deliveries().filter(|message| message.label == Label::Sync) {
        let xi_ns = setup.unpredictable_ns(&message).unwrap_or(0);
        if xi_ns <= most_ns {
            by_arc.entry((message.send.node, message.recv.node)).or_default().push((message.sent_at, xi_ns));
        }
    }
    by_arc.values_mut().for_each(|messages| messages.sort_unstable());
    setup.arcs.iter().map(|arc| (*arc, by_arc.remove(arc).unwrap_or_default())).collect()
}

/// The gaps between the messages of one arc, from `start` to `end`.
fn gaps(
    sent: &[(TrueTime, u64)],
    start: TrueTime,
    end: TrueTime,
) -> impl Iterator<Item = (TrueTime, TrueTime)> {
    let times = sent.iter().map(|(at, _)| *at);
    [start].into_iter().chain(times.clone()).zip(times.chain([end]))
}

fn silences((from, to): (NodeId, NodeId), sent: &[(TrueTime, u64)], setup: &Setup) -> Vec<Breach> {
    // A message sent later than this may still have been on its way when the run ended.
    let last_useful = TrueTime(setup.end.0.saturating_sub(setup.configured.nu_ns()));
    let long =
        gaps(sent, TrueTime(0), last_useful).filter(|(start, end)| end.since(*start) > patience_ns(setup));
    long.map(|(start, end)| Breach {
        hypothesis: Hypothesis::RegularMessages,
        from_ns: start,
        to_ns: if end == last_useful { setup.end } else { end },
        text: format!("no sync message from {from} reached {to} in good time"),
    })
    .collect()
}

pub(super) fn clock_breaches(history: &History, setup: &Setup) -> Vec<Breach> {
    let breach = |hypothesis, from_ns, to_ns, text| Breach { hypothesis, from_ns, to_ns, text };
    let setting_clocks = || history.deliveries().filter(|message| setup.sets_clock(message));
    let mut breaches = Vec::new();
    for log in history.logs() {
        let node = log.header.node;
        if log.header.drift_ppb.unsigned_abs() as f64 > (setup.configured.kappa * 1e9).round() {
            let text = format!("{node}'s clock drifted faster than kappa");
            breaches.push(breach(Hypothesis::SteadyClocks, TrueTime(0), setup.end, text));
        }
        for jump in log.resets.iter().filter(|reset| reset.cause == ResetCause::Jump) {
            // A physical timestamp never falls, so after a jump back it keeps the old reading until the clock is past it.
            let lost_ns =
                if setup.all_messages_set_clocks { jump.before.saturating_sub(jump.after) } else { 0 };
            let regained = log.resets.iter().filter(|reset| reset.at > jump.at && reset.after > jump.before);
            let unaided = jump.at.plus((lost_ns as f64 / (1.0 - setup.configured.kappa)).ceil() as u64);
            let fresh = regained.map(|reset| reset.at).fold(unaided, TrueTime::min);
            // Until they arrive, earlier messages carry readings of the clock as it was.
            let stale =
                setting_clocks().filter(|message| message.send.node == node && message.sent_at <= fresh);
            let over = stale.map(|message| message.received_at).fold(jump.at, TrueTime::max);
            let text = format!("{node}'s clock jumped by {}", Span(jump.after.abs_diff(jump.before)));
            breaches.push(breach(Hypothesis::SteadyClocks, jump.at, over, text));
        }
    }
    let hasty = setting_clocks().filter(|message| setup.unpredictable_ns(message).is_none());
    breaches.extend(hasty.map(|message: Delivery| {
        let took = Span(message.received_at.since(message.sent_at));
        let assumed = Span(setup.assumed_ns(&message));
        let text = format!(
            "message {} reached {} in {took}, and min_delay is {assumed}",
            message.send, message.recv.node
        );
        breach(Hypothesis::MinDelay, message.sent_at, message.received_at.plus(setup.configured.tau_ns), text)
    }));
    breaches
}

/// Joins the overlapping breaches of each hypothesis under the first one's words, and sorts all by time.
fn merge(mut breaches: Vec<Breach>) -> Vec<Breach> {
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

/// The tau and xi of the messages sent from `from` to `to`, and how many those are.
fn measure(arcs: &Arcs, setup: &Setup, from: TrueTime, to: TrueTime) -> (Theorem, u64) {
    let within = |sent: &'_ [(TrueTime, u64)]| {
        let start = sent.partition_point(|(at, _)| *at < from);
        start..sent.partition_point(|(at, _)| *at <= to).max(start)
    };
    let messages = || arcs.iter().map(|(_, sent)| &sent[within(sent)]);
    let xi_ns = messages().flatten().map(|(_, xi_ns)| *xi_ns).max().unwrap_or(0);
    let measured = Theorem { xi_ns, ..setup.configured };
    // The proof needs no message that was sent less than nu before the end.
    let last_needed = TrueTime(to.0.saturating_sub(measured.nu_ns()));
    let tau_ns =
        messages().flat_map(|sent| gaps(sent, from, last_needed)).map(|(start, end)| end.since(start)).max();
    (Theorem { tau_ns: tau_ns.unwrap_or(0), ..measured }, messages().map(|sent| sent.len() as u64).sum())
}
