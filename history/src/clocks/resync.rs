//! Rapid resynchronization: every node hears from every other within 2d(mu + xi), and the clocks then agree.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::breach::clock_breaches;
use super::{Breach, Readings, Setup, Theorem};
use crate::check::Tally;
use crate::{Check, CheckName, History, Kind, Label, NodeId, Span, TrueTime, Witness};

/// The figures of one round of rapid resynchronization, in which each node's message is relayed to every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Round {
    /// When the round's first message was sent.
    pub at_ns: TrueTime,
    /// How long it took until every node had heard from every other.
    pub took_ns: u64,
    /// The limit on `took_ns`, which is 2d(mu + xi) in the terms of [`Theorem`].
    pub limit_ns: u64,
    /// The most that a message of the round took beyond the delay that its receiver assumed.
    pub xi_ns: u64,
    /// The skew as the round began.
    pub skew_before_ns: u64,
    /// The skew once `limit_ns` had passed.
    pub skew_after_ns: u64,
    /// The limit on `skew_after_ns`.
    pub bound_ns: u64,
}

/// What became of the messages of one round.
#[derive(Default)]
struct RoundTraffic {
    began: Option<TrueTime>,
    xi_ns: u64,
    undelivered: u64,
    /// When each node first heard from each origin. The key is the node, and then the origin.
    heard: FxHashMap<(NodeId, NodeId), TrueTime>,
}

/// Checks that each round reached every node in time, and left the skew within its bound. It also returns the
/// figures of the rounds that could be judged.
pub fn resynchronization(history: &History, readings: &Readings, setup: &Setup) -> (Check, Vec<Round>) {
    let mut tally = Tally::new(CheckName::Resynchronization);
    let breaches = clock_breaches(history, setup);
    let by_round = traffic_by_round(history, setup);
    let mut rounds = Vec::new();
    let mut doubt = None;
    let missing = setup.resync_rounds.saturating_sub(by_round.len());
    if missing > 0 {
        doubt = Some(format!("{missing} of the {} rounds never started", setup.resync_rounds));
    }
    for traffic in by_round.into_values() {
        let at = traffic.began.unwrap_or_default();
        let theorem = Theorem { xi_ns: traffic.xi_ns, ..setup.configured };
        let deadline = at.plus(theorem.resync_ns()).plus(history.time_error_ns);
        if let Some(why) = why_not_judged(history, &breaches, &traffic, at, deadline) {
            doubt = Some(why);
            continue;
        }
        tally.examined += 1;
        let round = Round {
            at_ns: at,
            took_ns: traffic.heard.values().map(|heard| heard.since(at)).max().unwrap_or(0),
            limit_ns: theorem.resync_ns(),
            xi_ns: traffic.xi_ns,
            skew_before_ns: readings.largest_skew_ns(at, at),
            skew_after_ns: readings.largest_skew_ns(deadline, deadline),
            bound_ns: theorem.resync_bound_ns(),
        };
        if let Some(fault) = find_fault(history, &traffic, &round) {
            tally.violation(|| Witness::new(format!("The resynchronization begun at {at} {fault}."), []));
        }
        rounds.push(round);
    }
    (tally.finish().doubted_if(doubt), rounds)
}

fn traffic_by_round(history: &History, setup: &Setup) -> BTreeMap<u16, RoundTraffic> {
    let mut by_round: BTreeMap<u16, RoundTraffic> = BTreeMap::new();
    for (id, event) in history.events() {
        if let Kind::Send { to, label: Label::Resync { round, .. } } = event.kind {
            let traffic = by_round.entry(round).or_default();
            traffic.began.get_or_insert(event.at);
            traffic.undelivered += history.recipients(id.node, to).count() as u64;
        } else if let Some(message) = history.delivery(id, event)
            && let Label::Resync { round, origin } = message.label
        {
            let traffic = by_round.entry(round).or_default();
            traffic.undelivered -= 1;
            traffic.xi_ns = traffic.xi_ns.max(setup.unpredictable_ns(&message).unwrap_or(0));
            if origin != id.node {
                traffic.heard.entry((id.node, origin)).or_insert(event.at);
            }
        }
    }
    by_round
}

/// Says why the round that ran from `at` to `deadline` cannot be held to its limits, if it cannot.
fn why_not_judged(
    history: &History,
    breaches: &[Breach],
    traffic: &RoundTraffic,
    at: TrueTime,
    deadline: TrueTime,
) -> Option<String> {
    let nodes = history.logs().len();
    if let Some(breach) = breaches.iter().find(|breach| breach.from_ns <= deadline && breach.to_ns >= at) {
        Some(format!("during the round at {at}, {}", breach.text))
    } else if traffic.undelivered > 0 {
        Some(format!("{} messages of the round at {at} never arrived", traffic.undelivered))
    } else if traffic.heard.len() < nodes * (nodes - 1)
        && let Some(log) = history.unclosed_logs().next()
    {
        Some(format!("the history of {} ends before the round at {at} does", log.header.node))
    } else {
        None
    }
}

/// Says what the round did wrong, if anything.
fn find_fault(history: &History, traffic: &RoundTraffic, round: &Round) -> Option<String> {
    for node in history.nodes() {
        for origin in history.recipients(node, None) {
            if !traffic.heard.contains_key(&(node, origin)) {
                return Some(format!("never brought {origin}'s message to {node}"));
            }
        }
    }
    let Round { took_ns, limit_ns, skew_after_ns, bound_ns, .. } = *round;
    if took_ns > limit_ns.saturating_add(history.time_error_ns) {
        Some(format!("took {}, and 2d(mu + xi) is {}", Span(took_ns), Span(limit_ns)))
    } else if skew_after_ns > bound_ns.saturating_add(history.time_error_ns) {
        Some(format!("left a skew of {}, and the bound is {}", Span(skew_after_ns), Span(bound_ns)))
    } else {
        None
    }
}
