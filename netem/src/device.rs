//! A member's own network device: a TUN device, through which all of its IP traffic passes.

use std::fs::File;
use std::io;
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;

use netconfig_rs::Interface;
use netconfig_rs::sys::InterfaceExt;

use crate::ip::{
    PREFIX_BITS, PREFIX6_BITS, link_local_address, member_address, member_address6, slash_24_broadcast,
};
use crate::routes;

const NAME: &str = "tickline0";
const MTU: u16 = 1500;
/// The kernel's default of 500 would drop packets whenever the shim waits for a core.
const QUEUE_PACKETS: u32 = 10_000;
const MULTICAST_NETWORK: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 0);
const MULTICAST_PREFIX_BITS: u8 = 4;

/// A member's TUN device, through which all of its IP traffic passes. Attach it to a
/// [`Router`](crate::Router).
#[derive(Debug)]
pub struct Device {
    pub(crate) packets: File,
    /// The `/proc/net/dev` of the device's namespace.
    counters: File,
}

impl Device {
    /// Makes the device in this process's network namespace, and brings up loopback there.
    pub fn create(member: u16) -> io::Result<Self> {
        Self::join(member, u16::MAX)
    }

    /// Makes the device as [`create`](Self::create) does, for a cluster of known size. With fewer than 255
    /// `members`, 10.213.0.255 is a broadcast address too.
    pub fn join(member: u16, members: u16) -> io::Result<Self> {
        let raised = Interface::try_from_name("lo").and_then(|loopback| loopback.set_up(true));
        raised.map_err(|error| io::Error::other(format!("cannot bring up loopback: {error}")))?;
        let device = tun_rs::DeviceBuilder::new()
            .name(NAME)
            .mtu(MTU)
            .ipv4(member_address(member), PREFIX_BITS, None)
            .enable(false)
            .build_sync()?;
        // The kernel would make up a random link-local address, to which the shim could not route. A failure of
        // IPv6 is ignored here and below, because a host may have none.
        let _ = routes::disable_automatic_address(device.if_index()?);
        device.enabled(true)?;
        if let Some(broadcast) = slash_24_broadcast(members.into()) {
            device.set_broadcast(broadcast.into())?;
        }
        // There is no default route, so that a program learns at once that the world outside is unreachable.
        routes::add(MULTICAST_NETWORK, MULTICAST_PREFIX_BITS, device.if_index()?)?;
        routes::add(Ipv4Addr::BROADCAST, 32, device.if_index()?)?;
        // Setting the queue length takes a privilege that a user namespace lacks, so a failure is ignored.
        let _ = device.set_tx_queue_len(QUEUE_PACKETS);
        // This comes last, because the kernel then solicits routers, and a device drops packets as its queue changes.
        let _ = add_ipv6(member, device.if_index()?);
        Ok(Self {
            packets: device.as_fd().try_clone_to_owned()?.into(),
            counters: File::open("/proc/self/net/dev")?,
        })
    }

    /// Turns the device into file descriptors, which can be passed to a process in another namespace.
    pub fn into_descriptors(self) -> [OwnedFd; 2] {
        [self.packets.into(), self.counters.into()]
    }

    /// Rebuilds a device from the result of [`into_descriptors`](Self::into_descriptors).
    pub fn from_descriptors([packets, counters]: [OwnedFd; 2]) -> Self {
        Self { packets: packets.into(), counters: counters.into() }
    }

    /// Returns the number of packets that the kernel dropped because they were not read in time.
    pub(crate) fn overflow(&self) -> u64 {
        let mut table = vec![0; 8192];
        let length = self.counters.read_at(&mut table, 0).unwrap_or(0);
        parse_transmit_drops(&String::from_utf8_lossy(&table[..length])).unwrap_or(0)
    }
}

fn add_ipv6(member: u16, interface: u32) -> io::Result<()> {
    routes::add_address6(member_address6(member), PREFIX6_BITS, interface)?;
    routes::add_address6(link_local_address(member), PREFIX6_BITS, interface)
}

/// Finds the device's count of dropped outgoing packets in the text of `/proc/net/dev`.
fn parse_transmit_drops(table: &str) -> Option<u64> {
    const TRANSMIT_DROP_COLUMN: usize = 11;
    let row = table.lines().find_map(|line| line.trim_start().strip_prefix(NAME)?.strip_prefix(':'))?;
    row.split_whitespace().nth(TRANSMIT_DROP_COLUMN)?.parse().ok()
}
