//! Rapid resynchronization: every node hears from every other within 2d(mu + xi), and the clocks then agree.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::skew::clock_breaches;
use super::{Readings, Setup, Theorem};
use crate::check::Tally;
use crate::{Check, CheckName, History, Kind, Label, NodeId, Span, TrueTime, Witness};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Round {
    pub at_ns: TrueTime,
    /// Until every node had heard from every other, and the appendix's limit on that.
    pub took_ns: u64,
    pub limit_ns: u64,
    pub xi_ns: u64,
    /// The skew as the round began and once the limit had passed, and the bound on the second.
    pub skew_before_ns: u64,
    pub skew_after_ns: u64,
    pub bound_ns: u64,
}

#[derive(Default)]
struct Flood {
    began: Option<TrueTime>,
    xi_ns: u64,
    undelivered: u64,
    /// When each node first heard from each origin.
    heard: FxHashMap<(NodeId, NodeId), TrueTime>,
}

fn floods(history: &History, setup: &Setup) -> BTreeMap<u16, Flood> {
    let mut floods: BTreeMap<u16, Flood> = BTreeMap::new();
    for (id, event) in history.events() {
        if let Kind::Send { to, label: Label::Resync { round, .. } } = event.kind {
            let flood = floods.entry(round).or_default();
            flood.began.get_or_insert(event.at);
            flood.undelivered += history.recipients(id.node, to).count() as u64;
        } else if let Some(message) = history.delivery(id, event)
            && let Label::Resync { round, origin } = message.label
        {
            let flood = floods.entry(round).or_default();
            flood.undelivered -= 1;
            flood.xi_ns = flood.xi_ns.max(setup.unpredictable_ns(&message).unwrap_or(0));
            if origin != id.node {
                flood.heard.entry((id.node, origin)).or_insert(event.at);
            }
        }
    }
    floods
}

pub fn resynchronization(history: &History, readings: &Readings, setup: &Setup) -> (Check, Vec<Round>) {
    let mut tally = Tally::new(CheckName::Resynchronization);
    let breaches = clock_breaches(history, setup);
    let (floods, mut rounds) = (floods(history, setup), Vec::new());
    let missing = setup.resync_rounds.saturating_sub(floods.len());
    let mut doubt =
        (missing > 0).then(|| format!("{missing} of the {} rounds never started", setup.resync_rounds));
    let cut_short = history.logs().iter().find(|log| log.closing.is_none());
    for flood in floods.into_values() {
        let at = flood.began.unwrap_or_default();
        let theorem = Theorem { xi_ns: flood.xi_ns, ..setup.configured };
        let limit_ns = theorem.resync_ns();
        let bound_ns = theorem.resync_bound_ns();
        let deadline = at.plus(limit_ns).plus(history.time_error_ns);
        if let Some(breach) = breaches.iter().find(|breach| breach.from_ns <= deadline && breach.to_ns >= at)
        {
            doubt = Some(format!("during the round at {at}, {}", breach.text));
            continue;
        }
        if flood.undelivered > 0 {
            doubt = Some(format!("{} messages of the round at {at} never arrived", flood.undelivered));
            continue;
        }
        let nodes = history.logs().len();
        if let Some(log) = cut_short.filter(|_| flood.heard.len() < nodes * (nodes - 1)) {
            doubt = Some(format!("the history of {} ends before the round at {at} does", log.header.node));
            continue;
        }
        tally.examined += 1;
        let mut pairs =
            history.nodes().flat_map(|node| history.recipients(node, None).map(move |origin| (node, origin)));
        let took_ns = flood.heard.values().map(|heard| heard.since(at)).max().unwrap_or(0);
        let skew_after_ns = readings.peak(deadline, deadline).skew_ns;
        let fault = if let Some((node, origin)) = pairs.find(|pair| !flood.heard.contains_key(pair)) {
            Some(format!("never brought {origin}'s message to {node}"))
        } else if took_ns > limit_ns.saturating_add(history.time_error_ns) {
            Some(format!("took {}, and 2d(mu + xi) is {}", Span(took_ns), Span(limit_ns)))
        } else {
            (skew_after_ns > bound_ns.saturating_add(history.time_error_ns)).then(|| {
                format!("left a skew of {}, and the bound is {}", Span(skew_after_ns), Span(bound_ns))
            })
        };
        if let Some(fault) = fault {
            tally.violation(|| Witness::new(format!("The resynchronization begun at {at} {fault}."), []));
        }
        let skew_before_ns = readings.peak(at, at).skew_ns;
        rounds.push(Round {
            at_ns: at,
            took_ns,
            limit_ns,
            xi_ns: flood.xi_ns,
            skew_before_ns,
            skew_after_ns,
            bound_ns,
        });
    }
    (tally.finish().doubted_if(doubt), rounds)
}
