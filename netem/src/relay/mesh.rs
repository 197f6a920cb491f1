//! The shim between the members of a cluster.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use nix::sys::epoll::Epoll;
use rustc_hash::FxHashMap;

use super::event_loop::Relay;
use super::front_end::{FrontEnd, Route};
use super::handle::RelayHandle;
use super::socket::Socket;
use crate::capture::Capture;
use crate::link::all_pairs;
use crate::{Audit, Link, Phase};

/// A shim for the UDP traffic between the members of a cluster. Dropping it stops it.
///
/// Each member has a stand-in, which is a socket of the shim's that the others send to in place of the
/// member. A datagram from member i to j's stand-in reaches j from i's stand-in.
pub struct Mesh {
    handle: RelayHandle<MeshFrontEnd>,
    stand_ins: Vec<SocketAddr>,
}

struct MeshFrontEnd {
    /// Each member's stand-in. A member's number is also its port's id.
    sockets: Vec<Socket>,
    /// Each member's real address, once it is known.
    members: Vec<Option<SocketAddr>>,
    member_at: FxHashMap<SocketAddr, usize>,
}

/// The settings for [`Mesh::start`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MeshOptions {
    /// Where the stand-ins listen. The default is loopback.
    pub ip: IpAddr,
    /// A pcap file for the packets that are delivered.
    pub capture: Option<PathBuf>,
    /// Whether each datagram is an IP packet from a [tunnel](crate::Device::tunnel).
    pub carries_ip: bool,
}

impl Default for MeshOptions {
    fn default() -> Self {
        Self { ip: Ipv4Addr::LOCALHOST.into(), capture: None, carries_ip: false }
    }
}

impl Mesh {
    /// Starts the shim on a thread of its own. `link` makes the link from one member to another, which is
    /// link `from * members + to` in the audit.
    ///
    /// Each member must then be [located](Self::locate). Until [`begin`](Self::begin), links apply their
    /// plain delay alone and count nothing.
    pub fn start(
        members: usize,
        link: impl Fn(usize, usize) -> Link,
        options: &MeshOptions,
    ) -> io::Result<Self> {
        let bind = |_| Socket::bind(SocketAddr::new(options.ip, 0));
        let sockets: Vec<Socket> = (0..members).map(bind).collect::<io::Result<_>>()?;
        let stand_ins = sockets.iter().map(|socket| socket.address).collect();
        let front_end =
            MeshFrontEnd { sockets, members: vec![None; members], member_at: FxHashMap::default() };
        let mut relay = Relay::new(front_end, all_pairs(members, link))?;
        relay.capture = options.capture.as_deref().map(Capture::create).transpose()?;
        relay.queue.carries_ip = options.carries_ip;
        Ok(Self { handle: RelayHandle::spawn(relay)?, stand_ins })
    }

    /// Returns, for each member, the address at which the others reach it.
    pub fn stand_ins(&self) -> &[SocketAddr] {
        &self.stand_ins
    }

    /// Starts the links' phases, which count from `epoch_ns`, a reading of `CLOCK_MONOTONIC`.
    pub fn begin(&self, epoch_ns: u64) {
        self.handle.begin(epoch_ns);
    }

    /// Tells the shim a member's real address, at first or after a restart. The member's stand-in stays the
    /// same.
    pub fn locate(&self, member: usize, address: SocketAddr) {
        self.handle.change(move |relay| {
            if let Some(known) = relay.front_end.members.get_mut(member) {
                *known = Some(address);
                relay.front_end.member_at.insert(address, member);
            }
        });
    }

    /// Changes some links while the shim runs, and returns once the change is in force. Each entry is the index of a
    /// link in the audit, and its phases as [`Link::set_phases`] takes them.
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

impl FrontEnd for MeshFrontEnd {
    type Port = Socket;

    fn port(&mut self, id: u64) -> Option<&mut Socket> {
        self.sockets.get_mut(id as usize)
    }

    fn route(&mut self, in_port: u64, source: SocketAddr, _: &Epoll, _: &mut Audit) -> Option<Route> {
        let from = *self.member_at.get(&source)?;
        let to = in_port as usize;
        if from == to {
            return None;
        }
        Some(Route { link: from * self.members.len() + to, out_port: from as u64, to: self.members[to]? })
    }

    fn origin(&self, route: Route) -> Option<SocketAddr> {
        *self.members.get(route.out_port as usize)?
    }
}
