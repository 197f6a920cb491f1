//! The link model in front of one TCP server, with the kernel's TCP on both sides of the link.
//!
//! ```text
//! client -> listener of the host -> near namespace -> shim -> far namespace -> server
//! ```

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use tickline_netem::Phase;
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use crate::agent::protocol::{Role, Transport};
use crate::connections::{Connections, accept, listen};
use crate::emulator::{Emulator, Statistics};
use crate::error::{Error, cannot};
use crate::gateway::Gateway;
use crate::namespace::Namespace;
use crate::timeline::Timeline;

/// The server's address as the near namespace sees it. The far namespace has every address, so any would do.
const STAND_IN: Ipv4Addr = Ipv4Addr::new(10, 213, 255, 2);

/// Relays the connections of any number of clients to one server.
pub struct TcpRelay {
    gateway: Gateway,
    near: Arc<NearEnd>,
    address: SocketAddr,
}

struct NearEnd {
    namespace: Namespace,
    connections: Connections,
    server_port: u16,
}

impl TcpRelay {
    /// Listens at `address`. `executable` is `tickline`, which is started again to make the two namespaces.
    pub fn start(
        executable: &Path,
        address: SocketAddr,
        server: SocketAddr,
        timeline: &Timeline,
        seed: u64,
    ) -> Result<Self, Error> {
        let listener = listen(address, server)?;
        let namespace = Namespace::spawn(executable, &Role::Near)?;
        let far = Namespace::spawn(executable, &Role::Far)?;
        let gateway = Gateway::start(namespace.device()?, far, Some(server), timeline, seed)?;
        let near =
            Arc::new(NearEnd { namespace, connections: Connections::default(), server_port: server.port() });
        let address = listener.local_addr().map_err(cannot("listen"))?;
        let runtime = gateway.runtime();
        let listener =
            runtime.block_on(async { TcpListener::from_std(listener) }).map_err(cannot("listen"))?;
        runtime.spawn(near.clone().serve(listener));
        Ok(Self { gateway, near, address })
    }

    /// The address that clients connect to.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl NearEnd {
    async fn serve(self: Arc<Self>, listener: TcpListener) {
        loop {
            let (client, address) = accept(&listener).await;
            let near = self.clone();
            tokio::spawn(async move {
                near.connections.join(client, near.connect(), [address.port(), near.server_port]).await;
            });
        }
    }

    async fn connect(&self) -> io::Result<TcpStream> {
        let socket = self.namespace.socket(Transport::Tcp, false)?;
        TcpSocket::from_std_stream(socket.into()).connect((STAND_IN, self.server_port).into()).await
    }
}

impl Emulator for TcpRelay {
    fn begin(&self, epoch_ns: u64) {
        self.gateway.begin(epoch_ns);
    }

    fn set_phases(&self, changes: Vec<(usize, Vec<Phase>)>) {
        self.gateway.set_phases(changes);
    }

    /// Both ends are reset directly, so that it works while the link is cut.
    fn reset(&self, port: Option<u16>) -> Result<usize, Error> {
        let clients = self.near.connections.reset(port);
        Ok(clients.max(self.gateway.reset(port)?))
    }

    fn has_failed(&self) -> bool {
        self.gateway.has_failed()
    }

    fn stop(self: Box<Self>) -> Result<Statistics, Error> {
        let retransmissions =
            self.near.namespace.retransmissions().zip(self.gateway.retransmissions()).map(Into::into);
        // A plain close would tell a client that it has been sent everything.
        self.near.connections.reset(None);
        let connections = Some(self.near.connections.total());
        Ok(Statistics { connections, retransmissions, ..Box::new(self.gateway).stop()? })
    }
}
