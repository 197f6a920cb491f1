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
use crate::{Audit, Link};

/// Each member has a stand-in. A datagram from member i to j's stand-in reaches j from i's stand-in.
pub struct Mesh {
    handle: RelayHandle<MeshFrontEnd>,
    stand_ins: Vec<SocketAddr>,
}

struct MeshFrontEnd {
    sockets: Vec<Socket>,
    members: Vec<Option<SocketAddr>>,
    member_at: FxHashMap<SocketAddr, usize>,
}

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
    /// `link` makes the link from one member to another. In the audit, that is link `from * members + to`.
    ///
    /// Each member must then be [located](Self::locate). Until [`begin`](Self::begin), links apply their plain
    /// delay alone and count nothing.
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

    /// The address at which the others reach each member.
    pub fn stand_ins(&self) -> &[SocketAddr] {
        &self.stand_ins
    }

    /// Starts the links' phases, which count from this reading of `CLOCK_MONOTONIC`.
    pub fn begin(&self, epoch_ns: u64) {
        self.handle.begin(epoch_ns);
    }

    /// Says where a member is, or where it has come back. Its stand-in stays the same.
    pub fn locate(&self, member: usize, address: SocketAddr) {
        self.handle.change(move |relay| {
            if let Some(known) = relay.front_end.members.get_mut(member) {
                *known = Some(address);
                relay.front_end.member_at.insert(address, member);
            }
        });
    }

    pub fn has_failed(&self) -> bool {
        self.handle.has_failed()
    }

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
