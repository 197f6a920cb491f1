//! The shims that a backend can put between its nodes.

use std::io;

use tickline_netem::{Audit, Mesh, Router};

use super::messages::MessageShim;

pub(crate) enum Shim {
    /// For the built-in nodes' QUIC.
    Mesh(Mesh),
    /// For nodes that each have a network device.
    Router(Router),
    /// For Maelstrom nodes, whose messages come with their own times.
    Messages(MessageShim),
}

impl Shim {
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

    pub(crate) fn stop(self) -> io::Result<Audit> {
        match self {
            Self::Mesh(mesh) => mesh.stop(),
            Self::Router(router) => router.stop(),
            Self::Messages(shim) => shim.finish().ok_or_else(|| io::Error::other("it had stopped already")),
        }
    }
}
