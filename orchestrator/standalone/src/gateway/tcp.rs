//! Carries TCP connections from the far end of the link to their servers.
//!
//! A SYN is held until the host has connected to the server. So a server that refuses or never answers does the same
//! to the client's own `connect`.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::far_end::FarEnd;
use crate::agent::protocol::Transport;
use crate::connections::{BACKLOG, abort, accept, lock};
use crate::packet::{self, Flow};

/// The kernel gives up on a handshake a little sooner than this.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(130);
/// A connection is remembered this long after its end, so that a late copy of its SYN does not open another.
const REMEMBER_FOR: Duration = Duration::from_secs(5);
/// Further SYNs are dropped, as by a server whose backlog is full.
const MAX_FLOWS: usize = 200_000;

enum Stage {
    /// The host is connecting to the server.
    Connecting,
    /// The far kernel has the SYN. Its connection is to be sent here once the handshake is done.
    Accepting(oneshot::Sender<TcpStream>),
    /// The connection is open, or has ended.
    Accepted,
}

struct FlowState {
    /// The sequence number of the SYN, which tells a repeat from a new connection with the same ports.
    sequence: u32,
    stage: Stage,
}

/// The handshakes with one address take turns to accept, so that a new connection wakes only one of them.
type SharedListener = tokio::sync::Mutex<TcpListener>;

pub(super) struct TcpFlows {
    far: Arc<FarEnd>,
    runtime: Handle,
    flows: Mutex<HashMap<Flow, FlowState>>,
    /// A listener lasts while some handshake with its address is under way.
    listeners: Mutex<HashMap<SocketAddr, Weak<SharedListener>>>,
}

impl TcpFlows {
    pub(super) fn new(far: Arc<FarEnd>, runtime: Handle) -> Arc<Self> {
        Arc::new(Self { far, runtime, flows: Mutex::default(), listeners: Mutex::default() })
    }

    /// Says whether the far kernel is to get the packet now.
    pub(super) fn handle_syn(self: &Arc<Self>, flow: Flow, sequence: u32, syn: &[u8]) -> bool {
        let mut flows = lock(&self.flows);
        if let Some(known) = flows.get(&flow).filter(|known| known.sequence == sequence) {
            return matches!(known.stage, Stage::Accepting(_));
        }
        if flows.len() < MAX_FLOWS && packet::has_valid_tcp_checksum(syn) {
            flows.insert(flow, FlowState { sequence, stage: Stage::Connecting });
            self.runtime.spawn(self.clone().carry(flow, sequence, syn.to_vec()));
        }
        false
    }

    /// A client that gives up during the handshake leaves nothing to accept. The far kernel gets the packet too.
    pub(super) fn handle_reset(&self, flow: Flow) -> bool {
        if let Some(state) = lock(&self.flows).get_mut(&flow)
            && matches!(state.stage, Stage::Accepting(_))
        {
            state.stage = Stage::Accepted;
        }
        true
    }

    async fn carry(self: Arc<Self>, flow: Flow, sequence: u32, syn: Vec<u8>) {
        let connections = &self.far.connections;
        let opening = connections.start_sending();
        let opened = self.open(flow, sequence, &syn).await;
        drop(opening);
        match opened {
            Ok(Some((client, server))) => {
                connections
                    .join(client, async { Ok(server) }, [flow.client.port(), flow.server.port()])
                    .await;
                tokio::time::sleep(REMEMBER_FOR).await;
            }
            Ok(None) => {}
            // The client's own timeout will come too.
            Err(error) if error.kind() == io::ErrorKind::TimedOut => {}
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                self.far.answer(flow, packet::refusal(flow, sequence));
            }
            Err(error) => {
                self.far.note_if_own(&error);
                self.far.answer(flow, packet::unreachable(flow, &syn, &error));
            }
        }
        let mut flows = lock(&self.flows);
        if flows.get(&flow).is_some_and(|state| state.sequence == sequence) {
            flows.remove(&flow);
        }
    }

    /// Gives the client's connection and the server's, or nothing if the client has given up.
    async fn open(
        &self,
        flow: Flow,
        sequence: u32,
        syn: &[u8],
    ) -> io::Result<Option<(TcpStream, TcpStream)>> {
        let server = self.connect(flow).await?;
        let listener = self.listener(flow.server)?;
        let (sender, accepted) = oneshot::channel();
        if let Some(state) = lock(&self.flows).get_mut(&flow).filter(|state| state.sequence == sequence) {
            state.stage = Stage::Accepting(sender);
            self.far.input.write(syn);
        } else {
            drop(sender);
        }
        let client = tokio::select! {
            biased;
            client = accepted => client.ok(),
            () = tokio::time::sleep(HANDSHAKE_TIMEOUT) => None,
            () = self.accept_for_all(&listener, flow.server) => None,
        };
        match client {
            Some(client) => Ok(Some((client, server))),
            None => {
                abort(server);
                Ok(None)
            }
        }
    }

    async fn connect(&self, flow: Flow) -> io::Result<TcpStream> {
        let first = TcpStream::connect(self.far.server_of(flow)).await;
        match (first, self.far.second_server_of(flow)) {
            (Err(error), Some(second)) if error.kind() == io::ErrorKind::ConnectionRefused => {
                TcpStream::connect(second).await.or(Err(error))
            }
            (result, _) => result,
        }
    }

    fn listener(&self, address: SocketAddr) -> io::Result<Arc<SharedListener>> {
        let mut listeners = lock(&self.listeners);
        if let Some(listener) = listeners.get(&address).and_then(Weak::upgrade) {
            return Ok(listener);
        }
        listeners.retain(|_, listener| listener.strong_count() > 0);
        let socket = self.far.stand_in(Transport::Tcp, address)?;
        rustix::net::listen(&socket, BACKLOG)?;
        let listener = Arc::new(SharedListener::new(TcpListener::from_std(socket.into())?));
        listeners.insert(address, Arc::downgrade(&listener));
        Ok(listener)
    }

    /// Passes each connection to the task that waits for it, and never returns.
    async fn accept_for_all(&self, listener: &SharedListener, server: SocketAddr) {
        let listener = listener.lock().await;
        loop {
            let (stream, client) = accept(&listener).await;
            // An IPv6 address from the kernel may have a flow label, which the key of the flow lacks.
            let flow = Flow { client: SocketAddr::new(client.ip(), client.port()), server };
            let stage = lock(&self.flows)
                .get_mut(&flow)
                .map(|state| std::mem::replace(&mut state.stage, Stage::Accepted));
            match stage {
                Some(Stage::Accepting(waiting)) => _ = waiting.send(stream),
                Some(Stage::Connecting | Stage::Accepted) | None => abort(stream),
            }
        }
    }
}
