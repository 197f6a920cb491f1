//! A link whose far end leads to whatever the host can reach.
//!
//! ```text
//! program -> near namespace -> shim -> far namespace -> socket of the host -> server
//! ```
//!
//! The far namespace has every address. When a packet begins a flow, a socket is opened there at the address that the
//! packet is for, and joined to a socket of the host. So the kernel's own TCP is at both ends of the link.

mod ends;
mod far_end;
mod tcp;
mod udp;

use std::net::SocketAddr;
use std::sync::Arc;

use ends::Ends;
use far_end::FarEnd;
use tickline_netem::{Phase, Wire, WireEnd};
use tokio::runtime::Runtime;

use crate::connections::runtime;
use crate::emulator::{Emulator, Statistics};
use crate::error::{Error, cannot};
use crate::namespace::{AgentDevice, Namespace};

use crate::timeline::Timeline;

const WAY_OUT: usize = 0;

pub(crate) struct Gateway {
    wire: Wire,
    runtime: Runtime,
    ends: Arc<Ends>,
}

impl Gateway {
    /// `far` is an agent in the role of the far end. With a `server`, every connection goes to that one address.
    pub(crate) fn start(
        near: AgentDevice,
        far: Namespace,
        server: Option<SocketAddr>,
        timeline: &Timeline,
        seed: u64,
    ) -> Result<Self, Error> {
        let AgentDevice { device: far_device, input, .. } = far.device()?;
        let far = FarEnd::new(far, input, server).map_err(cannot("open a raw socket"))?;
        let runtime = runtime()?;
        let ends = Arc::new(Ends::new(near.input, far, runtime.handle()));
        let handler = |handle: fn(&Ends, &[u8]) -> bool| {
            let ends = ends.clone();
            Box::new(move |packet: &[u8]| handle(&ends, packet))
        };
        let wire_ends = [
            WireEnd {
                device: Some(near.device),
                accepts: handler(Ends::admits),
                deliver: handler(Ends::deliver_near),
            },
            WireEnd {
                device: Some(far_device),
                accepts: handler(Ends::admits),
                deliver: handler(Ends::deliver_far),
            },
        ];
        let wire = Wire::start(wire_ends, timeline.links(seed)).map_err(cannot("start the shim"))?;
        Ok(Self { wire, runtime, ends })
    }

    pub(crate) fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// The number of TCP segments that the far end has sent again.
    pub(crate) fn retransmissions(&self) -> Option<u64> {
        self.ends.far.namespace.retransmissions()
    }
}

impl Emulator for Gateway {
    fn begin(&self, epoch_ns: u64) {
        self.wire.begin(epoch_ns);
    }

    fn set_phases(&self, changes: Vec<(usize, Vec<Phase>)>) {
        self.wire.set_phases(changes);
    }

    fn reset(&self, port: Option<u16>) -> Result<usize, Error> {
        Ok(self.ends.reset(port))
    }

    fn has_failed(&self) -> bool {
        self.wire.has_failed() || self.ends.far.failure().is_some()
    }

    fn is_sending(&self) -> bool {
        self.wire.is_carrying(WAY_OUT) || self.ends.far.connections.is_sending()
    }

    fn stop(self: Box<Self>) -> Result<Statistics, Error> {
        // A plain close would tell the server that it has been sent everything.
        if self.ends.far.connections.is_sending() {
            self.ends.far.connections.reset(None);
        }
        let audit = self.wire.stop().map_err(cannot("relay packets"))?;
        if let Some(failure) = self.ends.far.failure() {
            return Err(Error::Host(failure.into()));
        }
        Ok(Statistics { audit, connections: Some(self.ends.far.connections.total()), retransmissions: None })
    }
}
