//! Reading who a packet is from and for, and writing the packets that refuse one.

use std::io;
use std::net::{IpAddr, SocketAddr};

use etherparse::{
    Icmpv4Type, Icmpv6Type, IpNumber, Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6HeaderSlice,
    PacketBuilder, PacketBuilderStep, TcpHeaderSlice, UdpHeaderSlice, icmpv4, icmpv6,
};

const HOP_LIMIT: u8 = 64;
/// An ICMP error quotes this much of the packet, which is enough for its IP header and its ports.
pub(crate) const QUOTED_BYTES: usize = 64;

/// The two ends of a TCP connection, or of an exchange of UDP datagrams.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Flow {
    pub(crate) client: SocketAddr,
    pub(crate) server: SocketAddr,
}

/// A packet that can begin or end a flow.
pub(crate) enum FlowEvent {
    Syn { sequence: u32 },
    Reset,
    Datagram,
}

struct IpPacket<'a> {
    from: IpAddr,
    to: IpAddr,
    protocol: IpNumber,
    /// It is empty in a later fragment, which has no ports.
    transport: &'a [u8],
}

fn parse_ip(packet: &[u8]) -> Option<IpPacket<'_>> {
    if let Ok(header) = Ipv4HeaderSlice::from_slice(packet) {
        let is_first = header.fragments_offset().value() == 0;
        return Some(IpPacket {
            from: header.source_addr().into(),
            to: header.destination_addr().into(),
            protocol: header.protocol(),
            transport: if is_first { &packet[header.slice().len()..] } else { &[] },
        });
    }
    let header = Ipv6HeaderSlice::from_slice(packet).ok()?;
    let mut protocol = header.next_header();
    let mut transport = &packet[header.slice().len()..];
    if protocol == IpNumber::IPV6_FRAGMENTATION_HEADER {
        let fragment = Ipv6FragmentHeaderSlice::from_slice(transport).ok()?;
        protocol = fragment.next_header();
        transport =
            if fragment.fragment_offset().value() == 0 { &transport[fragment.slice().len()..] } else { &[] };
    }
    Some(IpPacket {
        from: header.source_addr().into(),
        to: header.destination_addr().into(),
        protocol,
        transport,
    })
}

pub(crate) fn destination(packet: &[u8]) -> Option<IpAddr> {
    parse_ip(packet).map(|packet| packet.to)
}

/// Whether a packet is for one host. The others are mostly the kernel's own, such as router solicitations.
pub(crate) fn is_unicast(packet: &[u8]) -> bool {
    destination(packet).is_some_and(|to| !to.is_multicast() && to != IpAddr::from([255; 4]))
}

/// Gives nothing for a packet in the middle of a TCP connection, and for any that is neither TCP nor UDP.
pub(crate) fn flow_event(packet: &[u8]) -> Option<(Flow, FlowEvent)> {
    let ip = parse_ip(packet)?;
    let flow = |from, to| Flow { client: SocketAddr::new(ip.from, from), server: SocketAddr::new(ip.to, to) };
    if ip.protocol == IpNumber::UDP {
        let udp = UdpHeaderSlice::from_slice(ip.transport).ok()?;
        return Some((flow(udp.source_port(), udp.destination_port()), FlowEvent::Datagram));
    }
    if ip.protocol != IpNumber::TCP {
        return None;
    }
    let tcp = TcpHeaderSlice::from_slice(ip.transport).ok()?;
    let event = if tcp.rst() {
        FlowEvent::Reset
    } else if tcp.syn() && !tcp.ack() {
        FlowEvent::Syn { sequence: tcp.sequence_number() }
    } else {
        return None;
    };
    Some((flow(tcp.source_port(), tcp.destination_port()), event))
}

/// Whether the TCP checksum of a packet is right. A corrupted SYN must not open a connection to some other port.
pub(crate) fn has_valid_tcp_checksum(packet: &[u8]) -> bool {
    let Some(ip) = parse_ip(packet) else { return false };
    let Ok(tcp) = TcpHeaderSlice::from_slice(ip.transport) else { return false };
    let payload = &ip.transport[tcp.slice().len()..];
    let expected = match (ip.from, ip.to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            tcp.calc_checksum_ipv4_raw(from.octets(), to.octets(), payload).ok()
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            tcp.calc_checksum_ipv6_raw(from.octets(), to.octets(), payload).ok()
        }
        (IpAddr::V4(_), IpAddr::V6(_)) | (IpAddr::V6(_), IpAddr::V4(_)) => None,
    };
    expected == Some(tcp.checksum())
}

fn to_client(flow: Flow) -> Option<PacketBuilderStep<etherparse::IpHeaders>> {
    match (flow.server.ip(), flow.client.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            Some(PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT))
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            Some(PacketBuilder::ipv6(from.octets(), to.octets(), HOP_LIMIT))
        }
        (IpAddr::V4(_), IpAddr::V6(_)) | (IpAddr::V6(_), IpAddr::V4(_)) => None,
    }
}

/// The answer of a host on which nothing listens to the SYN with this sequence number.
pub(crate) fn refusal(flow: Flow, sequence: u32) -> Option<Vec<u8>> {
    let builder = to_client(flow)?
        .tcp(flow.server.port(), flow.client.port(), 0, 0)
        .rst()
        .ack(sequence.wrapping_add(1));
    let mut packet = Vec::new();
    builder.write(&mut packet, &[]).ok()?;
    Some(packet)
}

/// The ICMP message that gives the client the same `error` as the host got when it tried to reach the server.
pub(crate) fn unreachable(flow: Flow, original: &[u8], error: &io::Error) -> Option<Vec<u8>> {
    let (v4, v6) = if error.kind() == io::ErrorKind::ConnectionRefused {
        (icmpv4::DestUnreachableHeader::Port, icmpv6::DestUnreachableCode::Port)
    } else if error.kind() == io::ErrorKind::NetworkUnreachable {
        (icmpv4::DestUnreachableHeader::Network, icmpv6::DestUnreachableCode::NoRoute)
    } else {
        (icmpv4::DestUnreachableHeader::Host, icmpv6::DestUnreachableCode::Address)
    };
    let quoted = &original[..original.len().min(QUOTED_BYTES)];
    let mut packet = Vec::new();
    let written = if flow.client.is_ipv4() {
        to_client(flow)?.icmpv4(Icmpv4Type::DestinationUnreachable(v4)).write(&mut packet, quoted)
    } else {
        to_client(flow)?.icmpv6(Icmpv6Type::DestinationUnreachable(v6)).write(&mut packet, quoted)
    };
    written.ok().map(|()| packet)
}
