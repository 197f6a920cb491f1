//! Adding routes and addresses to this process's network namespace.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};

use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use netlink_packet_route::link::{AfSpecInet6, AfSpecUnspec, In6AddrGenMode, LinkAttribute, LinkMessage};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteHeader, RouteMessage, RouteProtocol, RouteScope, RouteType,
};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

/// Sends all packets for a network out of the interface with this index.
pub(crate) fn add(network: Ipv4Addr, prefix_bits: u8, interface: u32) -> io::Result<()> {
    let mut route = RouteMessage::default();
    route.header.address_family = AddressFamily::Inet;
    route.header.destination_prefix_length = prefix_bits;
    route.header.table = RouteHeader::RT_TABLE_MAIN;
    route.header.protocol = RouteProtocol::Static;
    route.header.scope = RouteScope::Link;
    route.header.kind = RouteType::Unicast;
    route.attributes =
        vec![RouteAttribute::Destination(RouteAddress::Inet(network)), RouteAttribute::Oif(interface)];
    execute(RouteNetlinkMessage::NewRoute(route))
}

/// Gives an interface an IPv6 address that can be used at once, with no search for a duplicate.
pub(crate) fn add_address6(address: Ipv6Addr, prefix_bits: u8, interface: u32) -> io::Result<()> {
    let mut message = AddressMessage::default();
    message.header.family = AddressFamily::Inet6;
    message.header.prefix_len = prefix_bits;
    message.header.flags = AddressHeaderFlags::Nodad;
    message.header.index = interface;
    message.attributes = vec![AddressAttribute::Address(address.into())];
    execute(RouteNetlinkMessage::NewAddress(message))
}

/// Stops the kernel from giving an interface a link-local IPv6 address when it comes up.
pub(crate) fn disable_automatic_address(interface: u32) -> io::Result<()> {
    let mut message = LinkMessage::default();
    message.header.index = interface;
    let settings = AfSpecUnspec::Inet6(vec![AfSpecInet6::AddrGenMode(In6AddrGenMode::None)]);
    message.attributes = vec![LinkAttribute::AfSpecUnspec(vec![settings])];
    execute(RouteNetlinkMessage::SetLink(message))
}

/// Sends a request to the kernel, and waits for its answer.
fn execute(message: RouteNetlinkMessage) -> io::Result<()> {
    let mut request = NetlinkMessage::from(message);
    request.header.flags = NLM_F_REQUEST | NLM_F_ACK | NLM_F_CREATE;
    request.finalize();
    let mut bytes = vec![0; request.buffer_len()];
    request.serialize(&mut bytes);

    let socket = Socket::new(NETLINK_ROUTE)?;
    socket.send_to(&bytes, &SocketAddr::new(0, 0), 0)?;
    let (answer, _) = socket.recv_from_full()?;
    let answer = NetlinkMessage::<RouteNetlinkMessage>::deserialize(&answer).map_err(io::Error::other)?;
    // Netlink acknowledges a request with an error message that has no code.
    if let NetlinkPayload::Error(error) = answer.payload
        && error.code.is_some()
    {
        return Err(error.to_io());
    }
    Ok(())
}
