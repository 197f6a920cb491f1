//! The shims that can stand between the nodes.

mod messages;

use std::io;

use tickline_netem::{Audit, Mesh, Phase, Reset, Router};
use tickline_plan::ShimPayload;

pub(crate) use messages::{MessageShim, NodeConnection};

/// A running shim of any kind.
pub(crate) enum Shim {
    /// Relays the UDP datagrams of the built-in nodes' QUIC connections.
    Mesh(Mesh),
    /// Routes the IP packets of nodes that each have a network device.
    Router(Router),
    /// Passes the messages of Maelstrom nodes, each of which comes with the time at which it was sent.
    Messages(MessageShim),
}

impl Shim {
    pub(crate) fn carries(&self) -> ShimPayload {
        match self {
            Self::Mesh(_) | Self::Router(_) => ShimPayload::Packets,
            Self::Messages(_) => ShimPayload::Messages,
        }
    }

    /// Gives some links new phases, and returns once they are in force.
    pub(crate) fn set_phases(&self, changes: Vec<(usize, Vec<Phase>)>) {
        match self {
            Self::Mesh(mesh) => mesh.set_phases(changes),
            Self::Router(router) => router.set_phases(changes),
            Self::Messages(shim) => shim.set_phases(changes),
        }
    }

    /// Gives the shim all the resets so far. The planner allows them only where there is a router.
    pub(crate) fn set_resets(&self, resets: Vec<Reset>) {
        match self {
            Self::Router(router) => router.set_resets(resets),
            Self::Mesh(_) | Self::Messages(_) => {}
        }
    }

    /// Starts true time at this reading of the monotonic clock.
    pub(crate) fn begin(&self, epoch_ns: u64) {
        match self {
            Self::Mesh(mesh) => mesh.begin(epoch_ns),
            Self::Router(router) => router.begin(epoch_ns),
            Self::Messages(_) => {}
        }
    }

    pub(crate) fn has_failed(&self) -> bool {
        match self {
            Self::Mesh(mesh) => mesh.has_failed(),
            Self::Router(router) => router.has_failed(),
            Self::Messages(_) => false,
        }
    }

    /// Stops the shim, and returns its counts of what happened on each link.
    pub(crate) fn stop(self) -> io::Result<Audit> {
        match self {
            Self::Mesh(mesh) => mesh.stop(),
            Self::Router(router) => router.stop(),
            Self::Messages(shim) => shim.finish().ok_or_else(|| io::Error::other("it had stopped already")),
        }
    }
}
