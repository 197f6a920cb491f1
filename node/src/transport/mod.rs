//! Keeps a QUIC connection to every peer, and makes it again whenever it is lost.

mod endpoint;
mod peer;
pub(crate) mod tls;

use std::net::SocketAddr;
use std::rc::Rc;

use bytes::Bytes;
pub(crate) use endpoint::{DialReason, Endpoint, PeerConnection};
use peer::Peer;
use tickline_proto::NodeId;
use tokio::sync::{Notify, mpsc};
use tokio::task::spawn_local;

use crate::control::ConnectionFigures;
use crate::member::Input;
use crate::session::Sessions;
use crate::stdio::log;

/// Past this many inputs, readers wait and QUIC's flow control holds the senders back.
const MAX_QUEUED_INPUTS: usize = 1024;

pub(crate) struct Transport {
    me: NodeId,
    endpoint: Endpoint,
    /// One for each node. This node's own is never connected.
    peers: Vec<Peer>,
    connected: Notify,
}

impl Transport {
    /// Starts connecting, and gives the queue on which all that arrives is put.
    pub(crate) fn start(
        endpoint: Endpoint,
        me: NodeId,
        addresses: &[SocketAddr],
        ordered: bool,
        sessions: &Sessions,
        is_restart: bool,
    ) -> (Rc<Self>, mpsc::Receiver<Input>) {
        let (inbox, inputs) = mpsc::channel(MAX_QUEUED_INPUTS);
        let nodes = || (0..sessions.len() as u16).map(NodeId);
        let peers = nodes().map(|node| Peer::new(node, ordered, sessions.clone(), inbox.clone())).collect();
        let transport = Rc::new(Self { me, endpoint, peers, connected: Notify::new() });
        let reason = if is_restart { DialReason::Outage } else { DialReason::Start };
        let mut callers = Vec::new();
        for (node, &address) in nodes().zip(addresses).filter(|(node, _)| *node != me) {
            let (caller, calls) = mpsc::channel(1);
            callers.push(caller);
            spawn_local(transport.clone().maintain(node, address, reason, calls));
        }
        spawn_local(transport.clone().answer(callers.into()));
        (transport, inputs)
    }

    async fn maintain(
        self: Rc<Self>,
        node: NodeId,
        address: SocketAddr,
        mut reason: DialReason,
        mut calls: mpsc::Receiver<PeerConnection>,
    ) {
        let peer = &self.peers[node.index()];
        let mut newer = None;
        loop {
            let line = match newer.take() {
                Some(line) => Some(line),
                None if self.me < node => Some(self.endpoint.dial(node, address, reason).await),
                None => calls.recv().await,
            };
            let Some(line) = line else { return };
            peer.attach(&line);
            log(format_args!("connected to {node}"));
            self.connected.notify_one();
            tokio::select! {
                biased;
                why = peer.exchange(line) => log(format_args!("lost the connection to {node}: {why}")),
                line = calls.recv() => newer = line,
            }
            peer.detach();
            reason = DialReason::Outage;
        }
    }

    async fn answer(self: Rc<Self>, callers: Rc<[mpsc::Sender<PeerConnection>]>) {
        while let Some(incoming) = self.endpoint.incoming().await {
            let me = self.me;
            let callers = callers.clone();
            let address = incoming.remote_address();
            spawn_local(async move {
                match Endpoint::answer(incoming, me).await {
                    Ok((node, line)) => drop(callers[node.index()].send(line).await),
                    Err(why) => log(format_args!("a connection from {address} was not taken up: {why}")),
                }
            });
        }
    }

    fn others(&self) -> impl Iterator<Item = &Peer> {
        self.peers.iter().enumerate().filter(|(index, _)| *index != self.me.index()).map(|(_, peer)| peer)
    }

    pub(crate) async fn all_connected(&self) {
        while !self.others().all(Peer::is_connected) {
            self.connected.notified().await;
        }
    }

    /// Has whatever is new in the sessions sent.
    pub(crate) fn wake(&self) {
        self.others().for_each(Peer::wake);
    }

    pub(crate) fn send_datagram(&self, to: NodeId, payload: Bytes) {
        self.peers[to.index()].send_datagram(payload);
    }

    pub(crate) fn figures(&self) -> Vec<ConnectionFigures> {
        self.others().map(Peer::figures).collect()
    }
}
