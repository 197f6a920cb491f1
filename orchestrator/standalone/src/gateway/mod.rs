//! A link whose far end leads to whatever the host can reach.
//!
//! ```text
//! program -> near namespace -> shim -> far namespace -> socket of the host -> server
//! ```
//!
//! The far namespace has every address. When a packet begins a flow, a socket is opened there at the address that the
//! packet is for, and joined to a socket of the host. So the kernel's own TCP is at both ends of the link.

mod far_end;
mod tcp;
mod udp;

use std::net::SocketAddr;
use std::sync::Arc;

use far_end::FarEnd;
use tcp::TcpFlows;
use tickline_netem::{Phase, Wire, WireEnd};
use tokio::runtime::Runtime;
use udp::UdpFlows;

use crate::connections::runtime;
use crate::emulator::{Emulator, Statistics};
use crate::error::{Error, cannot};
use crate::namespace::{AgentDevice, Namespace};
use crate::packet::{self, FlowEvent};
use crate::timeline::Timeline;

const WAY_OUT: usize = 0;

pub(crate) struct Gateway {
    wire: Wire,
    runtime: Runtime,
    far: Arc<FarEnd>,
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
        let AgentDevice { device: far_device, input } = far.device()?;
        let far = Arc::new(FarEnd::new(far, input, server).map_err(cannot("open a raw socket"))?);
        let runtime = runtime()?;
        let tcp = TcpFlows::new(far.clone(), runtime.handle().clone());
        let udp = UdpFlows::new(far.clone(), runtime.handle().clone());
        let far_end = far.clone();
        let deliver = move |packet: &[u8]| {
            let is_for_the_kernel = match packet::flow_event(packet) {
                Some((flow, FlowEvent::Syn { sequence })) => tcp.handle_syn(flow, sequence, packet),
                Some((flow, FlowEvent::Reset)) => tcp.handle_reset(flow),
                Some((flow, FlowEvent::Datagram)) => udp.handle_datagram(flow, packet),
                None => true,
            };
            !is_for_the_kernel || far_end.input.write(packet)
        };
        let ends = [
            WireEnd {
                device: Some(near.device),
                accepts: Box::new(packet::is_unicast),
                deliver: Box::new(move |packet| near.input.write(packet)),
            },
            WireEnd {
                device: Some(far_device),
                accepts: Box::new(packet::is_unicast),
                deliver: Box::new(deliver),
            },
        ];
        let wire = Wire::start(ends, timeline.links(seed)).map_err(cannot("start the shim"))?;
        Ok(Self { wire, runtime, far })
    }

    pub(crate) fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    /// The number of TCP segments that the far end has sent again.
    pub(crate) fn retransmissions(&self) -> Option<u64> {
        self.far.namespace.retransmissions()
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
        Ok(self.far.connections.reset(port))
    }

    fn has_failed(&self) -> bool {
        self.wire.has_failed() || self.far.failure().is_some()
    }

    fn is_sending(&self) -> bool {
        self.wire.is_carrying(WAY_OUT) || self.far.connections.is_sending()
    }

    fn stop(self: Box<Self>) -> Result<Statistics, Error> {
        // A plain close would tell the server that it has been sent everything.
        if self.far.connections.is_sending() {
            self.far.connections.reset(None);
        }
        let audit = self.wire.stop().map_err(cannot("relay packets"))?;
        if let Some(failure) = self.far.failure() {
            return Err(Error::Host(failure.into()));
        }
        Ok(Statistics { audit, connections: Some(self.far.connections.total()), retransmissions: None })
    }
}
