//! The part in which relays differ: which ports they have, and where packets go.

use std::net::SocketAddr;

use nix::sys::epoll::Epoll;

use super::port::Port;
use crate::Audit;

/// Which link a packet crosses, and by which port and to which address it then leaves.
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

    /// Routes a packet that was read from `in_port`. Returns `None` if the packet has no single receiver.
    fn route(&mut self, in_port: u64, peer: SocketAddr, epoll: &Epoll, audit: &mut Audit) -> Option<Route>;

    /// Returns the routes of a packet that [`route`](Self::route) refused, if it is for several receivers. By
    /// default such a packet is counted as a stray.
    fn route_to_many(&mut self, _in_port: u64, _packet: &[u8], audit: &mut Audit) -> Vec<Route> {
        audit.strays += 1;
        Vec::new()
    }

    /// Shows the front end what was just read, before it is routed. Returns whether it must go no further.
    fn intercept(&mut self, _packet: &[u8]) -> bool {
        false
    }

    /// Takes the packets that the front end has made itself. They are sent at once, and no link affects them.
    fn take_injected(&mut self) -> Vec<(Route, Vec<u8>)> {
        Vec::new()
    }

    /// Adds to the audit what only the front end has counted.
    fn finish(&self, _audit: &mut Audit) {}

    /// Returns the source address that a capture shows for packets on this route.
    fn origin(&self, route: Route) -> Option<SocketAddr>;

    /// Notes that a packet that was read from `in_port` for this route is held until `until_ns`.
    fn note_in_use(&mut self, _in_port: u64, _route: Route, _until_ns: u64) {}

    /// Does any housekeeping that is due, and returns the time at which more will be.
    fn housekeep(&mut self, _now_ns: u64, _audit: &mut Audit) -> Option<u64> {
        None
    }
}
