//! The routes and routing rules of this process's network namespace.

use std::io;
use std::net::IpAddr;

use netlink_packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload,
};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteMetric, RouteProtocol, RouteScope,
    RouteType,
};
use netlink_packet_route::rule::{RuleAction, RuleAttribute, RuleMessage, RulePortRange};
use netlink_packet_route::{AddressFamily, IpProtocol, RouteNetlinkMessage};
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

use crate::selector::Cidr;

pub(crate) const MAIN_TABLE: u32 = RouteHeader::RT_TABLE_MAIN as u32;
pub(crate) const LOCAL_TABLE: u32 = 255;
pub(crate) const LOOPBACK_INDEX: u32 = 1;

/// What a route does with a packet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum NextHop {
    /// Sends it out of the interface with this index.
    Interface(u32),
    /// Takes it as being for this namespace.
    Local,
    /// Leaves it to the next rule.
    Throw,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Route {
    pub(crate) table: u32,
    pub(crate) to: Cidr,
    pub(crate) next_hop: NextHop,
    /// The source address for a socket that has not chosen one.
    pub(crate) source: Option<IpAddr>,
    pub(crate) metric: Option<u32>,
    /// Settings such as the MTU, and the first window of TCP.
    pub(crate) settings: Vec<RouteMetric>,
}

/// The first and the last of a range of ports.
#[derive(Clone, Copy)]
pub(crate) enum Ports {
    From(u16, u16),
    To(u16, u16),
}

/// A kind of packet.
#[derive(Clone, Copy)]
pub(crate) enum PacketMatch {
    Tcp(Option<Ports>),
    Udp(Ports),
    Icmp,
}

/// Sends matching packets to a routing table.
#[derive(Clone, Copy)]
pub(crate) struct Rule {
    pub(crate) priority: u32,
    pub(crate) table: u32,
    pub(crate) to: Cidr,
    pub(crate) packets: Option<PacketMatch>,
    /// If set, the rule matches only packets that this host itself sends, and whose mark lacks these bits.
    pub(crate) unless_marked: Option<u32>,
}

fn family(address: IpAddr) -> AddressFamily {
    if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

fn to_route_address(address: IpAddr) -> RouteAddress {
    match address {
        IpAddr::V4(address) => RouteAddress::Inet(address),
        IpAddr::V6(address) => RouteAddress::Inet6(address),
    }
}

fn from_route_address(address: &RouteAddress) -> Option<IpAddr> {
    if let RouteAddress::Inet(address) = address {
        Some((*address).into())
    } else if let RouteAddress::Inet6(address) = address {
        Some((*address).into())
    } else {
        None
    }
}

impl Route {
    pub(crate) fn new(table: u32, to: Cidr, next_hop: NextHop) -> Self {
        Self { table, to, next_hop, source: None, metric: None, settings: Vec::new() }
    }

    pub(crate) fn add(&self) -> io::Result<()> {
        request(RouteNetlinkMessage::NewRoute(self.message()), NLM_F_ACK | NLM_F_CREATE).map(|_| ())
    }

    pub(crate) fn delete(&self) -> io::Result<()> {
        request(RouteNetlinkMessage::DelRoute(self.message()), NLM_F_ACK).map(|_| ())
    }

    fn message(&self) -> RouteMessage {
        let (kind, scope, interface) = match self.next_hop {
            NextHop::Interface(index) => (RouteType::Unicast, RouteScope::Link, Some(index)),
            NextHop::Local => (RouteType::Local, RouteScope::Host, Some(LOOPBACK_INDEX)),
            NextHop::Throw => (RouteType::Throw, RouteScope::Universe, None),
        };
        let mut message = RouteMessage::default();
        message.header.address_family = family(self.to.address);
        message.header.destination_prefix_length = self.to.prefix_bits;
        message.header.protocol = RouteProtocol::Static;
        message.header.scope = scope;
        message.header.kind = kind;
        message.attributes = vec![
            RouteAttribute::Table(self.table),
            RouteAttribute::Destination(to_route_address(self.to.address)),
        ];
        message.attributes.extend(interface.map(RouteAttribute::Oif));
        message.attributes.extend(self.source.map(to_route_address).map(RouteAttribute::PrefSource));
        message.attributes.extend(self.metric.map(RouteAttribute::Priority));
        if !self.settings.is_empty() {
            message.attributes.push(RouteAttribute::Metrics(self.settings.clone()));
        }
        message
    }

    /// The routes of the main table. One that leads to no interface, such as a black hole, is given as `Throw`.
    pub(crate) fn main_table() -> io::Result<Vec<Self>> {
        let replies = request(RouteNetlinkMessage::GetRoute(RouteMessage::default()), NLM_F_DUMP)?;
        let parse = |reply: &RouteNetlinkMessage| {
            let RouteNetlinkMessage::NewRoute(message) = reply else { return None };
            Self::parse_main(message)
        };
        Ok(replies.iter().filter_map(parse).collect())
    }

    fn parse_main(message: &RouteMessage) -> Option<Self> {
        let header = &message.header;
        let is_ip = [AddressFamily::Inet, AddressFamily::Inet6].contains(&header.address_family);
        if !is_ip || header.table != RouteHeader::RT_TABLE_MAIN {
            return None;
        }
        let mut route =
            Self::new(MAIN_TABLE, Cidr::all(header.address_family == AddressFamily::Inet6), NextHop::Throw);
        for attribute in &message.attributes {
            #[expect(
                clippy::wildcard_enum_match_arm,
                reason = "the others do not decide which packets take a route"
            )]
            match attribute {
                RouteAttribute::Destination(address) => {
                    route.to = Cidr::new(from_route_address(address)?, header.destination_prefix_length);
                }
                RouteAttribute::Oif(index) => route.next_hop = NextHop::Interface(*index),
                RouteAttribute::MultiPath(hops) => {
                    route.next_hop = NextHop::Interface(hops.first()?.interface_index)
                }
                RouteAttribute::PrefSource(address) => route.source = from_route_address(address),
                RouteAttribute::Metrics(settings) => route.settings.clone_from(settings),
                RouteAttribute::Priority(metric) => route.metric = Some(*metric),
                _ => {}
            }
        }
        if header.kind != RouteType::Unicast {
            route.next_hop = NextHop::Throw;
        }
        Some(route)
    }
}

impl Rule {
    pub(crate) fn new(priority: u32, table: u32, to: Cidr) -> Self {
        Self { priority, table, to, packets: None, unless_marked: None }
    }

    pub(crate) fn add(&self) -> io::Result<()> {
        request(RouteNetlinkMessage::NewRule(self.message()), NLM_F_ACK | NLM_F_CREATE).map(|_| ())
    }

    pub(crate) fn delete(&self) -> io::Result<()> {
        request(RouteNetlinkMessage::DelRule(self.message()), NLM_F_ACK).map(|_| ())
    }

    fn message(&self) -> RuleMessage {
        let mut message = RuleMessage::default();
        message.header.family = family(self.to.address);
        message.header.dst_len = self.to.prefix_bits;
        message.header.action = RuleAction::ToTable;
        let attributes = &mut message.attributes;
        attributes.extend([RuleAttribute::Priority(self.priority), RuleAttribute::Table(self.table)]);
        if self.to.prefix_bits > 0 {
            attributes.push(RuleAttribute::Destination(self.to.address));
        }
        if let Some(packets) = self.packets {
            let (protocol, ports) = match packets {
                PacketMatch::Tcp(ports) => (IpProtocol::Tcp, ports),
                PacketMatch::Udp(ports) => (IpProtocol::Udp, Some(ports)),
                PacketMatch::Icmp if self.to.address.is_ipv4() => (IpProtocol::Icmp, None),
                PacketMatch::Icmp => (IpProtocol::from(nix::libc::IPPROTO_ICMPV6), None),
            };
            attributes.push(RuleAttribute::IpProtocol(protocol));
            attributes.extend(ports.map(|ports| match ports {
                Ports::From(start, end) => RuleAttribute::SourcePortRange(RulePortRange { start, end }),
                Ports::To(start, end) => RuleAttribute::DestinationPortRange(RulePortRange { start, end }),
            }));
        }
        if let Some(bits) = self.unless_marked {
            // To a rule, a packet that this host sends has come in on loopback.
            attributes.extend([
                RuleAttribute::Iifname("lo".into()),
                RuleAttribute::FwMark(0),
                RuleAttribute::FwMask(bits),
            ]);
        }
        message
    }
}

/// Sends one request, and gives the messages that come before its acknowledgment or the end of its dump.
fn request(message: RouteNetlinkMessage, flags: u16) -> io::Result<Vec<RouteNetlinkMessage>> {
    let mut request = NetlinkMessage::from(message);
    request.header.flags = NLM_F_REQUEST | flags;
    request.finalize();
    let mut bytes = vec![0; request.buffer_len()];
    request.serialize(&mut bytes);
    let socket = Socket::new(NETLINK_ROUTE)?;
    socket.send_to(&bytes, &SocketAddr::new(0, 0), 0)?;
    let mut replies = Vec::new();
    loop {
        let (datagram, _) = socket.recv_from_full()?;
        let mut rest = datagram.as_slice();
        while !rest.is_empty() {
            let reply = NetlinkMessage::<RouteNetlinkMessage>::deserialize(rest).map_err(io::Error::other)?;
            rest = rest.get((reply.header.length as usize).next_multiple_of(4)..).unwrap_or_default();
            #[expect(clippy::wildcard_enum_match_arm, reason = "every other payload ends the reply")]
            match reply.payload {
                NetlinkPayload::InnerMessage(message) => replies.push(message),
                NetlinkPayload::Error(error) if error.code.is_some() => return Err(error.to_io()),
                _ => return Ok(replies),
            }
        }
    }
}
