//! The little that the shim needs to know of IP.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use etherparse::{IpNumber, Ipv6Slice};

/// Members' own addresses exist only inside their namespaces, so they can be the same in every run.
const SUBNET: Ipv4Addr = Ipv4Addr::new(10, 213, 0, 0);
pub(crate) const PREFIX_BITS: u8 = 16;
const SUBNET6: Ipv6Addr = Ipv6Addr::new(0xFD00, 0x213, 0, 0, 0, 0, 0, 0);
const LINK_LOCAL_SUBNET: Ipv6Addr = Ipv6Addr::new(0xFE80, 0, 0, 0, 0, 0, 0, 0);
pub(crate) const PREFIX6_BITS: u8 = 64;
pub(crate) const ECN_BITS: u8 = 0b11;
pub(crate) const IPV4_HEADER_BYTES: usize = 20;
const IPV6_HEADER_BYTES: usize = 40;

/// Returns the address of a member that has a network device of its own. Member 0 has 10.213.0.1, and the
/// others follow in order.
pub fn member_address(member: u16) -> Ipv4Addr {
    Ipv4Addr::from_bits(SUBNET.to_bits() + u32::from(member) + 1)
}

/// Returns the IPv6 address of a member that has a network device of its own. Member 0 has fd00:213::1, and the
/// others follow in order.
pub fn member_address6(member: u16) -> Ipv6Addr {
    Ipv6Addr::from_bits(SUBNET6.to_bits() + u128::from(member) + 1)
}

/// Returns the address from which a member sends to link-local groups, and at which it gets the answers.
pub(crate) fn link_local_address(member: u16) -> Ipv6Addr {
    Ipv6Addr::from_bits(LINK_LOCAL_SUBNET.to_bits() + u128::from(member) + 1)
}

/// Returns 10.213.0.255, unless a member has that address. Many programs assume a /24 network, and broadcast
/// to its last address.
pub(crate) fn slash_24_broadcast(members: usize) -> Option<Ipv4Addr> {
    if members < 255 { Some(member_address(254)) } else { None }
}

/// The kinds of packet that are not addressed to one other member.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum PacketClass {
    /// A broadcast or multicast packet, which goes to every other member.
    Broadcast,
    /// The kernel's own messages about multicast groups, neighbours and routers, which no program sent.
    KernelControl,
    Unroutable(IpAddr),
    Malformed,
}

pub(crate) fn classify(packet: &[u8], members: usize) -> PacketClass {
    let version = packet.first().map(|byte| byte >> 4);
    match version {
        Some(4) if let Some(header) = packet.first_chunk() => classify_v4(header, members),
        Some(6) => classify_v6(packet),
        _ => PacketClass::Malformed,
    }
}

fn classify_v4(header: &[u8; IPV4_HEADER_BYTES], members: usize) -> PacketClass {
    const IGMP: u8 = 2;
    let protocol = header[9];
    let to = Ipv4Addr::new(header[16], header[17], header[18], header[19]);
    let subnet_broadcast = Ipv4Addr::from_bits(SUBNET.to_bits() | u32::MAX >> PREFIX_BITS);
    let is_broadcast = to.is_broadcast() || to == subnet_broadcast || Some(to) == slash_24_broadcast(members);
    if protocol == IGMP {
        PacketClass::KernelControl
    } else if is_broadcast || to.is_multicast() {
        PacketClass::Broadcast
    } else {
        PacketClass::Unroutable(to.into())
    }
}

fn classify_v6(packet: &[u8]) -> PacketClass {
    /// The ICMPv6 types of multicast listener discovery and of neighbour discovery.
    const CONTROL_TYPES: [u8; 9] = [130, 131, 132, 133, 134, 135, 136, 137, 143];
    let Ok(ip) = Ipv6Slice::from_slice(packet) else { return PacketClass::Malformed };
    let payload = ip.payload();
    let has_icmp_header = payload.ip_number == IpNumber::IPV6_ICMP && !payload.fragmented;
    let to = ip.header().destination_addr();
    if has_icmp_header && payload.payload.first().is_some_and(|kind| CONTROL_TYPES.contains(kind)) {
        PacketClass::KernelControl
    } else if to.is_multicast() {
        PacketClass::Broadcast
    } else {
        PacketClass::Unroutable(to.into())
    }
}

fn is_v6(packet: &[u8]) -> bool {
    packet.first().is_some_and(|byte| byte >> 4 == 6)
}

/// Returns the number of the member that would have this address. The caller must check that the cluster has
/// such a member.
pub(crate) fn member_at(address: IpAddr) -> Option<usize> {
    let offset = match address {
        IpAddr::V4(address) => address.to_bits().checked_sub(member_address(0).to_bits())?.into(),
        IpAddr::V6(address) => {
            let first =
                if address.is_unicast_link_local() { link_local_address(0) } else { member_address6(0) };
            address.to_bits().checked_sub(first.to_bits())?
        }
    };
    u16::try_from(offset).ok().map(usize::from)
}

/// Returns the [member at](member_at) a packet's destination address.
pub(crate) fn destination_member(packet: &[u8]) -> Option<usize> {
    match packet.first()? >> 4 {
        4 => member_at(IpAddr::from(*packet.get(..IPV4_HEADER_BYTES)?.last_chunk::<4>()?)),
        6 => member_at(IpAddr::from(*packet.get(..IPV6_HEADER_BYTES)?.last_chunk::<16>()?)),
        _ => None,
    }
}

/// Returns the bytes by which a packet's fixed header is longer than that of IPv4.
pub(crate) fn extra_header_bytes(packet: &[u8]) -> usize {
    if is_v6(packet) { IPV6_HEADER_BYTES - IPV4_HEADER_BYTES } else { 0 }
}

/// Returns the bits of a packet's second byte that are its ECN field.
fn ecn_mask(packet: &[u8]) -> u8 {
    if is_v6(packet) { ECN_BITS << 4 } else { ECN_BITS }
}

pub(crate) fn is_ecn_capable(packet: &[u8]) -> bool {
    packet.get(1).is_some_and(|byte| byte & ecn_mask(packet) != 0)
}

/// Sets the ECN field to "congestion experienced". Only IPv4 has a checksum, which is updated as RFC 1624 says.
pub(crate) fn mark_congestion(packet: &mut [u8]) {
    if is_v6(packet) && packet.len() >= IPV6_HEADER_BYTES {
        packet[1] |= ecn_mask(packet);
        return;
    }
    let Some(header) = packet.first_chunk_mut::<IPV4_HEADER_BYTES>() else { return };
    let before = u16::from_be_bytes([header[0], header[1]]);
    header[1] |= ECN_BITS;
    let after = before | u16::from(ECN_BITS);
    let old_checksum = u16::from_be_bytes([header[10], header[11]]);
    let new_checksum = checksum(&[!old_checksum, !before, after]);
    header[10..12].copy_from_slice(&new_checksum.to_be_bytes());
}

/// Computes the Internet checksum of RFC 1071.
pub(crate) fn checksum(words: &[u16]) -> u16 {
    let sum: u32 = words.iter().copied().map(u32::from).sum();
    let sum = (sum & 0xFFFF) + (sum >> 16);
    !((sum + (sum >> 16)) as u16)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_marked_packet_keeps_a_valid_checksum_and_its_addressee() {
        for id in (0..=u16::MAX).step_by(7) {
            let mut words = [0x4502, 84, id, 0x4000, 0x4001, 0, 0x0AD5, 1, 0x0AD5, 0x0101];
            words[5] = checksum(&words);
            let mut packet = words.map(u16::to_be_bytes).concat();
            mark_congestion(&mut packet);
            let words: Vec<u16> = packet.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
            assert_eq!((words[0], checksum(&words), destination_member(&packet)), (0x4503, 0, Some(256)));
        }
    }
}
