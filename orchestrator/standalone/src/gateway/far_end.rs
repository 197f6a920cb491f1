//! What the TCP and UDP sides of the gateway share.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::OwnedFd;
use std::sync::OnceLock;

use nix::errno::Errno;
use rustix::net::{bind, sockopt};

use crate::agent::protocol::Transport;
use crate::connections::Connections;
use crate::namespace::{DeviceInput, Namespace, RawSender};
use crate::packet::Flow;

pub(super) struct FarEnd {
    pub(super) namespace: Namespace,
    pub(super) input: DeviceInput,
    pub(super) connections: Connections,
    raw: RawSender,
    /// The one server that every flow goes to, if there is one.
    server: Option<SocketAddr>,
    failure: OnceLock<String>,
}

impl FarEnd {
    pub(super) fn new(
        namespace: Namespace,
        input: DeviceInput,
        server: Option<SocketAddr>,
    ) -> io::Result<Self> {
        let raw = namespace.raw_sender()?;
        Ok(Self {
            namespace,
            input,
            connections: Connections::default(),
            raw,
            server,
            failure: OnceLock::new(),
        })
    }

    /// Where the host is to send a flow.
    pub(super) fn server_of(&self, flow: Flow) -> SocketAddr {
        self.server.unwrap_or(flow.server)
    }

    /// Where to try next if that address refuses. A forwarded server may listen only on the host's `::1`.
    pub(super) fn second_server_of(&self, flow: Flow) -> Option<SocketAddr> {
        let is_forwarded = self.server.is_none() && flow.server.ip() == Ipv4Addr::LOCALHOST;
        is_forwarded.then(|| (Ipv6Addr::LOCALHOST, flow.server.port()).into())
    }

    /// Opens a socket in the far namespace, at the address that the client has sent to.
    pub(super) fn stand_in(&self, transport: Transport, address: SocketAddr) -> io::Result<OwnedFd> {
        let socket = self.namespace.socket(transport, address.is_ipv6())?;
        sockopt::set_socket_reuseaddr(&socket, true)?;
        if address.is_ipv6() {
            sockopt::set_ipv6_freebind(&socket, true)?;
        }
        bind(&socket, &address)?;
        Ok(socket)
    }

    /// Sends the client a packet over the link.
    pub(super) fn answer(&self, flow: Flow, packet: Option<Vec<u8>>) {
        if let Some(packet) = packet {
            let _ = self.raw.send(&packet, flow.client.ip());
        }
    }

    /// Ends the session if an error is tickline's own. The client would otherwise take it for the network's.
    pub(super) fn note_if_own(&self, error: &io::Error) {
        let is_out_of_files =
            [Errno::EMFILE, Errno::ENFILE].iter().any(|errno| error.raw_os_error() == Some(*errno as i32));
        if is_out_of_files {
            let _ = self.failure.set(format!("cannot relay more connections: {error}; raise `ulimit -Hn`"));
        } else if [io::ErrorKind::UnexpectedEof, io::ErrorKind::BrokenPipe].contains(&error.kind()) {
            let _ = self.failure.set("the process that holds the far end of the link has exited".into());
        }
    }

    pub(super) fn failure(&self) -> Option<&str> {
        self.failure.get().map(String::as_str)
    }
}
