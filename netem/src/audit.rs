//! The shim's account of what it did, and of how well the host let it.

use std::net::IpAddr;
use std::time::Duration;

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use crate::DropCause;

/// A packet is too late when the shim adds this much, and as much again as the delay that was asked for.
const TOO_LATE: Duration = Duration::from_millis(50);
/// An experiment is void when the shim dropped, or was too late with, more than one in this many packets.
const VOID_DROPS_ONE_IN: u64 = 20;
const VOID_LATE_ONE_IN: u64 = 2;
/// Lateness is worth a warning when it is this long for one packet in a hundred.
const NOTABLE_LATENESS: Duration = Duration::from_millis(5);

/// What became of the packets that entered a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Counters {
    pub packets: u64,
    pub duplicated: u64,
    pub delivered: u64,
    /// Dropped as asked: by the loss model, a partition, a full queue, or the MTU.
    pub lost: u64,
    pub partitioned: u64,
    pub queue_full: u64,
    pub too_big: u64,
    /// Messages that fell due while their receiver was dead.
    pub node_down: u64,
    /// Dropped unasked, because the shim ran out of memory or could not send.
    pub shim_dropped: u64,
    /// Still held when the shim stopped.
    pub queued: u64,
    /// Delivered after a packet that entered later.
    pub reordered: u64,
    pub skipped_delay: u64,
    pub corrupted: u64,
    pub marked: u64,
    pub too_late: u64,
    pub delivered_bytes: u64,
    /// Of the delivered packets, from the kernel's receipt to the shim's sending.
    pub delay_min_ns: u64,
    pub delay_max_ns: u64,
    pub delay_mean_ns: f64,
    pub delay_variance_ns2: f64,
}

impl Counters {
    /// The packets that came in, or were made by duplication, and are not accounted for. It should be zero.
    fn unaccounted(&self) -> u64 {
        let asked_drops = [self.lost, self.partitioned, self.queue_full, self.too_big, self.node_down];
        let out = asked_drops
            .into_iter()
            .chain([self.delivered, self.shim_dropped, self.queued])
            .fold(0, u64::saturating_add);
        self.packets.saturating_add(self.duplicated).abs_diff(out)
    }

    pub(crate) fn count_drop(&mut self, cause: DropCause) {
        match cause {
            DropCause::Loss => self.lost += 1,
            DropCause::Partition => self.partitioned += 1,
            DropCause::QueueFull => self.queue_full += 1,
            DropCause::TooBig => self.too_big += 1,
        }
    }

    /// A packet took the delay that the model asked for, and `late_ns` more.
    pub(crate) fn count_arrival(&mut self, bytes: usize, asked_ns: u64, late_ns: u64) {
        self.count_delivery(bytes, asked_ns.saturating_add(late_ns));
        self.too_late += u64::from(late_ns.saturating_sub(asked_ns) > TOO_LATE.as_nanos() as u64);
    }

    fn count_delivery(&mut self, bytes: usize, delay_ns: u64) {
        let delay_min_ns = delay_ns;
        let delay_max_ns = delay_ns;
        let delay_mean_ns = delay_ns as f64;
        self.add_deliveries(&Self {
            delivered: 1,
            delay_min_ns,
            delay_max_ns,
            delay_mean_ns,
            ..Self::default()
        });
        self.delivered_bytes += bytes as u64;
    }

    /// Pools means and variances by Chan's formula, which keeps its precision over many packets.
    fn add_deliveries(&mut self, other: &Self) {
        if other.delivered == 0 {
            return;
        }
        self.delay_min_ns =
            if self.delivered == 0 { other.delay_min_ns } else { self.delay_min_ns.min(other.delay_min_ns) };
        self.delay_max_ns = self.delay_max_ns.max(other.delay_max_ns);
        self.delivered = self.delivered.saturating_add(other.delivered);
        let weight = other.delivered as f64 / self.delivered as f64;
        let step = other.delay_mean_ns - self.delay_mean_ns;
        self.delay_mean_ns += weight * step;
        self.delay_variance_ns2 = (1.0 - weight) * (self.delay_variance_ns2 + weight * step * step)
            + weight * other.delay_variance_ns2;
    }
}

impl<'a> std::iter::Sum<&'a Self> for Counters {
    fn sum<I: Iterator<Item = &'a Self>>(all: I) -> Self {
        let mut total = Self::default();
        for other in all {
            total.add_deliveries(other);
            macro_rules! add {
                ($($field:ident),*) => { $(total.$field = total.$field.saturating_add(other.$field);)* };
            }
            add!(
                packets,
                duplicated,
                lost,
                partitioned,
                queue_full,
                too_big,
                node_down,
                shim_dropped,
                queued
            );
            add!(reordered, skipped_delay, corrupted, marked, too_late, delivered_bytes);
        }
        total
    }
}

/// How long after their time packets left.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Lateness {
    pub p50: u64,
    pub p99: u64,
    pub max: u64,
}

/// Packets that a member sent to an address that no member has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Unroutable {
    pub from: u16,
    pub to: IpAddr,
    pub packets: u64,
}

pub(crate) struct LatenessHistogram(Histogram<u64>);

impl LatenessHistogram {
    pub(crate) fn new() -> std::io::Result<Self> {
        Histogram::new_with_max(3_600_000_000_000, 2).map(Self).map_err(std::io::Error::other)
    }

    pub(crate) fn record(&mut self, late_ns: u64) {
        self.0.saturating_record(late_ns);
    }

    pub(crate) fn finish(&self) -> Lateness {
        let [p50, p99, max] = [0.5, 0.99, 1.0].map(|quantile| self.0.value_at_quantile(quantile));
        Lateness { p50, p99, max }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Audit {
    /// For each link, for each of its phases.
    pub links: Vec<Vec<Counters>>,
    pub lateness_ns: Lateness,
    /// Datagrams that the kernel dropped before the shim could read them. Their links are not known.
    pub socket_overflow: u64,
    /// Datagrams from no known sender, or from a client for which there was no room.
    pub strays: u64,
    /// The first few destinations of the strays that had no route.
    pub unroutable: Vec<Unroutable>,
    /// Clients of a proxy: all that came, and those forgotten after being idle.
    pub clients: u64,
    pub expired_clients: u64,
    /// The longest delay that was asked for a packet that was still held when the shim stopped.
    pub backlog_ns: Option<u64>,
    /// Why the packet capture stopped early, if it did.
    pub capture_error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Health {
    Good,
    /// The host did not quite keep up.
    Strained(String),
    /// The network was not the one that was asked for.
    Void(String),
}

impl Audit {
    /// Takes in the audit of another machine's shim. `is_theirs` says which links that one modelled. The rest it
    /// only passed along, so all that matters of them is what it dropped.
    pub fn merge(&mut self, other: Self, is_theirs: impl Fn(usize) -> bool) {
        self.links.resize(other.links.len(), Vec::new());
        for (index, phases) in other.links.into_iter().enumerate() {
            if is_theirs(index) {
                self.links[index] = phases;
            } else {
                self.socket_overflow += phases.iter().map(|counters| counters.shim_dropped).sum::<u64>();
            }
        }
        let (ours, theirs) = (self.lateness_ns, other.lateness_ns);
        self.lateness_ns = Lateness {
            p50: ours.p50.max(theirs.p50),
            p99: ours.p99.max(theirs.p99),
            max: ours.max.max(theirs.max),
        };
        self.socket_overflow += other.socket_overflow;
        self.strays += other.strays;
        self.unroutable.extend(other.unroutable);
        self.backlog_ns = self.backlog_ns.max(other.backlog_ns);
        self.capture_error = self.capture_error.take().or(other.capture_error);
    }

    pub fn total(&self) -> Counters {
        self.links.iter().flatten().sum()
    }

    pub fn health(&self) -> Health {
        let total = self.total();
        let dropped = total.shim_dropped.saturating_add(self.socket_overflow);
        let offered = total.packets.saturating_add(self.socket_overflow);
        let drops =
            format!("the host could not keep up: the shim dropped {dropped} of {offered} packets unasked");
        let unaccounted = self.links.iter().flatten().map(Counters::unaccounted).fold(0, u64::saturating_add);
        if unaccounted > 0 {
            Health::Void(format!("the shim cannot account for {unaccounted} packets"))
        } else if dropped > offered / VOID_DROPS_ONE_IN {
            Health::Void(drops)
        } else if total.too_late > total.delivered / VOID_LATE_ONE_IN {
            let (late, of) = (total.too_late, total.delivered);
            Health::Void(format!(
                "the host could not keep up: the shim was over {TOO_LATE:?} late with {late} of {of} packets"
            ))
        } else if dropped > 0 {
            Health::Strained(drops)
        } else if u128::from(self.lateness_ns.p99) > NOTABLE_LATENESS.as_nanos() {
            let ms = self.lateness_ns.p99 as f64 / 1e6;
            Health::Strained(format!(
                "the host was busy: the shim was {ms:.1} ms late or more with 1% of the packets"
            ))
        } else {
            Health::Good
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn health(counters: Counters, socket_overflow: u64) -> Health {
        Audit { links: vec![vec![counters]], socket_overflow, ..Audit::default() }.health()
    }

    #[test]
    fn the_shims_own_faults_first_warn_and_then_void() {
        let good = Counters { packets: 100, delivered: 60, lost: 40, ..Counters::default() };
        assert_eq!(health(good, 0), Health::Good);
        assert!(matches!(health(good, 5), Health::Strained(_)));
        assert!(matches!(health(good, 6), Health::Void(_)));
        assert!(matches!(health(Counters { lost: 34, shim_dropped: 6, ..good }, 0), Health::Void(_)));
        assert!(matches!(health(Counters { too_late: 31, ..good }, 0), Health::Void(_)));
        assert!(
            matches!(health(Counters { lost: 39, ..good }, 0), Health::Void(why) if why.contains("account"))
        );
    }

    #[test]
    fn delays_pool_to_their_mean_and_variance() {
        let mut halves = [Counters::default(); 2];
        for (index, delay_ns) in [2, 4, 4, 4, 5, 5, 7, 9].into_iter().enumerate() {
            halves[usize::from(index > 2)].count_delivery(1, delay_ns);
        }
        let total: Counters = halves.iter().sum();
        assert_eq!((total.delivered, total.delay_min_ns, total.delay_max_ns), (8, 2, 9));
        assert!((total.delay_mean_ns - 5.0).abs() < 1e-9 && (total.delay_variance_ns2 - 4.0).abs() < 1e-9);
    }
}
