//! What a shim adds around its links: the bottlenecks that they share, and the conditions of single ports.

use std::mem::swap;

use rustc_hash::FxHashMap;

use super::{DropCause, Fate, Link, Packet, Phase};
use crate::bottleneck::BottleneckQueues;
use crate::conditions::HEADER_BYTES;
use crate::{Conditions, PortConditions};

/// What only a shim that carries IP packets knows about a packet.
#[derive(Clone, Copy, Default)]
pub(crate) struct IpDetails {
    /// The source and the destination port.
    pub(crate) ports: Option<[u16; 2]>,
    /// The bytes by which the packet's headers are longer than those of IPv4 and UDP.
    pub(crate) extra_header_bytes: usize,
}

impl IpDetails {
    pub(crate) fn has_port(&self, port: u16) -> bool {
        self.ports.is_some_and(|ports| ports.contains(&port))
    }
}

/// The state of one shim that belongs to no single [`Link`].
#[derive(Default)]
pub(crate) struct Paths {
    pub(crate) bottlenecks: BottleneckQueues,
    /// For a link's index and a port, the model for that port's packets. It has its own draws and its own order, so
    /// that the port's conditions leave the link's other packets alone.
    port_links: FxHashMap<(usize, u16), Link>,
}

impl Paths {
    /// Does what [`Link::admit`] does, with the link's uplink and its ports. The caller must apply the downlink.
    ///
    /// A packet gets the conditions of the time at which it was sent, however long it then waits for the uplink.
    pub(crate) fn admit(
        &mut self,
        index: usize,
        link: &mut Link,
        now_ns: u64,
        packet: Packet,
        ip: IpDetails,
    ) -> (Fate, Option<Fate>) {
        let conditions = link.conditions_at(now_ns);
        let entry_ns = match conditions.uplink {
            Some(uplink) => {
                self.bottlenecks.pass(uplink, now_ns, now_ns, conditions.counted_bytes(packet.bytes))
            }
            None => Some(now_ns),
        };
        let Some(entry_ns) = entry_ns else {
            // The packet keeps its number, so that a full queue does not shift the draws of later packets.
            link.original_draws.next_packet();
            link.duplicate_draws.next_packet();
            return (Fate::Drop(DropCause::QueueFull), None);
        };
        let conditions = link.conditions();
        let Some(rule) = conditions.ports.iter().find(|rule| ip.has_port(rule.port)) else {
            return link.enter(entry_ns, packet, ip);
        };
        let port_link = self.port_link(index, link, rule);
        if rule.conditions.rate != conditions.rate || rule.conditions.trace != conditions.trace {
            return port_link.enter(entry_ns, packet, ip);
        }
        port_link.swap_queues(link);
        let fates = port_link.enter(entry_ns, packet, ip);
        port_link.swap_queues(link);
        fates
    }

    fn port_link(&mut self, index: usize, link: &Link, rule: &PortConditions) -> &mut Link {
        let port_link = self.port_links.entry((index, rule.port)).or_insert_with(|| Link {
            original_draws: link.original_draws.for_port(rule.port),
            duplicate_draws: link.duplicate_draws.for_port(rule.port),
            ..Link::new(0, 0, Vec::new())
        });
        if *port_link.conditions() != rule.conditions {
            port_link.set_phases(vec![Phase { from_ns: 0, conditions: rule.conditions.clone() }]);
        }
        port_link
    }
}

impl Link {
    /// Returns the conditions that applied to the last packet.
    pub(crate) fn conditions(&self) -> &Conditions {
        &self.phases[self.phase].conditions
    }

    /// Moves the link's time forward, and returns the conditions that are then in force.
    pub(crate) fn conditions_at(&mut self, now_ns: u64) -> &Conditions {
        self.advance(now_ns);
        self.conditions()
    }

    /// Decides about a packet that enters the link at `entry_ns`, under the phase that is in force now.
    fn enter(&mut self, entry_ns: u64, mut packet: Packet, ip: IpDetails) -> (Fate, Option<Fate>) {
        // Longer headers count against the MTU, and not against a rate.
        if packet.bytes + ip.extra_header_bytes + HEADER_BYTES > self.conditions().mtu as usize {
            packet.bytes += ip.extra_header_bytes;
        }
        let now_ns = self.now_ns;
        self.now_ns = now_ns.max(entry_ns);
        let fates = self.decide_with_copy(packet);
        self.now_ns = now_ns;
        fates
    }

    /// Exchanges the packets that wait for the rate or the trace.
    fn swap_queues(&mut self, other: &mut Self) {
        swap(&mut self.departures, &mut other.departures);
        swap(&mut self.rate_remainder, &mut other.rate_remainder);
        swap(&mut self.trace_spent_bytes, &mut other.trace_spent_bytes);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::Bottleneck;

    const MS: u64 = 1_000_000;
    /// At this rate, each packet of these tests takes a millisecond.
    const RATE: u64 = 8_000_000;

    /// Sends a packet to each port at time zero, and returns when they arrive.
    fn arrivals_ms(conditions: Conditions, ports: &[u16], extra_header_bytes: usize) -> Vec<Option<u64>> {
        let mut link = Link::new(1, 0, vec![Phase { from_ns: 0, conditions }]);
        let mut paths = Paths::default();
        let send = |port: &u16| {
            let ip = IpDetails { ports: Some([9, *port]), extra_header_bytes };
            match paths.admit(0, &mut link, 0, Packet { bytes: 1000, ecn_capable: false }, ip).0 {
                Fate::Deliver { at_ns, .. } => Some(at_ns / MS),
                Fate::Drop(_) => None,
            }
        };
        ports.iter().map(send).collect()
    }

    #[test]
    fn an_uplink_and_a_rate_work_at_the_same_time() {
        let uplink = Some(Bottleneck::new(0, RATE, 3));
        let conditions = Conditions { uplink, rate: Some(RATE), ..Conditions::default() };
        assert_eq!(arrivals_ms(conditions, &[1; 4], 0), [Some(2), Some(3), Some(4), None]);
    }

    #[test]
    fn a_delayed_port_shares_the_rate_and_holds_up_no_other_port() {
        let mut conditions = Conditions { rate: Some(RATE), ..Conditions::default() };
        let delayed = Conditions { delay: Duration::from_millis(50), ..conditions.clone() };
        conditions.ports.push(PortConditions::new(1, delayed));
        assert_eq!(arrivals_ms(conditions, &[1, 2, 1, 2], 0), [51, 2, 53, 4].map(Some));
    }

    #[test]
    fn longer_headers_count_against_the_mtu() {
        let with_mtu = |mtu| arrivals_ms(Conditions { mtu, ..Conditions::default() }, &[1], 20)[0];
        assert_eq!((with_mtu(1048), with_mtu(1047)), (Some(0), None));
    }
}
