//! The shim on one two-way link, whose ends are network devices or anything else that takes IP packets.

use std::io::{self, IoSlice, Read};
use std::net::{Ipv4Addr, SocketAddr};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::epoll::Epoll;

use super::clock::monotonic_ns;
use super::event_loop::Relay;
use super::front_end::{FrontEnd, Route};
use super::handle::RelayHandle;
use super::port::{Port, ReadBatch, watch};
use crate::{Audit, Device, Link, Phase};

/// A wire has only one route in each direction, so no address is needed to choose one.
const NO_ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

/// A function that is given each IP packet, on the shim's thread.
pub type PacketHandler = Box<dyn Fn(&[u8]) -> bool + Send>;

/// One end of a [`Wire`].
pub struct WireEnd {
    /// Where the packets that this end sends come from, if it sends any.
    pub device: Option<Device>,
    /// Says whether a packet from the device is to enter the link. Any other is ignored, and not counted.
    pub accepts: PacketHandler,
    /// Takes a packet that has crossed the link to this end, and says whether it could be passed on.
    pub deliver: PacketHandler,
}

/// A shim between two ends. Link 0 leaves end 0, and link 1 leaves end 1. Dropping it stops it.
pub struct Wire {
    handle: RelayHandle<WireFrontEnd>,
}

struct WireFrontEnd([WireEnd; 2]);

impl Wire {
    /// Starts the shim on a thread of its own. Until [`begin`](Self::begin), the links only delay.
    pub fn start(ends: [WireEnd; 2], links: [Link; 2]) -> io::Result<Self> {
        let mut relay = Relay::new(WireFrontEnd(ends), links.into())?;
        relay.queue.carries_ip = true;
        Ok(Self { handle: RelayHandle::spawn(relay)? })
    }

    /// Starts the links' phases, which count from `epoch_ns`, a reading of `CLOCK_MONOTONIC`.
    pub fn begin(&self, epoch_ns: u64) {
        self.handle.begin(epoch_ns);
    }

    /// Changes the links, as [`Mesh::set_phases`](crate::Mesh::set_phases) does.
    pub fn set_phases(&self, changes: Vec<(usize, Vec<Phase>)>) {
        self.handle.set_phases(changes);
    }

    /// Returns whether any packet is on its way over this link.
    pub fn is_carrying(&self, link: usize) -> bool {
        let is_carrying = move |relay: &mut Relay<WireFrontEnd>| {
            relay.queue.audit.links.get(link).into_iter().flatten().any(|counters| counters.unaccounted() > 0)
        };
        self.handle.change(is_carrying).unwrap_or(false)
    }

    /// Returns whether the shim's thread has ended on its own. [`stop`](Self::stop) then returns the error.
    pub fn has_failed(&self) -> bool {
        self.handle.has_failed()
    }

    /// Stops the shim and returns its audit.
    pub fn stop(mut self) -> io::Result<Audit> {
        self.handle.stop()
    }
}

impl Port for WireEnd {
    const MAX_SEGMENTS: usize = 1;
    const HAS_TIMESTAMPS: bool = false;

    fn watch(&self, epoll: &Epoll, id: u64) -> io::Result<()> {
        let Some(device) = &self.device else { return Ok(()) };
        fcntl(&device.packets, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        watch(epoll, &device.packets, id)
    }

    fn receive(&mut self, buffer: &mut [u8], _: &mut [u8]) -> io::Result<Option<ReadBatch>> {
        let Some(device) = &mut self.device else { return Ok(None) };
        let bytes = match device.packets.read(buffer) {
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                return Ok(None);
            }
            result => result?,
        };
        // `epoll` reports the device again if more packets are waiting.
        if !(self.accepts)(&buffer[..bytes]) {
            return Ok(None);
        }
        let arrived_ns = monotonic_ns();
        Ok(Some(ReadBatch {
            peer: NO_ADDRESS,
            bytes,
            segment_bytes: bytes,
            ecn: 0,
            arrived_ns,
            overflowed: 0,
        }))
    }

    fn send(&self, packets: &[IoSlice], _: SocketAddr, _: u8) -> bool {
        packets.iter().all(|packet| (self.deliver)(packet))
    }
}

impl FrontEnd for WireFrontEnd {
    type Port = WireEnd;

    fn port(&mut self, id: u64) -> Option<&mut WireEnd> {
        self.0.get_mut(id as usize)
    }

    fn route(&mut self, in_port: u64, _: SocketAddr, _: &Epoll, _: &mut Audit) -> Option<Route> {
        Some(Route { link: in_port as usize, out_port: 1 - in_port, to: NO_ADDRESS })
    }

    fn origin(&self, _: Route) -> Option<SocketAddr> {
        None
    }

    fn finish(&self, audit: &mut Audit) {
        audit.socket_overflow += self.0.iter().flat_map(|end| &end.device).map(Device::overflow).sum::<u64>();
    }
}
