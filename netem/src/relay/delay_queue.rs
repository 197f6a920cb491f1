//! Packets between their arrival and their release, and the account kept of them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::front_end::Route;
use crate::conditions::HEADER_BYTES;
use crate::ip::{self, ECN_BITS};
use crate::lateness::LatenessHistogram;
use crate::link::{IpDetails, Paths};
use crate::ports::PortReader;
use crate::{Audit, Counters, Fate, Link, Packet, Phase, PortPackets};

/// The memory limit for packets in flight. Running out is the shim's fault, and is counted as such.
const MAX_HELD_BYTES: usize = 256 << 20;
/// The memory that a held packet is assumed to take beyond its buffer.
const BOOKKEEPING_BYTES: usize = 128;
const MAX_SPARE_BUFFERS: usize = 4096;
/// A larger buffer is freed, so that spare buffers take little memory.
const MAX_SPARE_BUFFER_BYTES: usize = 4096;

/// A packet that waits for its release. The derived order is by release time, and then by order of arrival.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct HeldPacket {
    release_ns: u64,
    /// The packet's position in the order of arrival, which its copy shares.
    number: u64,
    arrived_ns: u64,
    /// The phase under which the packet is counted, unless it came before the experiment began.
    phase: Option<usize>,
    /// Whether the packet has yet to pass its link's downlink. If so, `release_ns` is when it gets there.
    awaits_downlink: bool,
    pub(super) route: Route,
    pub(super) ecn: u8,
    pub(super) payload: Vec<u8>,
}

/// Runs packets through their links, holds them until they are due, and keeps the audit.
pub(super) struct DelayQueue {
    links: Vec<Link>,
    paths: Paths,
    port_reader: PortReader,
    /// For a link, a phase and a port that has its own conditions there, the number of packets.
    port_packets: BTreeMap<(usize, usize, u16), u64>,
    /// When the experiment began. Before then links apply only their plain delay, so that a cluster can
    /// always connect and measure its round trips.
    pub(super) epoch_ns: Option<u64>,
    /// Whether the packets are whole IP packets. Each then counts as a UDP datagram that has the same size on
    /// the wire.
    pub(super) carries_ip: bool,
    packets: BinaryHeap<Reverse<HeldPacket>>,
    held_bytes: usize,
    /// Buffers of packets that have left, which are reused to avoid an allocation for each packet.
    spare_buffers: Vec<Vec<u8>>,
    arrivals: u64,
    /// For each link, the number of the latest arrival to have been delivered.
    newest_delivered: Vec<u64>,
    lateness: LatenessHistogram,
    pub(super) audit: Audit,
}

impl DelayQueue {
    pub(super) fn new(links: Vec<Link>) -> std::io::Result<Self> {
        Ok(Self {
            paths: Paths::default(),
            port_reader: PortReader::default(),
            port_packets: BTreeMap::new(),
            epoch_ns: None,
            carries_ip: false,
            packets: BinaryHeap::new(),
            held_bytes: 0,
            spare_buffers: Vec::new(),
            arrivals: 0,
            newest_delivered: vec![0; links.len()],
            lateness: LatenessHistogram::new()?,
            audit: Audit::for_links(&links),
            links,
        })
    }

    /// Gives a datagram its fate, and returns the time until which it is held.
    pub(super) fn admit(&mut self, route: Route, arrived_ns: u64, ecn: u8, datagram: &[u8]) -> u64 {
        self.arrivals += 1;
        let packet =
            Packet { bytes: self.payload_bytes(datagram), ecn_capable: self.is_ecn_capable(datagram, ecn) };
        let number = self.arrivals;
        let held = |release_ns, phase, ecn| HeldPacket {
            release_ns,
            number,
            arrived_ns,
            phase,
            awaits_downlink: false,
            route,
            ecn,
            payload: Vec::new(),
        };
        let Some(epoch_ns) = self.epoch_ns.filter(|epoch_ns| *epoch_ns <= arrived_ns) else {
            let release_ns =
                arrived_ns + self.links[route.link].phases()[0].conditions.delay.as_nanos() as u64;
            self.push(held(release_ns, None, ecn), datagram, None);
            return release_ns;
        };
        let now_ns = arrived_ns - epoch_ns;
        let ip = self.inspect(route.link, now_ns, datagram);
        let link = &mut self.links[route.link];
        let (fate, copy) = self.paths.admit(route.link, link, now_ns, packet, ip);
        let phase = link.phase();
        let awaits_downlink = link.conditions().downlink.is_some();
        let counters = &mut self.audit.links[route.link][phase];
        counters.packets += 1;
        counters.duplicated += u64::from(copy.is_some());
        let mut until_ns = arrived_ns;
        for fate in [fate].into_iter().chain(copy) {
            let counters = &mut self.audit.links[route.link][phase];
            match fate {
                Fate::Drop(cause) => counters.count_drop(cause),
                Fate::Deliver { at_ns, skipped_delay, mark, flip_bit } => {
                    counters.skipped_delay += u64::from(skipped_delay);
                    counters.marked += u64::from(mark);
                    counters.corrupted += u64::from(flip_bit.is_some());
                    let release_ns = epoch_ns.saturating_add(at_ns);
                    let ecn = if mark { ECN_BITS } else { ecn };
                    self.push(
                        HeldPacket { awaits_downlink, ..held(release_ns, Some(phase), ecn) },
                        datagram,
                        flip_bit,
                    );
                    until_ns = until_ns.max(release_ns);
                }
            }
        }
        until_ns
    }

    /// Queues a packet that the shim made itself. It leaves at once, whatever the link does, and is not counted.
    pub(super) fn inject(&mut self, route: Route, now_ns: u64, packet: &[u8]) {
        self.arrivals += 1;
        let held = HeldPacket {
            release_ns: now_ns,
            number: self.arrivals,
            arrived_ns: now_ns,
            phase: None,
            awaits_downlink: false,
            route,
            ecn: 0,
            payload: Vec::new(),
        };
        self.push(held, packet, None);
    }

    /// Reads what the link needs from the headers of an IP packet, and counts the packet for its ports.
    fn inspect(&mut self, index: usize, now_ns: u64, packet: &[u8]) -> IpDetails {
        if !self.carries_ip {
            return IpDetails::default();
        }
        let link = &mut self.links[index];
        let has_ports = !link.conditions_at(now_ns).ports.is_empty();
        let ports = if has_ports { self.port_reader.read(index, packet) } else { None };
        let details = IpDetails { ports, extra_header_bytes: ip::extra_header_bytes(packet) };
        for rule in link.conditions().ports.iter().filter(|rule| details.has_port(rule.port)) {
            *self.port_packets.entry((index, link.phase(), rule.port)).or_default() += 1;
        }
        details
    }

    /// An IP packet has its ECN field in its own header. For a datagram, the socket reported it as `ecn`.
    fn is_ecn_capable(&self, datagram: &[u8], ecn: u8) -> bool {
        if self.carries_ip { ip::is_ecn_capable(datagram) } else { ecn != 0 }
    }

    /// Returns the size that the link model sees, which leaves out the IP and UDP headers.
    fn payload_bytes(&self, packet: &[u8]) -> usize {
        let header_bytes = if self.carries_ip { HEADER_BYTES + ip::extra_header_bytes(packet) } else { 0 };
        packet.len().saturating_sub(header_bytes)
    }

    /// Copies the datagram into `held`, applies any corruption or ECN mark, and queues it.
    fn push(&mut self, mut held: HeldPacket, datagram: &[u8], flip_bit: Option<usize>) {
        if self.held_bytes > MAX_HELD_BYTES {
            self.count_unsent(&held, |counters| &mut counters.shim_dropped);
            return;
        }
        held.payload = self.spare_buffers.pop().unwrap_or_default();
        held.payload.extend_from_slice(datagram);
        if let Some(bit) = flip_bit {
            let header_bytes = datagram.len() - self.payload_bytes(datagram);
            held.payload[header_bytes + bit / 8] ^= 1 << (bit % 8);
        }
        if self.carries_ip {
            // The mark belongs in the packet's own header, and not on a datagram that carries the packet.
            if held.ecn == ECN_BITS {
                ip::mark_congestion(&mut held.payload);
            }
            held.ecn = 0;
        }
        self.held_bytes += held.payload.capacity() + BOOKKEEPING_BYTES;
        self.packets.push(Reverse(held));
    }

    pub(super) fn set_phases(&mut self, changes: Vec<(usize, Vec<Phase>)>) {
        self.audit.set_phases(&mut self.links, changes);
    }

    pub(super) fn next_release_ns(&self) -> Option<u64> {
        self.packets.peek().map(|Reverse(held)| held.release_ns)
    }

    /// Takes the next packet, if it is due and `wanted` accepts it. The caller must give it back to
    /// [`record_send`](Self::record_send).
    pub(super) fn take_due(
        &mut self,
        now_ns: u64,
        wanted: impl FnOnce(&HeldPacket) -> bool,
    ) -> Option<HeldPacket> {
        while let Some(Reverse(next)) = self.packets.peek()
            && next.awaits_downlink
            && next.release_ns <= now_ns
            && let Some(Reverse(held)) = self.packets.pop()
        {
            self.pass_downlink(held);
        }
        let Reverse(next) = self.packets.peek()?;
        if next.release_ns > now_ns || !wanted(next) {
            return None;
        }
        self.packets.pop().map(|Reverse(held)| held)
    }

    /// Holds a packet that has crossed its link until it has passed the downlink too, or drops it there.
    ///
    /// This waits until the packet gets there, so that packets from near and far senders queue in their true order.
    fn pass_downlink(&mut self, mut held: HeldPacket) {
        held.awaits_downlink = false;
        let phase = held.phase.and_then(|phase| self.links[held.route.link].phases().get(phase));
        if let Some(Phase { conditions, .. }) = phase
            && let Some(downlink) = conditions.downlink
        {
            let epoch_ns = self.epoch_ns.unwrap_or(0);
            let at_ns = held.release_ns.saturating_sub(epoch_ns);
            let bytes = conditions.counted_bytes(self.payload_bytes(&held.payload));
            let Some(left_ns) = self.paths.bottlenecks.pass(downlink, at_ns, at_ns, bytes) else {
                self.count_unsent(&held, |counters| &mut counters.queue_full);
                self.free(held);
                return;
            };
            held.release_ns = epoch_ns.saturating_add(left_ns);
        }
        self.packets.push(Reverse(held));
    }

    /// Accounts for a packet that left at `sent_ns`, or that could not be sent.
    pub(super) fn record_send(&mut self, held: HeldPacket, sent_ns: Option<u64>) {
        match sent_ns {
            Some(sent_ns) => self.count_sent(&held, sent_ns),
            None => self.count_unsent(&held, |counters| &mut counters.shim_dropped),
        }
        self.free(held);
    }

    fn free(&mut self, mut held: HeldPacket) {
        self.held_bytes -= held.payload.capacity() + BOOKKEEPING_BYTES;
        if self.spare_buffers.len() < MAX_SPARE_BUFFERS && held.payload.capacity() <= MAX_SPARE_BUFFER_BYTES {
            held.payload.clear();
            self.spare_buffers.push(held.payload);
        }
    }

    fn count_sent(&mut self, held: &HeldPacket, sent_ns: u64) {
        let Some(phase) = held.phase else { return };
        let bytes = self.payload_bytes(&held.payload);
        let counters = &mut self.audit.links[held.route.link][phase];
        let late_ns = sent_ns - held.release_ns;
        let asked_ns = held.release_ns - held.arrived_ns;
        counters.count_arrival(bytes, asked_ns, late_ns);
        self.lateness.record(late_ns);
        let newest = &mut self.newest_delivered[held.route.link];
        counters.reordered += u64::from(held.number < *newest);
        *newest = held.number.max(*newest);
    }

    fn count_unsent(&mut self, held: &HeldPacket, counter: fn(&mut Counters) -> &mut u64) {
        if let Some(phase) = held.phase {
            *counter(&mut self.audit.links[held.route.link][phase]) += 1;
        }
    }

    pub(super) fn finish(mut self) -> Audit {
        for Reverse(held) in std::mem::take(&mut self.packets) {
            self.count_unsent(&held, |counters| &mut counters.queued);
            self.audit.backlog_ns = self.audit.backlog_ns.max(Some(held.release_ns - held.arrived_ns));
        }
        for ((link, phase, port), packets) in self.port_packets {
            self.audit.port_packets.push(PortPackets { link, phase, port, packets });
        }
        Audit { lateness_ns: self.lateness.finish(), ..self.audit }
    }
}
