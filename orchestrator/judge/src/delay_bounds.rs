//! Compares the delay of each message of a user's program with what its link allows.

use std::ops::Range;
use std::time::Duration;

use tickline_plan::NetworkPlan;

use crate::evidence::{Evidence, has_rate_limit};

/// A message is late when it takes twice the longest delay of its link, and this much more.
pub(crate) const LATE_MARGIN: Duration = Duration::from_millis(50);
/// A message is very late when it takes this much longer than it would need to be late.
pub(crate) const VERY_LATE_MARGIN: Duration = Duration::from_secs(1);
/// After a pause or a restart, messages may wait this long for their node to catch up.
const CATCH_UP_TIME: Duration = Duration::from_secs(2);

/// How the messages on one link kept to its bounds.
#[derive(Clone, Copy, Default)]
pub(crate) struct DelayTally {
    /// The number of messages that had an upper bound. A message has none if its link has a rate limit, or if
    /// either of its nodes was out of service.
    pub(crate) bounded: u64,
    pub(crate) late: u64,
    pub(crate) very_late: u64,
    /// The shortest delay among the messages that arrived sooner than the link allows.
    pub(crate) too_quick_ns: Option<u64>,
}

/// How long the plan lets each message take.
pub(crate) struct DelayBounds<'a> {
    network: &'a NetworkPlan,
    /// For each link, the delay beyond which a message is late. A link with a rate limit has none.
    late_after: Vec<Option<Duration>>,
    /// For each node, the times during which it was paused, dead or catching up.
    outages_ns: Vec<Vec<Range<u64>>>,
    /// The most by which the true times of two nodes can disagree.
    time_error_ns: u64,
}

impl<'a> DelayBounds<'a> {
    pub(crate) fn new(evidence: &'a Evidence) -> Self {
        let network = &evidence.network;
        let nodes = usize::from(evidence.plan.nodes);
        let time_error_ns = evidence.record.time_error_ns();
        let mut late_after = vec![None; nodes * nodes];
        for (from, to) in network.links() {
            let is_rate_limited =
                network.phases(from, to).iter().any(|phase| has_rate_limit(&phase.conditions));
            if !is_rate_limited {
                let limit =
                    network.max_delay(from, to) * 2 + LATE_MARGIN + Duration::from_nanos(time_error_ns);
                late_after[network.index(from, to)] = Some(limit);
            }
        }
        let mut outages_ns = vec![Vec::new(); nodes];
        for fault in evidence.faults {
            if fault.effect.absence().is_some()
                && let Some(node) = fault.node()
            {
                let stopped_ns = fault.at.as_nanos() as u64;
                let caught_up_ns =
                    u64::try_from((fault.until + CATCH_UP_TIME).as_nanos()).unwrap_or(u64::MAX);
                outages_ns[usize::from(node)].push(stopped_ns..caught_up_ns);
            }
        }
        Self { network, late_after, outages_ns, time_error_ns }
    }

    /// Adds one message to the tally of its link. `flight_ns` runs from the message's send to its receipt.
    pub(crate) fn check(&self, from: u16, to: u16, flight_ns: Range<u64>, tally: &mut DelayTally) {
        let delay_ns = flight_ns.end.saturating_sub(flight_ns.start);
        let longest_possible_ns = delay_ns.saturating_add(self.time_error_ns);
        if u128::from(longest_possible_ns) < self.min_delay(from, to, flight_ns.start).as_nanos() {
            tally.too_quick_ns = Some(tally.too_quick_ns.map_or(delay_ns, |other| other.min(delay_ns)));
        }
        if self.had_outage(from, &flight_ns) || self.had_outage(to, &flight_ns) {
            return;
        }
        if let Some(limit) = self.late_after[self.network.index(from, to)] {
            let delay = Duration::from_nanos(delay_ns);
            tally.bounded += 1;
            tally.late += u64::from(delay > limit);
            tally.very_late += u64::from(delay > limit + VERY_LATE_MARGIN);
        }
    }

    /// Returns the minimum delay of a message that was sent on a link at `sent_ns`.
    fn min_delay(&self, from: u16, to: u16, sent_ns: u64) -> Duration {
        let phases = self.network.phases(from, to);
        let current = phases.partition_point(|phase| phase.from_ns <= sent_ns).saturating_sub(1);
        phases[current].conditions.least_delay()
    }

    /// Whether a node was out of service at any time while a message was in flight.
    fn had_outage(&self, node: u16, flight_ns: &Range<u64>) -> bool {
        let outages = &self.outages_ns[usize::from(node)];
        outages.iter().any(|outage| outage.start < flight_ns.end && flight_ns.start < outage.end)
    }
}
