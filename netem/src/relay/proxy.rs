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

const LISTENER_PORT: u64 = 0;
/// The indices of the two links.
const TO_SERVER: usize = 0;
const TO_CLIENTS: usize = 1;
const MAX_CLIENTS: usize = 16_384;
const MIN_HOUSEKEEPING_INTERVAL_NS: u64 = 1_000_000;

/// A shim for the UDP traffic between one server and its clients. Dropping it stops it.
///
/// Each client reaches the server from a port of its own. All clients share two links, as they would share a
/// network interface. In the audit, link 0 leads to the server and link 1 leads back.
pub struct Proxy {
    handle: RelayHandle<ProxyFrontEnd>,
    address: SocketAddr,
}

struct Client {
    address: SocketAddr,
    /// The socket from which this client's packets go to the server.
    upstream: Socket,
    /// When the last packet from or to this client is released. The client is idle from then on.
    busy_until_ns: u64,
}

struct ProxyFrontEnd {
    listener: Socket,
    server: SocketAddr,
    /// The clients, keyed by the port id of their upstream sockets.
    clients: FxHashMap<u64, Client>,
    /// The port id for each client's address.
    port_of: FxHashMap<SocketAddr, u64>,
    idle_timeout_ns: u64,
    next_housekeeping_ns: u64,
}

impl Proxy {
    /// Starts the shim on a thread of its own. `conditions` are those towards the server, and then those
    /// back. A client is forgotten once it has had no traffic for `idle`.
    pub fn start(
        listen: SocketAddr,
        server: SocketAddr,
        conditions: [Conditions; 2],
        seed: u64,
        idle: Duration,
    ) -> io::Result<Self> {
        let listener = Socket::bind(listen)?;
        let address = listener.address;
        let is_own_ip =
            address.ip() == server.ip() || (address.ip().is_unspecified() && server.ip().is_loopback());
        if is_own_ip && address.port() == server.port() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "it would relay to itself"));
        }

        let front_end = ProxyFrontEnd {
            listener,
            server,
            clients: FxHashMap::default(),
            port_of: FxHashMap::default(),
            idle_timeout_ns: idle.as_nanos() as u64,
            next_housekeeping_ns: 0,
        };
        let link =
            |index: usize, conditions| Link::new(seed, index as u32, vec![Phase { from_ns: 0, conditions }]);
        let [to_server, to_clients] = conditions;
        let mut relay =
            Relay::new(front_end, vec![link(TO_SERVER, to_server), link(TO_CLIENTS, to_clients)])?;
        relay.queue.epoch_ns = Some(monotonic_ns());
        Ok(Self { handle: RelayHandle::spawn(relay)?, address })
    }

    /// Returns the address that clients send to, with the port that was chosen if `listen` had port 0.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Makes the links' phases count from `epoch_ns`, a reading of `CLOCK_MONOTONIC`, and not from the start.
    pub fn begin(&self, epoch_ns: u64) {
        self.handle.begin(epoch_ns);
    }

    /// Changes the links while the shim runs, as [`Mesh::set_phases`](crate::Mesh::set_phases) does.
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

impl ProxyFrontEnd {
    /// Opens an upstream socket for a new client, and returns its port id. Returns `None` if there is no
    /// room.
    fn add_client(&mut self, address: SocketAddr, epoll: &Epoll, audit: &mut Audit) -> Option<u64> {
        if self.clients.len() >= MAX_CLIENTS {
            return None;
        }
        let local_ip: IpAddr = match self.server.ip() {
            IpAddr::V4(ip) if ip.is_loopback() => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            IpAddr::V6(ip) if ip.is_loopback() => Ipv6Addr::LOCALHOST.into(),
            IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let upstream = Socket::bind(SocketAddr::new(local_ip, 0)).ok()?;
        let id = audit.clients + 1;
        upstream.watch(epoll, id).ok()?;
        audit.clients = id;
        self.clients.insert(id, Client { address, upstream, busy_until_ns: 0 });
        self.port_of.insert(address, id);
        Some(id)
    }
}

impl FrontEnd for ProxyFrontEnd {
    type Port = Socket;

    fn port(&mut self, id: u64) -> Option<&mut Socket> {
        if id == LISTENER_PORT {
            Some(&mut self.listener)
        } else {
            self.clients.get_mut(&id).map(|client| &mut client.upstream)
        }
    }

    fn route(&mut self, in_port: u64, source: SocketAddr, epoll: &Epoll, audit: &mut Audit) -> Option<Route> {
        if in_port == LISTENER_PORT {
            let out_port = match self.port_of.get(&source) {
                Some(&port) => port,
                None => self.add_client(source, epoll, audit)?,
            };
            return Some(Route { link: TO_SERVER, out_port, to: self.server });
        }
        if source.ip() != self.server.ip() || source.port() != self.server.port() {
            return None;
        }
        let client = self.clients.get(&in_port)?;
        Some(Route { link: TO_CLIENTS, out_port: LISTENER_PORT, to: client.address })
    }

    fn origin(&self, route: Route) -> Option<SocketAddr> {
        if route.out_port == LISTENER_PORT {
            Some(self.server)
        } else {
            self.clients.get(&route.out_port).map(|client| client.address)
        }
    }

    fn note_in_use(&mut self, in_port: u64, route: Route, until_ns: u64) {
        let client_port = if in_port == LISTENER_PORT { route.out_port } else { in_port };
        if let Some(client) = self.clients.get_mut(&client_port) {
            client.busy_until_ns = client.busy_until_ns.max(until_ns);
        }
    }

    fn housekeep(&mut self, now_ns: u64, audit: &mut Audit) -> Option<u64> {
        if now_ns >= self.next_housekeeping_ns {
            let is_idle =
                |client: &Client| client.busy_until_ns.saturating_add(self.idle_timeout_ns) <= now_ns;
            for (_, client) in self.clients.extract_if(|_, client| is_idle(client)) {
                self.port_of.remove(&client.address);
                audit.expired_clients += 1;
            }
            let interval_ns = (self.idle_timeout_ns / 4).max(MIN_HOUSEKEEPING_INTERVAL_NS);
            self.next_housekeeping_ns = now_ns.saturating_add(interval_ns);
        }
        if self.clients.is_empty() { None } else { Some(self.next_housekeeping_ns) }
    }
}
