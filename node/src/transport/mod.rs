//! Keeps a QUIC connection to every peer, and makes it again whenever it is lost.

mod endpoint;
mod peer;
pub(crate) mod tls;

use std::net::SocketAddr;
use std::rc::Rc;

use bytes::Bytes;
use tickline_proto::NodeId;
use tokio::sync::{Notify, mpsc};
use tokio::task::spawn_local;

pub(crate) use self::endpoint::{ConnectionError, DialReason, Endpoint, PeerConnection};
use self::peer::Peer;
use crate::control::ConnectionFigures;
use crate::member::Input;
use crate::session::Sessions;
use crate::stdio::log;

/// Once this many inputs are queued, the readers wait, and QUIC's flow control holds the senders back.
const MAX_QUEUED_INPUTS: usize = 1024;

/// A node's connections to all of its peers.
pub(crate) struct Transport {
    me: NodeId,
    endpoint: Endpoint,
    /// There is one entry for each node. This node's own is never connected.
    peers: Vec<Peer>,
    /// Is notified whenever a connection has been made.
    connected: Notify,
}

impl Transport {
    /// Starts connecting to the peers. Also returns the queue that receives all their frames and datagrams.
    pub(crate) fn start(
        endpoint: Endpoint,
        me: NodeId,
        addresses: &[SocketAddr],
        ordered: bool,
        sessions: &Sessions,
        is_restart: bool,
    ) -> (Rc<Self>, mpsc::Receiver<Input>) {
        let (input_sender, inputs) = mpsc::channel(MAX_QUEUED_INPUTS);
        let nodes = || (0..sessions.len() as u16).map(NodeId);
        let new_peer = |node| Peer::new(node, ordered, sessions.clone(), input_sender.clone());
        let peers = nodes().map(new_peer).collect();
        let transport = Rc::new(Self { me, endpoint, peers, connected: Notify::new() });
        let reason = if is_restart { DialReason::Outage } else { DialReason::Start };
        let mut accepted_senders = Vec::new();
        for (node, &address) in nodes().zip(addresses) {
            if node != me {
                let (accepted_sender, accepted) = mpsc::channel(1);
                accepted_senders.push(accepted_sender);
                spawn_local(transport.clone().keep_connected(node, address, reason, accepted));
            }
        }
        spawn_local(transport.clone().accept_connections(accepted_senders.into()));
        (transport, inputs)
    }

    /// Carries the session with `node` over one connection after another. `accepted` yields the connections that
    /// `node` dials, and each of those replaces the one before.
    async fn keep_connected(
        self: Rc<Self>,
        node: NodeId,
        address: SocketAddr,
        mut reason: DialReason,
        mut accepted: mpsc::Receiver<PeerConnection>,
    ) {
        let peer = &self.peers[node.index()];
        let mut replacement = None;
        loop {
            let connection = match replacement.take() {
                Some(connection) => Some(connection),
                None if self.me < node => Some(self.endpoint.dial(node, address, reason).await),
                None => accepted.recv().await,
            };
            let Some(connection) = connection else { return };
            peer.attach(&connection);
            log(format_args!("connected to {node}"));
            self.connected.notify_one();
            tokio::select! {
                biased;
                error = peer.exchange(connection) => log(format_args!("lost the connection to {node}: {error}")),
                newer = accepted.recv() => replacement = newer,
            }
            peer.detach();
            reason = DialReason::Outage;
        }
    }

    /// Passes each incoming connection to the task of its peer. `accepted_senders` leaves out this node, but only
    /// nodes with lower numbers dial it, so a dialer's number is still its index.
    async fn accept_connections(self: Rc<Self>, accepted_senders: Rc<[mpsc::Sender<PeerConnection>]>) {
        while let Some(incoming) = self.endpoint.incoming().await {
            let me = self.me;
            let accepted_senders = accepted_senders.clone();
            let address = incoming.remote_address();
            spawn_local(async move {
                match Endpoint::accept(incoming, me).await {
                    Ok((node, connection)) => {
                        let _ = accepted_senders[node.index()].send(connection).await;
                    }
                    Err(error) => log(format_args!("a connection from {address} was not taken up: {error}")),
                }
            });
        }
    }

    fn other_peers(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().filter(|peer| peer.id != self.me)
    }

    /// Waits until there is a connection to every peer.
    pub(crate) async fn all_connected(&self) {
        while !self.other_peers().all(Peer::is_connected) {
            self.connected.notified().await;
        }
    }

    /// Wakes the writer of each peer whose session has something to send.
    pub(crate) fn wake_writers(&self) {
        for peer in self.other_peers() {
            peer.wake_writer();
        }
    }

    pub(crate) fn send_datagram(&self, to: NodeId, payload: Bytes) {
        self.peers[to.index()].send_datagram(payload);
    }

    pub(crate) fn figures(&self) -> Vec<ConnectionFigures> {
        self.other_peers().map(Peer::figures).collect()
    }
}
