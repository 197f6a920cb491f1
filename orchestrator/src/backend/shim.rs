//! The two relays that a backend can put between its nodes.

use std::io;

use tickline_netem::{Audit, Mesh, Router};

pub(crate) enum PacketShim {
    /// For the built-in nodes' QUIC.
    Mesh(Mesh),
    /// For nodes that each have a network device.
    Router(Router),
}

impl PacketShim {
    pub(crate) fn begin(&self, epoch_ns: u64) {
        match self {
            Self::Mesh(mesh) => mesh.begin(epoch_ns),
            Self::Router(router) => router.begin(epoch_ns),
        }
    }

    pub(crate) fn has_failed(&self) -> bool {
        match self {
            Self::Mesh(mesh) => mesh.has_failed(),
            Self::Router(router) => router.has_failed(),
        }
    }

    pub(crate) fn stop(self) -> io::Result<Audit> {
        match self {
            Self::Mesh(mesh) => mesh.stop(),
            Self::Router(router) => router.stop(),
        }
    }
}
