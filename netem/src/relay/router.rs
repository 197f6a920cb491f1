//! The shim between members that each have a network device of their own.

use std::io::{self, IoSlice, Read, Write};
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::epoll::Epoll;

use super::clock::monotonic_ns;
use super::event_loop::Relay;
use super::front_end::{FrontEnd, Route};
use super::handle::RelayHandle;
use super::port::{Port, ReadBatch, watch};
use super::resets::{Reset, ResetSchedule};
use crate::capture::Capture;
use crate::ip::{PacketClass, classify, destination_member, member_address, member_at};
use crate::link::all_pairs;
use crate::{Audit, Device, Link, Phase, Unroutable};

/// The audit lists at most this many pairs of sender and unroutable address. Further packets are only
/// counted.
const MAX_UNROUTABLE: usize = 16;
/// The member number for a destination that is not a member's address.
const NO_MEMBER: u16 = u16::MAX;

/// A shim for all IP traffic between members that each have a [`Device`]. Dropping it stops it.
///
/// It moves whole IP packets, so TCP, UDP and ICMP all cross the same links. A broadcast or multicast packet
/// crosses the link to each other member.
pub struct Router {
    handle: RelayHandle<RouterFrontEnd>,
}

struct RouterFrontEnd {
    /// Each member's device, once it is attached. A member's number is also its port's id.
    devices: Vec<Option<Device>>,
    resets: ResetSchedule,
}

impl Router {
    /// Starts the shim as [`Mesh::start`](crate::Mesh::start) does. `capture` names a pcap file for the
    /// packets that are delivered. Each member's device must then be [attached](Self::attach).
    pub fn start(
        members: usize,
        link: impl Fn(usize, usize) -> Link,
        capture: Option<&Path>,
    ) -> io::Result<Self> {
        let devices = (0..members).map(|_| None).collect();
        let front_end = RouterFrontEnd { devices, resets: ResetSchedule::default() };
        let mut relay = Relay::new(front_end, all_pairs(members, link))?;
        relay.capture = capture.map(Capture::create).transpose()?;
        relay.queue.carries_ip = true;
        Ok(Self { handle: RelayHandle::spawn(relay)? })
    }

    /// Attaches a member's device, in place of any that it had. Until it is replaced, the device of a member
    /// that has died answers as a host with no server would.
    pub fn attach(&self, member: usize, device: Device) -> io::Result<()> {
        fcntl(&device.packets, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        let attached = self.handle.change(move |relay| {
            watch(&relay.epoll, &device.packets, member as u64)?;
            let slot = relay.front_end.devices.get_mut(member).ok_or(io::ErrorKind::InvalidInput)?;
            if let Some(old) = slot.replace(device) {
                relay.queue.audit.socket_overflow += old.overflow();
            }
            Ok(())
        });
        attached.unwrap_or_else(|| Err(io::Error::other("the shim has stopped")))
    }

    /// Starts the links' phases, which count from `epoch_ns`, a reading of `CLOCK_MONOTONIC`.
    pub fn begin(&self, epoch_ns: u64) {
        self.handle.begin(epoch_ns);
        self.handle.change(move |relay| relay.front_end.resets.epoch_ns = Some(epoch_ns));
    }

    /// Replaces the resets that are still to come. One whose time has passed happens at once, unless it has already.
    pub fn set_resets(&self, resets: Vec<Reset>) {
        self.handle.change(move |relay| relay.front_end.resets.replace(resets));
    }

    /// Changes some links while the shim runs, as [`Mesh::set_phases`](crate::Mesh::set_phases) does.
    pub fn set_phases(&self, changes: Vec<(usize, Vec<Phase>)>) {
        self.handle.set_phases(changes);
    }

    /// Returns whether the shim's thread has ended on its own. [`stop`](Self::stop) then returns the error.
    pub fn has_failed(&self) -> bool {
        self.handle.has_failed()
    }

    /// Stops the shim and returns its audit. Packets that are still held are counted as queued, and never
    /// sent.
    pub fn stop(mut self) -> io::Result<Audit> {
        self.handle.stop()
    }
}

impl Port for Device {
    const MAX_SEGMENTS: usize = 1;
    const HAS_TIMESTAMPS: bool = false;

    fn watch(&self, epoll: &Epoll, id: u64) -> io::Result<()> {
        watch(epoll, &self.packets, id)
    }

    fn receive(&mut self, buffer: &mut [u8], _: &mut [u8]) -> io::Result<Option<ReadBatch>> {
        let bytes = match self.packets.read(buffer) {
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                return Ok(None);
            }
            result => result?,
        };
        // A device has one sender, so the address that decides the route is the packet's destination.
        let member = destination_member(&buffer[..bytes]).and_then(|member| u16::try_from(member).ok());
        Ok(Some(ReadBatch {
            peer: socket_address(member.unwrap_or(NO_MEMBER)),
            bytes,
            segment_bytes: bytes,
            ecn: 0,
            arrived_ns: monotonic_ns(),
            overflowed: 0,
        }))
    }

    fn send(&self, packets: &[IoSlice], _: SocketAddr, _: u8) -> bool {
        packets.iter().all(|packet| (&self.packets).write(packet).is_ok())
    }
}

/// Returns a member's IP address, with the member's number in place of a port so that `route` can read it
/// back.
fn socket_address(member: u16) -> SocketAddr {
    (member_address(member), member).into()
}

impl RouterFrontEnd {
    fn route_between(&self, from: usize, to: usize) -> Option<Route> {
        let members = self.devices.len();
        if from == to || to >= members {
            return None;
        }
        Some(Route { link: from * members + to, out_port: to as u64, to: socket_address(to as u16) })
    }
}

impl FrontEnd for RouterFrontEnd {
    type Port = Device;

    fn port(&mut self, id: u64) -> Option<&mut Device> {
        self.devices.get_mut(id as usize)?.as_mut()
    }

    fn route(&mut self, in_port: u64, peer: SocketAddr, _: &Epoll, _: &mut Audit) -> Option<Route> {
        self.route_between(in_port as usize, peer.port().into())
    }

    fn route_to_many(&mut self, in_port: u64, packet: &[u8], audit: &mut Audit) -> Vec<Route> {
        let members = self.devices.len();
        match classify(packet, members) {
            PacketClass::Broadcast => {
                return (0..members).filter_map(|to| self.route_between(in_port as usize, to)).collect();
            }
            PacketClass::KernelControl => {}
            PacketClass::Malformed => audit.strays += 1,
            PacketClass::Unroutable(to) => {
                audit.strays += 1;
                count_unroutable(&mut audit.unroutable, in_port as u16, to);
            }
        }
        Vec::new()
    }

    fn intercept(&mut self, packet: &[u8]) -> bool {
        self.resets.intercept(packet)
    }

    fn take_injected(&mut self) -> Vec<(Route, Vec<u8>)> {
        let members = self.devices.len();
        let mut routed = Vec::new();
        for injection in self.resets.injections.drain(..) {
            if let Some(to) = member_at(injection.to).filter(|to| *to < members) {
                // The packet crosses no link, so its route names the unused one from its receiver to itself.
                let route =
                    Route { link: to * members + to, out_port: to as u64, to: socket_address(to as u16) };
                routed.push((route, injection.packet));
            }
        }
        routed
    }

    fn housekeep(&mut self, now_ns: u64, audit: &mut Audit) -> Option<u64> {
        self.resets.fire(now_ns, self.devices.len(), audit)
    }

    fn origin(&self, route: Route) -> Option<SocketAddr> {
        Some(socket_address((route.link / self.devices.len()) as u16))
    }

    fn finish(&self, audit: &mut Audit) {
        audit.socket_overflow += self.devices.iter().flatten().map(Device::overflow).sum::<u64>();
    }
}

fn count_unroutable(entries: &mut Vec<Unroutable>, from: u16, to: IpAddr) {
    if let Some(entry) = entries.iter_mut().find(|entry| entry.from == from && entry.to == to) {
        entry.packets += 1;
    } else if entries.len() < MAX_UNROUTABLE {
        entries.push(Unroutable { from, to, packets: 1 });
    }
}
