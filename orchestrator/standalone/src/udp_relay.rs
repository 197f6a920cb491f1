//! The link model in front of one UDP server.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tickline_netem::{Phase, Proxy};

use crate::emulator::{Emulator, Statistics};
use crate::error::{Error, cannot};
use crate::timeline::Timeline;

/// Relays the datagrams of any number of clients to one server.
pub struct UdpRelay(Proxy);

fn no_connections() -> Error {
    Error::Input("UDP has no connections to reset; add --tcp to relay TCP".into())
}

impl UdpRelay {
    /// Listens at `listen`. A client is forgotten once it has been silent for `idle`.
    pub fn start(
        listen: SocketAddr,
        server: SocketAddr,
        timeline: &Timeline,
        seed: u64,
        idle: Duration,
    ) -> Result<Self, Error> {
        let conditions = timeline.phases.each_ref().map(|phases| phases[0].conditions.clone());
        let proxy = Proxy::start(listen, server, conditions, seed, idle).map_err(|error| {
            let message = format!("cannot listen on {listen}: {error}");
            if error.kind() == io::ErrorKind::InvalidInput {
                Error::Input(message)
            } else {
                Error::Host(message)
            }
        })?;
        Ok(Self(proxy))
    }

    /// The address that clients send to.
    pub fn address(&self) -> SocketAddr {
        self.0.address()
    }
}

impl Emulator for UdpRelay {
    fn check(&self, timeline: &Timeline) -> Result<(), Error> {
        if timeline.conditions().any(|conditions| !conditions.ports.is_empty()) {
            return Err(Error::Input("a UDP relay has only one port; remove `port` from the fault".into()));
        }
        if timeline.resets.is_empty() { Ok(()) } else { Err(no_connections()) }
    }

    fn begin(&self, epoch_ns: u64) {
        self.0.begin(epoch_ns);
    }

    fn set_phases(&self, changes: Vec<(usize, Vec<Phase>)>) {
        self.0.set_phases(changes);
    }

    fn reset(&self, _: Option<u16>) -> Result<usize, Error> {
        Err(no_connections())
    }

    fn has_failed(&self) -> bool {
        self.0.has_failed()
    }

    fn stop(self: Box<Self>) -> Result<Statistics, Error> {
        Ok(Statistics { audit: self.0.stop().map_err(cannot("relay packets"))?, ..Statistics::default() })
    }
}
