//! Carries UDP datagrams from the far end of the link to their servers, and the answers back.

use std::collections::HashSet;
use std::io;
use std::net::UdpSocket as StdUdpSocket;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::net::{RecvFlags, SendFlags, connect, recv, send, sockopt};
use tokio::io::Interest;
use tokio::net::UdpSocket;
use tokio::runtime::Handle;

use super::far_end::FarEnd;
use crate::agent::protocol::{SocketKind, Transport};
use crate::connections::lock;
use crate::packet::{self, Flow, QUOTED_BYTES};

/// A flow is forgotten after this long with no datagram, as by a router that translates addresses.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
/// With this many flows, such as a flood of DNS queries, each new one is forgotten much sooner.
const MANY_FLOWS: usize = 1000;
const CROWDED_IDLE_TIMEOUT: Duration = Duration::from_secs(2);
/// The kernel lowers this to its own limit.
const BUFFER_BYTES: usize = 4 << 20;

pub(super) struct UdpFlows {
    far: Arc<FarEnd>,
    runtime: Handle,
    flows: Mutex<HashSet<Flow>>,
}

impl UdpFlows {
    pub(super) fn new(far: Arc<FarEnd>, runtime: Handle) -> Arc<Self> {
        Arc::new(Self { far, runtime, flows: Mutex::default() })
    }

    /// Says whether the far kernel is to get the packet. The sockets of a new flow are opened before this returns,
    /// so that no later datagram can overtake the first.
    pub(super) fn handle_datagram(self: &Arc<Self>, flow: Flow, packet: &[u8]) -> bool {
        let mut flows = lock(&self.flows);
        if flows.contains(&flow) {
            return true;
        }
        match self.open(flow) {
            Ok([client, server]) => {
                let timeout = if flows.len() < MANY_FLOWS { IDLE_TIMEOUT } else { CROWDED_IDLE_TIMEOUT };
                flows.insert(flow);
                let quoted = packet[..packet.len().min(QUOTED_BYTES)].to_vec();
                self.runtime.spawn(self.clone().carry(flow, [client, server], quoted, timeout));
                true
            }
            Err(error) => {
                self.far.note_if_own(&error);
                self.far.answer(flow, packet::unreachable(flow, packet, &error));
                false
            }
        }
    }

    /// Gives the socket that faces the client, and the one that faces the server.
    fn open(&self, flow: Flow) -> io::Result<[UdpSocket; 2]> {
        let address = self.far.server_of(flow);
        let server = SocketKind { transport: Transport::Udp, is_ipv6: address.is_ipv6() }.open()?;
        connect(&server, &address)?;
        let client = self.far.stand_in(Transport::Udp, flow.server)?;
        connect(&client, &flow.client)?;
        let _runtime = self.runtime.enter();
        let register = |socket| {
            sockopt::set_socket_recv_buffer_size(&socket, BUFFER_BYTES)?;
            UdpSocket::from_std(StdUdpSocket::from(socket))
        };
        Ok([register(client)?, register(server)?])
    }

    /// `quoted` is the start of the flow's first packet, which an ICMP error must repeat.
    async fn carry(
        self: Arc<Self>,
        flow: Flow,
        [client, server]: [UdpSocket; 2],
        quoted: Vec<u8>,
        timeout: Duration,
    ) {
        loop {
            let server_error = tokio::select! {
                outcome = forward(&client, &server) => outcome.ok().and_then(Result::err),
                outcome = forward(&server, &client) => outcome.err(),
                () = tokio::time::sleep(timeout) => break,
            };
            let is_unreachable = |error: &io::Error| {
                use io::ErrorKind::{ConnectionRefused, HostUnreachable, NetworkUnreachable};
                [ConnectionRefused, HostUnreachable, NetworkUnreachable].contains(&error.kind())
            };
            if let Some(error) = server_error.filter(is_unreachable) {
                self.far.answer(flow, packet::unreachable(flow, &quoted, &error));
            }
        }
        // The sockets close under the lock, so that a new flow with the same ports does not find them still bound.
        let mut flows = lock(&self.flows);
        drop([client, server]);
        flows.remove(&flow);
    }
}

/// Passes on one datagram. The outer error is that of `from`, and the inner one that of `to`.
async fn forward(from: &UdpSocket, to: &UdpSocket) -> io::Result<io::Result<()>> {
    // The buffer is on the stack and lives across no `await`, so an idle flow takes almost no memory.
    let pass_on = || {
        let mut buffer = [std::mem::MaybeUninit::uninit(); 1 << 16];
        let ((datagram, _), _) = recv(from, &mut buffer, RecvFlags::empty())?;
        Ok(send(to, datagram, SendFlags::empty()).map(|_| ()).map_err(io::Error::from))
    };
    from.async_io(Interest::READABLE | Interest::ERROR, pass_on).await
}
