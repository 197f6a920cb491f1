//! The shim's account of what it did, and of how well the host let it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::counters::LATENESS_MARGIN;
use crate::{Counters, Lateness, Link, Phase};

/// An experiment is void when the shim dropped, or was too late with, more than one in this many packets.
const VOID_DROPS_ONE_IN: u64 = 20;
const VOID_LATE_ONE_IN: u64 = 2;
/// The shim is strained when it is later than this with one packet in a hundred.
const MAX_P99_LATENESS: Duration = Duration::from_millis(5);

/// Packets that a member sent to an address that no member has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Unroutable {
    /// The member that sent the packets.
    pub from: u16,
    /// The address that the packets were sent to.
    pub to: IpAddr,
    /// How many such packets there were.
    pub packets: u64,
}

/// The packets from or to one port that entered a link in a phase that had conditions for that port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PortPackets {
    /// The index of the link in [`Audit::links`].
    pub link: usize,
    /// The index of the link's phase.
    pub phase: usize,
    /// The source or destination port.
    pub port: u16,
    /// How many such packets there were. They are in the link's counters too.
    pub packets: u64,
}

/// The shim's account of what it did to the packets, and of how well the host kept up.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Audit {
    /// The counters of each link in each of its phases, indexed as `links[link][phase]`.
    pub links: Vec<Vec<Counters>>,
    /// How late the shim delivered packets, over all links.
    pub lateness_ns: Lateness,
    /// The packets that were dropped unasked and are counted on no link. Most are those that the kernel
    /// dropped before the shim could read them.
    pub socket_overflow: u64,
    /// The packets that had no route: their sender or receiver was unknown, or a proxy had no room for their
    /// client.
    pub strays: u64,
    /// The first few destinations of the strays that had no route.
    pub unroutable: Vec<Unroutable>,
    /// The number of clients that a proxy has served. A client that returns after being forgotten counts
    /// again.
    pub clients: u64,
    /// The number of clients that a proxy forgot because they were idle.
    pub expired_clients: u64,
    /// The longest delay that was asked for a packet that was still held when the shim stopped.
    pub backlog_ns: Option<u64>,
    /// The first few spans of the run in which a [`Router`](crate::Router) did not get to run for long. A network
    /// device does not tell when a packet was sent, so the wait of those packets is in no other figure.
    pub stalls_ns: Vec<Range<u64>>,
    /// Why the packet capture stopped early, if it did.
    pub capture_error: Option<String>,
    /// The packets of each port that had [conditions of its own](crate::Conditions::ports).
    pub port_packets: Vec<PortPackets>,
    /// For the id of each [`Reset`](crate::Reset) that happened, the number of connections that it hit.
    pub resets: BTreeMap<usize, u64>,
}

/// Whether the shim provided the network that was asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Health {
    /// The shim kept up, and dropped nothing unasked.
    Good,
    /// The host did not quite keep up. The text says how, for the user.
    Strained(String),
    /// The network was not the one that was asked for, so the experiment cannot be trusted. The text says
    /// why.
    Void(String),
}

impl Audit {
    /// Makes an audit with zeroed counters for each phase of each link.
    pub(crate) fn for_links(links: &[Link]) -> Self {
        let zeroed = |link: &Link| vec![Counters::default(); link.phases().len()];
        Self { links: links.iter().map(zeroed).collect(), ..Self::default() }
    }

    /// Gives each of the listed links its new phases, and adds counters for them. An unknown link is ignored.
    pub(crate) fn set_phases(&mut self, links: &mut [Link], changes: Vec<(usize, Vec<Phase>)>) {
        for (index, phases) in changes {
            if let (Some(link), Some(counters)) = (links.get_mut(index), self.links.get_mut(index)) {
                // The counters never shrink, because a packet that is still held is counted under its own phase.
                counters.resize(counters.len().max(phases.len()), Counters::default());
                link.set_phases(phases);
            }
        }
    }

    /// Adds the audit of another machine's shim to this one.
    ///
    /// `is_theirs` says which links the other shim modelled. It only forwarded the packets of the remaining
    /// links, so only its unasked drops on those are kept. Each figure of lateness becomes the worse of the
    /// two.
    pub fn merge(&mut self, other: Self, is_theirs: impl Fn(usize) -> bool) {
        self.links.resize(other.links.len(), Vec::new());
        for (index, phases) in other.links.into_iter().enumerate() {
            if is_theirs(index) {
                self.links[index] = phases;
            } else {
                self.socket_overflow += phases.iter().map(|counters| counters.shim_dropped).sum::<u64>();
            }
        }
        let ours = self.lateness_ns;
        let theirs = other.lateness_ns;
        self.lateness_ns = Lateness {
            p50: ours.p50.max(theirs.p50),
            p99: ours.p99.max(theirs.p99),
            max: ours.max.max(theirs.max),
        };
        self.socket_overflow += other.socket_overflow;
        self.strays += other.strays;
        self.stalls_ns.extend(other.stalls_ns);
        self.unroutable.extend(other.unroutable);
        self.port_packets.extend(other.port_packets.into_iter().filter(|count| is_theirs(count.link)));
        for (id, connections) in other.resets {
            *self.resets.entry(id).or_default() += connections;
        }
        self.backlog_ns = self.backlog_ns.max(other.backlog_ns);
        self.capture_error = self.capture_error.take().or(other.capture_error);
    }

    /// Returns the sum of the counters over all links and phases.
    pub fn total(&self) -> Counters {
        self.links.iter().flatten().sum()
    }

    /// Judges the shim by its own faults: the packets that it cannot account for, dropped unasked, or
    /// delivered late.
    pub fn health(&self) -> Health {
        let total = self.total();
        let dropped = total.shim_dropped.saturating_add(self.socket_overflow);
        let offered = total.packets.saturating_add(self.socket_overflow);
        let drop_message =
            format!("the host could not keep up: the shim dropped {dropped} of {offered} packets unasked");
        let unaccounted = self.links.iter().flatten().map(Counters::unaccounted).fold(0, u64::saturating_add);
        if unaccounted > 0 {
            Health::Void(format!("the shim cannot account for {unaccounted} packets"))
        } else if dropped > offered / VOID_DROPS_ONE_IN {
            Health::Void(drop_message)
        } else if total.too_late > total.delivered / VOID_LATE_ONE_IN {
            let Counters { too_late, delivered, .. } = total;
            Health::Void(format!(
                "the host could not keep up: the shim was over {LATENESS_MARGIN:?} late with {too_late} of {delivered} packets"
            ))
        } else if dropped > 0 {
            Health::Strained(drop_message)
        } else if u128::from(self.lateness_ns.p99) > MAX_P99_LATENESS.as_nanos() {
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
}
