//! Hands packets to the two ends of the gateway's link, and resets connections at both.

use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use tickline_netem::{Injection, Resetter};
use tokio::runtime::Handle;

use super::far_end::FarEnd;
use super::tcp::TcpFlows;
use super::udp::UdpFlows;
use crate::agent::protocol::{NEAR_IPV4, NEAR_IPV6};
use crate::connections::lock;
use crate::namespace::DeviceInput;
use crate::packet::{self, FlowEvent};

pub(super) struct Ends {
    near: DeviceInput,
    pub(super) far: Arc<FarEnd>,
    tcp: Arc<TcpFlows>,
    udp: Arc<UdpFlows>,
    resetter: Mutex<Resetter>,
}

impl Ends {
    pub(super) fn new(near: DeviceInput, far: FarEnd, runtime: &Handle) -> Self {
        let far = Arc::new(far);
        let tcp = TcpFlows::new(far.clone(), runtime.clone());
        let udp = UdpFlows::new(far.clone(), runtime.clone());
        Self { near, far, tcp, udp, resetter: Mutex::default() }
    }

    /// Says whether a packet from either end is to enter the link. One of a connection that was reset is answered.
    pub(super) fn admits(&self, packet: &[u8]) -> bool {
        let Some(resets) = lock(&self.resetter).observe(packet) else { return packet::is_unicast(packet) };
        self.inject(&resets);
        false
    }

    pub(super) fn deliver_near(&self, packet: &[u8]) -> bool {
        self.near.write(packet)
    }

    pub(super) fn deliver_far(&self, packet: &[u8]) -> bool {
        let is_for_the_kernel = match packet::flow_event(packet) {
            Some((flow, FlowEvent::Syn { sequence })) => self.tcp.handle_syn(flow, sequence, packet),
            Some((flow, FlowEvent::Reset)) => self.tcp.handle_reset(flow),
            Some((flow, FlowEvent::Datagram)) => self.udp.handle_datagram(flow, packet),
            None => true,
        };
        !is_for_the_kernel || self.far.input.write(packet)
    }

    /// The resets go straight to the two kernels, so that they are neither delayed nor lost. Returns their number.
    pub(super) fn reset(&self, port: Option<u16>) -> usize {
        let has_port = |ends: [std::net::SocketAddr; 2]| {
            port.is_none_or(|port| ends.iter().any(|end| end.port() == port))
        };
        let resets = lock(&self.resetter).reset(|connection| has_port(connection.ends()));
        self.inject(&resets.injections);
        self.far.connections.reset(port).max(resets.connections as usize)
    }

    fn inject(&self, injections: &[Injection]) {
        for Injection { to, packet } in injections {
            // Both ends can have an address of loopback. An end ignores a reset for a connection that it does not have.
            let is_near = [IpAddr::from(NEAR_IPV4), NEAR_IPV6.into()].contains(to);
            if is_near || to.is_loopback() {
                self.deliver_near(packet);
            }
            if !is_near {
                self.deliver_far(packet);
            }
        }
    }
}
