//! Each link as its two ends recorded it, and whether the link model explains that.

use std::ops::Range;
use std::time::Duration;

use tickline_history::{EventId, Kind, Span};
use tickline_netem::Counters;
use tickline_plan::NetworkPlan;

use crate::evidence::{Evidence, has_rate_limit};
use crate::summary::{Delays, LinkMessages};

/// A message is late when it takes twice the longest delay of its link, and this much more. Half of them may be.
const LATE: Duration = Duration::from_millis(50);
/// Only one in a hundred may be later still by this much.
const VERY_LATE: Duration = Duration::from_secs(1);
/// Fewer late messages than this can be one hiccup of the host.
pub(crate) const MIN_LATE_MESSAGES: u64 = 25;
/// After a pause or a restart, messages may wait this long for their node to catch up.
const CATCH_UP: Duration = Duration::from_secs(2);

#[derive(Clone, Default)]
struct LinkTraffic {
    sent: u64,
    received: u64,
    /// Those of them that were sent before the run began, which the shim does not count and nobody can time.
    sent_early: u64,
    received_early: u64,
    /// In ascending order.
    delays_ns: Vec<u64>,
    /// For a user's program.
    timing: Timing,
}

/// Of the messages whose two ends were both running.
#[derive(Clone, Copy, Default)]
struct Timing {
    timed: u64,
    late: u64,
    very_late: u64,
    /// The quickest of those that beat their link.
    too_quick_ns: Option<u64>,
}

pub(crate) struct Traffic(Vec<LinkTraffic>);

impl Traffic {
    /// Nothing, if the histories do not hold the messages, or there was no shim to compare them with.
    pub(crate) fn of(evidence: &Evidence) -> Option<Self> {
        let Evidence { plan, history, network, .. } = evidence;
        if !evidence.has_messages() || evidence.record.audit.is_none() {
            return None;
        }
        let mut links = vec![LinkTraffic::default(); usize::from(plan.nodes).pow(2)];
        let bounds = plan.cluster.speaks_maelstrom().then(|| Bounds::of(evidence));
        for (node, log) in (0..).zip(history.logs()) {
            for event in &log.events {
                match event.kind {
                    Kind::Send { to, .. } => {
                        for to in to.map_or(0..plan.nodes, |to| to.0..to.0 + 1) {
                            let link = &mut links[network.index(node, to)];
                            link.sent += 1;
                            link.sent_early += u64::from(event.at.0 == 0);
                        }
                    }
                    Kind::Recv { from, sent } => {
                        let link = &mut links[network.index(from.0, node)];
                        let sent_ns =
                            history.get(EventId { node: from, seq: sent }).map_or(0, |send| send.at.0);
                        link.received += 1;
                        link.received_early += u64::from(sent_ns == 0);
                        if sent_ns > 0 {
                            link.delays_ns.push(event.at.0.saturating_sub(sent_ns));
                            bounds.iter().for_each(|bounds| {
                                bounds.time(from.0, node, sent_ns..event.at.0, &mut link.timing)
                            });
                        }
                    }
                    _ => {}
                }
            }
        }
        links.iter_mut().for_each(|link| link.delays_ns.sort_unstable());
        Some(Self(links))
    }

    pub(crate) fn summarize(&self, link: usize) -> LinkMessages {
        let LinkTraffic { sent, received, ref delays_ns, .. } = self.0[link];
        let at = |percent: usize| delays_ns[(delays_ns.len() * percent).div_ceil(100) - 1];
        let delay_ns = (!delays_ns.is_empty()).then(|| Delays { p50: at(50), p99: at(99), max: at(100) });
        LinkMessages { sent, received, delay_ns }
    }

    /// The first way in which a user's program did not get the network that was asked for.
    pub(crate) fn audit(&self, evidence: &Evidence) -> Option<String> {
        let Evidence { plan, record, network, .. } = evidence;
        let is_whole =
            record.ending.is_complete() && record.errors.is_empty() && evidence.cut_short_at.is_none();
        if !plan.cluster.speaks_maelstrom() || !is_whole || record.is_format_1() {
            return None;
        }
        let audit = record.audit.as_ref()?;
        if audit.socket_overflow > 0 {
            return Some(format!(
                "the shim had no room for {} messages before the load",
                audit.socket_overflow
            ));
        }
        network.links().find_map(|(from, to)| {
            let index = network.index(from, to);
            let counters: Counters = evidence.counters(from, to).iter().sum();
            let link = &self.0[index];
            let why =
                link.miscount(&counters, evidence.was_killed(from)).or_else(|| link.mistiming(&counters))?;
            Some(format!("the link model cannot explain the messages from n{from} to n{to}: {why}"))
        })
    }
}

impl LinkTraffic {
    fn miscount(&self, counters: &Counters, was_sender_killed: bool) -> Option<String> {
        let sent = self.sent - self.sent_early;
        let received = self.received - self.received_early;
        let dropped = [counters.lost, counters.partitioned, counters.queue_full]
            .into_iter()
            .fold(0, u64::saturating_add);
        let survivors = counters.packets.saturating_add(counters.duplicated).saturating_sub(dropped);
        // A node that is killed may have recorded a message that never left it, or a receipt that it never reported.
        if counters.packets > sent || (counters.packets < sent && !was_sender_killed) {
            Some(format!("{sent} were sent, and the shim saw {}", counters.packets))
        } else if counters.shim_dropped > 0 {
            Some(format!(
                "{} were lost unasked; that happens when a program sends more than its peer reads",
                counters.shim_dropped
            ))
        } else if !(counters.delivered..=survivors).contains(&received) {
            Some(format!("{received} were received, and {} should have been", counters.delivered))
        } else {
            None
        }
    }

    fn mistiming(&self, counters: &Counters) -> Option<String> {
        let Timing { timed, late, very_late, too_quick_ns } = self.timing;
        let is_too_many = |count: u64, allowed: u64| count > allowed && count >= MIN_LATE_MESSAGES;
        let behind = |count: u64, by: Duration| {
            format!("{count} came over {by:?} late, so the host could not keep up")
        };
        if let Some(delay_ns) = too_quick_ns {
            Some(format!("one took only {}", Span(delay_ns)))
        } else if is_too_many(very_late, timed / 100) {
            Some(behind(very_late, VERY_LATE))
        } else if is_too_many(late, timed / 2) {
            Some(behind(late, LATE))
        } else {
            // Behind a rate, only the shim knows when each was due.
            is_too_many(counters.too_late, counters.delivered / 2).then(|| behind(counters.too_late, LATE))
        }
    }
}

/// How long the plan lets each message take.
struct Bounds<'a> {
    network: &'a NetworkPlan,
    /// By link, unless that has a rate.
    late_after: Vec<Option<Duration>>,
    /// By node: when it was paused, dead or catching up.
    outages_ns: Vec<Vec<Range<u64>>>,
    time_error_ns: u64,
}

impl<'a> Bounds<'a> {
    fn of(evidence: &'a Evidence) -> Self {
        let network = &evidence.network;
        let nodes = usize::from(evidence.plan.nodes);
        let time_error_ns = evidence.record.time_error_ns();
        let mut late_after = vec![None; nodes * nodes];
        for (from, to) in network.links() {
            if !network.phases(from, to).iter().any(|phase| has_rate_limit(&phase.conditions)) {
                let limit = network.max_delay(from, to) * 2 + LATE + Duration::from_nanos(time_error_ns);
                late_after[network.index(from, to)] = Some(limit);
            }
        }
        let mut outages_ns = vec![Vec::new(); nodes];
        for fault in evidence.faults.iter().filter(|fault| fault.effect.absence().is_some()) {
            if let Some(node) = fault.node() {
                let caught_up_ns = u64::try_from((fault.until + CATCH_UP).as_nanos()).unwrap_or(u64::MAX);
                outages_ns[usize::from(node)].push(fault.at.as_nanos() as u64..caught_up_ns);
            }
        }
        Self { network, late_after, outages_ns, time_error_ns }
    }

    fn time(&self, from: u16, to: u16, flight_ns: Range<u64>, timing: &mut Timing) {
        let delay_ns = flight_ns.end.saturating_sub(flight_ns.start);
        let phases = self.network.phases(from, to);
        let phase =
            &phases[phases.partition_point(|phase| phase.from_ns <= flight_ns.start).saturating_sub(1)];
        if u128::from(delay_ns.saturating_add(self.time_error_ns)) < phase.conditions.least_delay().as_nanos()
        {
            timing.too_quick_ns = Some(timing.too_quick_ns.map_or(delay_ns, |other| other.min(delay_ns)));
        }
        let mut outages = [from, to].into_iter().flat_map(|node| &self.outages_ns[usize::from(node)]);
        let has_waited = outages.any(|outage| outage.start < flight_ns.end && flight_ns.start < outage.end);
        if let Some(limit) = self.late_after[self.network.index(from, to)].filter(|_| !has_waited) {
            let delay = Duration::from_nanos(delay_ns);
            timing.timed += 1;
            timing.late += u64::from(delay > limit);
            timing.very_late += u64::from(delay > limit + VERY_LATE);
        }
    }
}
