//! The shim between the members of a cluster.

use std::io;
use std::net::SocketAddr;
use std::path::Path;

use nix::sys::epoll::Epoll;
use rustc_hash::FxHashMap;

use super::{Capture, Front, Handle, Relay, Route, Socket};
use crate::{Audit, Link};

/// Each member has a stand-in. A datagram from member i to j's stand-in reaches j from i's stand-in.
pub struct Mesh {
    handle: Handle<StandIns>,
    stand_ins: Vec<SocketAddr>,
}

struct StandIns {
    sockets: Vec<Socket>,
    members: Vec<SocketAddr>,
    member_at: FxHashMap<SocketAddr, usize>,
}

impl Mesh {
    /// `link` makes the link from one member to another. In the audit, that is link `from * members + to`.
    ///
    /// Until [`begin`](Self::begin), links apply their plain delay alone and count nothing.
    pub fn start(
        members: &[SocketAddr],
        link: impl Fn(usize, usize) -> Link,
        capture: Option<&Path>,
    ) -> io::Result<Self> {
        let sockets = members.iter().map(|member| Socket::bind(SocketAddr::new(member.ip(), 0)));
        let sockets = sockets.collect::<io::Result<Vec<_>>>()?;
        let stand_ins = sockets.iter().map(|socket| socket.address).collect();
        let count = members.len();
        let links = (0..count * count).map(|index| link(index / count, index % count)).collect();
        let front = StandIns {
            sockets,
            members: members.to_vec(),
            member_at: members.iter().copied().zip(0..).collect(),
        };
        let relay = Relay { capture: capture.map(Capture::create).transpose()?, ..Relay::new(front, links)? };
        Ok(Self { handle: relay.spawn()?, stand_ins })
    }

    /// The address at which the others reach each member.
    pub fn stand_ins(&self) -> &[SocketAddr] {
        &self.stand_ins
    }

    /// Starts the links' phases, which count from this reading of `CLOCK_MONOTONIC`.
    pub fn begin(&self, epoch_ns: u64) {
        self.handle.change(move |relay| relay.hold.epoch_ns = Some(epoch_ns));
    }

    /// A member has come back at a new address. Its stand-in stays the same.
    pub fn readdress(&self, member: usize, address: SocketAddr) {
        self.handle.change(move |relay| {
            if let Some(known) = relay.front.members.get_mut(member) {
                *known = address;
                relay.front.member_at.insert(address, member);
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

impl Front for StandIns {
    fn socket(&mut self, id: u64) -> Option<&mut Socket> {
        self.sockets.get_mut(id as usize)
    }

    fn route(&mut self, at: u64, source: SocketAddr, _: &Epoll, _: &mut Audit) -> Option<Route> {
        let (from, to) = (*self.member_at.get(&source)?, at as usize);
        (from != to).then(|| Route {
            link: from * self.members.len() + to,
            via: from as u64,
            to: self.members[to],
        })
    }

    fn origin(&self, route: Route) -> Option<SocketAddr> {
        self.members.get(route.via as usize).copied()
    }
}
