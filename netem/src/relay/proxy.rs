//! The shim in front of one server.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use nix::sys::epoll::Epoll;
use rustc_hash::FxHashMap;

use super::clock::monotonic_ns;
use super::event_loop::Relay;
use super::front_end::{FrontEnd, Route};
use super::handle::RelayHandle;
use super::port::Port;
use super::socket::Socket;
use crate::{Audit, Conditions, Link, Phase};

const LISTENER: u64 = 0;
const TO_SERVER: usize = 0;
const TO_CLIENTS: usize = 1;
const MAX_CLIENTS: usize = 16_384;

/// Each client reaches the server from a port of its own. All share two links, as they would share a
/// network interface: the audit's first leads to the server, and its second back.
pub struct Proxy {
    handle: RelayHandle<ProxyFrontEnd>,
    address: SocketAddr,
}

struct Client {
    address: SocketAddr,
    upstream: Socket,
    busy_until_ns: u64,
}

struct ProxyFrontEnd {
    listener: Socket,
    server: SocketAddr,
    by_socket: FxHashMap<u64, Client>,
    socket_of: FxHashMap<SocketAddr, u64>,
    idle_timeout_ns: u64,
    next_housekeeping_ns: u64,
}

impl Proxy {
    /// `conditions` are those towards the server, and back. A client is forgotten after being `idle` so long.
    pub fn start(
        listen: SocketAddr,
        server: SocketAddr,
        conditions: [Conditions; 2],
        seed: u64,
        idle: Duration,
    ) -> io::Result<Self> {
        let listener = Socket::bind(listen)?;
        let address = listener.address;
        let own_ip =
            address.ip() == server.ip() || (address.ip().is_unspecified() && server.ip().is_loopback());
        if own_ip && address.port() == server.port() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "it would relay to itself"));
        }

        let front_end = ProxyFrontEnd {
            listener,
            server,
            by_socket: FxHashMap::default(),
            socket_of: FxHashMap::default(),
            idle_timeout_ns: idle.as_nanos() as u64,
            next_housekeeping_ns: 0,
        };
        let links = (0..)
            .zip(conditions)
            .map(|(index, conditions)| Link::new(seed, index, vec![Phase { from_ns: 0, conditions }]));
        let mut relay = Relay::new(front_end, links.collect())?;
        relay.queue.epoch_ns = Some(monotonic_ns());
        Ok(Self { handle: RelayHandle::spawn(relay)?, address })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn has_failed(&self) -> bool {
        self.handle.has_failed()
    }

    pub fn stop(mut self) -> io::Result<Audit> {
        self.handle.stop()
    }
}

impl ProxyFrontEnd {
    fn add_client(&mut self, address: SocketAddr, epoll: &Epoll, audit: &mut Audit) -> Option<u64> {
        if self.by_socket.len() >= MAX_CLIENTS {
            return None;
        }
        let local: IpAddr = match (self.server.is_ipv4(), self.server.ip().is_loopback()) {
            (true, true) => Ipv4Addr::LOCALHOST.into(),
            (true, false) => Ipv4Addr::UNSPECIFIED.into(),
            (false, true) => Ipv6Addr::LOCALHOST.into(),
            (false, false) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let upstream = Socket::bind(SocketAddr::new(local, 0)).ok()?;
        let id = audit.clients + 1;
        upstream.watch(epoll, id).ok()?;
        audit.clients = id;
        self.by_socket.insert(id, Client { address, upstream, busy_until_ns: 0 });
        self.socket_of.insert(address, id);
        Some(id)
    }
}

impl FrontEnd for ProxyFrontEnd {
    type Port = Socket;

    fn port(&mut self, id: u64) -> Option<&mut Socket> {
        if id == LISTENER {
            Some(&mut self.listener)
        } else {
            self.by_socket.get_mut(&id).map(|client| &mut client.upstream)
        }
    }

    fn route(&mut self, in_port: u64, source: SocketAddr, epoll: &Epoll, audit: &mut Audit) -> Option<Route> {
        if in_port == LISTENER {
            let out_port =
                self.socket_of.get(&source).copied().or_else(|| self.add_client(source, epoll, audit))?;
            return Some(Route { link: TO_SERVER, out_port, to: self.server });
        }
        let from_server = (source.ip(), source.port()) == (self.server.ip(), self.server.port());
        let client = self.by_socket.get(&in_port).filter(|_| from_server)?;
        Some(Route { link: TO_CLIENTS, out_port: LISTENER, to: client.address })
    }

    fn origin(&self, route: Route) -> Option<SocketAddr> {
        if route.out_port == LISTENER {
            Some(self.server)
        } else {
            self.by_socket.get(&route.out_port).map(|client| client.address)
        }
    }

    fn note_in_use(&mut self, in_port: u64, route: Route, until_ns: u64) {
        if let Some(client) =
            self.by_socket.get_mut(if in_port == LISTENER { &route.out_port } else { &in_port })
        {
            client.busy_until_ns = client.busy_until_ns.max(until_ns);
        }
    }

    fn housekeep(&mut self, now_ns: u64, audit: &mut Audit) -> Option<u64> {
        if now_ns >= self.next_housekeeping_ns {
            let idle = |client: &Client| client.busy_until_ns.saturating_add(self.idle_timeout_ns) <= now_ns;
            for (_, client) in self.by_socket.extract_if(|_, client| idle(client)) {
                self.socket_of.remove(&client.address);
                audit.expired_clients += 1;
            }
            self.next_housekeeping_ns = now_ns.saturating_add((self.idle_timeout_ns / 4).max(1_000_000));
        }
        (!self.by_socket.is_empty()).then_some(self.next_housekeeping_ns)
    }
}
