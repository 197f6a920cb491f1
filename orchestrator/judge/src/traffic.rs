//! Measures each link from what its two ends recorded, and checks that the link model explains the result.

use std::time::Duration;

use tickline_history::{EventId, Kind, Span};
use tickline_netem::Counters;

use crate::delay_bounds::{DelayBounds, DelayTally, LATE_MARGIN, VERY_LATE_MARGIN};
use crate::evidence::Evidence;
use crate::summary::{Delays, LinkMessages};

/// Fewer late messages than this are excused, since one busy moment on the host can cause them.
pub(crate) const MIN_LATE_MESSAGES: u64 = 25;

/// The messages of a run, as the histories have them.
pub(crate) struct Traffic {
    /// The messages of each link, in the order of `NetworkPlan::index`.
    links: Vec<LinkTraffic>,
}

/// The messages on one link.
#[derive(Clone, Default)]
struct LinkTraffic {
    sent: u64,
    received: u64,
    /// How many of `sent` left before the run began. The shim does not count those, and nobody can time them.
    sent_early: u64,
    /// How many of `received` left before the run began.
    received_early: u64,
    /// The delay of each message that could be timed, in ascending order.
    delays_ns: Vec<u64>,
    /// How the delays compare with the link's bounds. Only the messages of Maelstrom nodes are compared.
    tally: DelayTally,
}

impl Traffic {
    /// Counts the messages on each link. Returns `None` if the histories do not hold the messages, or if there was
    /// no shim to compare them with.
    pub(crate) fn count(evidence: &Evidence) -> Option<Self> {
        let Evidence { plan, history, network, .. } = evidence;
        if !evidence.has_messages() || evidence.record.audit.is_none() {
            return None;
        }
        let mut links = vec![LinkTraffic::default(); usize::from(plan.nodes).pow(2)];
        let bounds = if plan.cluster.speaks_maelstrom() { Some(DelayBounds::new(evidence)) } else { None };
        for (node, log) in (0..).zip(history.logs()) {
            for event in &log.events {
                let at_ns = event.at.0;
                if let Kind::Send { to, .. } = event.kind {
                    let recipients = to.map_or(0..plan.nodes, |to| to.0..to.0 + 1);
                    for recipient in recipients {
                        links[network.index(node, recipient)].add_send(at_ns);
                    }
                } else if let Kind::Recv { from, sent } = event.kind {
                    let sent_ns = history.get(EventId { node: from, seq: sent }).map_or(0, |send| send.at.0);
                    let link = &mut links[network.index(from.0, node)];
                    link.add_receipt(sent_ns, at_ns);
                    if sent_ns > 0
                        && let Some(bounds) = &bounds
                    {
                        bounds.check(from.0, node, sent_ns..at_ns, &mut link.tally);
                    }
                }
            }
        }
        for link in &mut links {
            link.delays_ns.sort_unstable();
        }
        Some(Self { links })
    }

    /// Returns the figures of the link that has this index.
    pub(crate) fn summarize(&self, index: usize) -> LinkMessages {
        let link = &self.links[index];
        LinkMessages { sent: link.sent, received: link.received, delay_ns: link.delay_percentiles() }
    }

    /// Describes the first way in which Maelstrom nodes did not get the network that the config asked for.
    pub(crate) fn audit(&self, evidence: &Evidence) -> Option<String> {
        let Evidence { plan, record, network, .. } = evidence;
        let is_run_whole =
            record.ending.is_complete() && record.errors.is_empty() && evidence.cut_short_at.is_none();
        if !plan.cluster.speaks_maelstrom() || !is_run_whole || record.is_format_1() {
            return None;
        }
        let overflow = record.audit.as_ref()?.socket_overflow;
        if overflow > 0 {
            return Some(format!("the shim had no room for {overflow} messages before the load"));
        }
        for (from, to) in network.links() {
            let counters: Counters = evidence.counters(from, to).iter().sum();
            let link = &self.links[network.index(from, to)];
            let count_error = link.count_error(&counters, evidence.was_killed(from));
            if let Some(why) = count_error.or_else(|| link.delay_error(&counters)) {
                return Some(format!(
                    "the link model cannot explain the messages from n{from} to n{to}: {why}"
                ));
            }
        }
        None
    }
}

impl LinkTraffic {
    /// Counts a message that was sent. A time of zero means that it left before the run began.
    fn add_send(&mut self, sent_ns: u64) {
        self.sent += 1;
        self.sent_early += u64::from(sent_ns == 0);
    }

    fn add_receipt(&mut self, sent_ns: u64, received_ns: u64) {
        self.received += 1;
        if sent_ns == 0 {
            self.received_early += 1;
        } else {
            self.delays_ns.push(received_ns.saturating_sub(sent_ns));
        }
    }

    fn delay_percentiles(&self) -> Option<Delays> {
        if self.delays_ns.is_empty() {
            return None;
        }
        let percentile = |percent: usize| self.delays_ns[(self.delays_ns.len() * percent).div_ceil(100) - 1];
        Some(Delays { p50: percentile(50), p99: percentile(99), max: percentile(100) })
    }

    /// Describes how the numbers of messages in the histories disagree with the shim's counters, if they do.
    fn count_error(&self, counters: &Counters, was_sender_killed: bool) -> Option<String> {
        let sent = self.sent - self.sent_early;
        let received = self.received - self.received_early;
        let dropped = counters.lost.saturating_add(counters.partitioned).saturating_add(counters.queue_full);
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

    /// Describes how the delays disagree with the link model, if they do. No message may be too quick. Half of
    /// them may be late, and one in a hundred may be very late.
    fn delay_error(&self, counters: &Counters) -> Option<String> {
        let DelayTally { bounded, late, very_late, too_quick_ns } = self.tally;
        let is_too_many = |count: u64, allowed: u64| count > allowed && count >= MIN_LATE_MESSAGES;
        let describe = |count: u64, margin: Duration| {
            format!("{count} came over {margin:?} late, so the host could not keep up")
        };
        if let Some(delay_ns) = too_quick_ns {
            Some(format!("one took only {}", Span(delay_ns)))
        } else if is_too_many(very_late, bounded / 100) {
            Some(describe(very_late, VERY_LATE_MARGIN))
        } else if is_too_many(late, bounded / 2) {
            Some(describe(late, LATE_MARGIN))
        } else if is_too_many(counters.too_late, counters.delivered / 2) {
            // On a link with a rate limit, only the shim knows when each message was due.
            Some(describe(counters.too_late, LATE_MARGIN))
        } else {
            None
        }
    }
}
