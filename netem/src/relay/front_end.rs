//! The part in which relays differ: which ports they have, and where packets go.

use std::net::SocketAddr;

use nix::sys::epoll::Epoll;

use super::port::Port;
use crate::Audit;

/// Which link a datagram crosses, and by which socket and to which address it then leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Route {
    pub(super) link: usize,
    pub(super) out_port: u64,
    pub(super) to: SocketAddr,
}

/// The ports of a relay, and where packets go.
pub(super) trait FrontEnd: Send + 'static {
    type Port: Port;

    fn port(&mut self, id: u64) -> Option<&mut Self::Port>;

    /// Routes a packet that reached port `in_port`, unless it is a stray.
    fn route(&mut self, in_port: u64, peer: SocketAddr, epoll: &Epoll, audit: &mut Audit) -> Option<Route>;

    /// The routes of a packet that [`route`](Self::route) would not take, if it is for several receivers.
    fn route_to_many(&mut self, _in_port: u64, _packet: &[u8], audit: &mut Audit) -> Vec<Route> {
        audit.strays += 1;
        Vec::new()
    }

    /// Adds what only the front has counted.
    fn finish(&self, _audit: &mut Audit) {}

    /// The address from which packets on this route set out.
    fn origin(&self, route: Route) -> Option<SocketAddr>;

    /// A packet that reached socket `in_port` for this route is on its way until `until_ns`.
    fn note_in_use(&mut self, _in_port: u64, _route: Route, _until_ns: u64) {}

    /// Does any housekeeping, and says when there will be more.
    fn housekeep(&mut self, _now_ns: u64, _audit: &mut Audit) -> Option<u64> {
        None
    }
}
