//! Finds the TCP or UDP ports of IP packets.

use std::net::IpAddr;

use etherparse::{IpNumber, IpSlice, Ipv6ExtensionSlice};
use rustc_hash::FxHashMap;

/// A sender emits a datagram's fragments together, so only those whose last fragment never came can add up to this.
const MAX_FRAGMENTED_DATAGRAMS: usize = 4096;

/// What the fragments of one datagram have in common.
#[derive(PartialEq, Eq, Hash)]
struct DatagramId {
    /// A broadcast crosses several links, each of which sees all of its fragments.
    link: usize,
    to: IpAddr,
    protocol: IpNumber,
    number: u32,
}

struct Fragment {
    /// The number that the sender gave to the whole datagram.
    number: u32,
    is_first: bool,
    is_last: bool,
}

/// Reads the ports of packets. Only the first fragment of a datagram has them, so they are kept for the others.
#[derive(Default)]
pub(crate) struct PortReader {
    fragmented: FxHashMap<DatagramId, [u16; 2]>,
}

impl PortReader {
    /// Returns the source and the destination port of a packet that enters a link, if it is TCP or UDP.
    pub(crate) fn read(&mut self, link: usize, packet: &[u8]) -> Option<[u16; 2]> {
        let ip = IpSlice::from_slice(packet).ok()?;
        let protocol = ip.payload().ip_number;
        if protocol != IpNumber::TCP && protocol != IpNumber::UDP {
            return None;
        }
        let Some(fragment) = fragment_of(&ip) else { return ports_of(&ip) };
        let id = DatagramId { link, to: ip.destination_addr(), protocol, number: fragment.number };
        if fragment.is_first {
            let ports = ports_of(&ip)?;
            if self.fragmented.len() >= MAX_FRAGMENTED_DATAGRAMS {
                self.fragmented.clear();
            }
            self.fragmented.insert(id, ports);
            Some(ports)
        } else if fragment.is_last {
            self.fragmented.remove(&id)
        } else {
            self.fragmented.get(&id).copied()
        }
    }
}

/// A TCP header and a UDP header both start with the two ports.
fn ports_of(ip: &IpSlice) -> Option<[u16; 2]> {
    let (words, _) = ip.payload().payload.as_chunks();
    Some(words.first_chunk()?.map(u16::from_be_bytes))
}

fn fragment_of(ip: &IpSlice) -> Option<Fragment> {
    if !ip.payload().fragmented {
        return None;
    }
    match ip {
        IpSlice::Ipv4(packet) => {
            let header = packet.header();
            Some(Fragment {
                number: header.identification().into(),
                is_first: header.fragments_offset().value() == 0,
                is_last: !header.more_fragments(),
            })
        }
        IpSlice::Ipv6(packet) => packet.extensions().clone().into_iter().find_map(|extension| {
            let Ipv6ExtensionSlice::Fragment(header) = extension else { return None };
            Some(Fragment {
                number: header.identification(),
                is_first: header.fragment_offset().value() == 0,
                is_last: !header.more_fragments(),
            })
        }),
    }
}
