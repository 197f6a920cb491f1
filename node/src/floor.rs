//! The floor of a benchmark: the same bytes over the same QUIC streams, with no ordering, state or sessions.
//!
//! A node keeps a window of commands outstanding, and a command is complete when every peer has acknowledged it.
//! A stream carries a series of writes. Each has a little-endian `u32` count of commands, a `u64` acknowledgment,
//! and then those commands.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::mem;
use std::net::SocketAddr;
use std::rc::Rc;

use bytes::{Buf, BufMut, Bytes};
use quinn::{RecvStream, SendStream};
use tickline_history::{Closing, Digester, NodeLog, TrueTime};
use tickline_proto::NodeId;
use tickline_timing::monotonic_ns;
use tokio::sync::Notify;
use tokio::task::JoinSet;

use crate::control::{Command, NodeSettings, PROTOCOL, Report, Setup, Status};
use crate::error::Error;
use crate::stdio::{CommandQueue, report};
use crate::transport::{ConnectionError, DialReason, Endpoint, PeerConnection};

const HEADER_BYTES: usize = 12;

/// The numbers of commands that have passed between this node and one peer.
#[derive(Clone, Copy, Default)]
struct PeerCounts {
    sent: u64,
    acknowledged_by_peer: u64,
    received: u64,
    acknowledged_to_peer: u64,
}

/// Commands that were submitted together.
struct Batch {
    /// The number of commands that had been submitted in all, counting these.
    end: u64,
    submitted_at: TrueTime,
}

#[derive(Default)]
struct FloorState {
    peers: Vec<PeerCounts>,
    submitted: u64,
    completed: u64,
    /// The batches that are not yet complete, oldest first.
    batches: VecDeque<Batch>,
    digester: Digester,
}

/// What the tasks of all connections share.
struct Floor {
    state: RefCell<FloorState>,
    /// Wakes the writer of each peer when there are commands or an acknowledgment to send.
    wake_writers: Vec<Notify>,
    /// The number of commands that are kept outstanding.
    window: u64,
    command_bytes: usize,
    /// The bytes of a whole window of commands.
    zeros: Bytes,
    epoch_ns: u64,
    load_end: TrueTime,
}

/// Runs a node that sends commands of `command_bytes` each, until it is told to stop.
pub(crate) async fn run(setup: &Setup, command_bytes: u32, mut commands: CommandQueue) -> Result<(), Error> {
    let settings = &setup.member;
    let endpoint = Endpoint::bind(setup.bind, &setup.credentials, setup.transport, true)?;
    report(&Report::Listening { protocol: PROTOCOL, address: endpoint.address()? });
    let Command::Connect(addresses) = commands.next().await? else { return Ok(()) };
    let connections = tokio::select! {
        connections = connect(&endpoint, settings.me, &addresses) => connections,
        _ = commands.next() => return Ok(()),
    };
    report(&Report::Connected);
    let Command::Start { epoch_ns } = commands.next().await? else { return Ok(()) };

    let floor = Rc::new(Floor::new(settings, connections.len(), command_bytes as usize, epoch_ns));
    floor.advance();
    // A connection that breaks is not made again. The node stays busy, and so the drain times out.
    let mut tasks = JoinSet::new();
    for (peer, PeerConnection { quic, send, receive }) in connections.into_iter().enumerate() {
        let floor = floor.clone();
        tasks.spawn_local(async move {
            let _ = tokio::join!(floor.write(peer, send), floor.read(peer, receive));
            drop(quic);
        });
    }
    while let Command::Status { round } = commands.next().await? {
        report(&Report::Status { round, status: floor.status() });
    }
    let mut log = NodeLog::new(tickline_history::NodeId(settings.me.0), settings.nodes);
    log.digest = Some(floor.state.borrow().digester.finish());
    log.closing = Some(Closing { at: floor.now(), ..Closing::default() });
    log.write(&setup.storage.history).map_err(Error::history_write)
}

/// Returns a connection to every peer, in no particular order.
async fn connect(endpoint: &Endpoint, me: NodeId, addresses: &[SocketAddr]) -> Vec<PeerConnection> {
    let (mut connections, accepted) =
        tokio::join!(dial_higher_nodes(endpoint, me, addresses), accept_lower_nodes(endpoint, me));
    connections.extend(accepted);
    connections
}

async fn dial_higher_nodes(endpoint: &Endpoint, me: NodeId, addresses: &[SocketAddr]) -> Vec<PeerConnection> {
    let mut connections = Vec::new();
    for (peer, address) in (0..).map(NodeId).zip(addresses) {
        if peer > me {
            connections.push(endpoint.dial(peer, *address, DialReason::Start).await);
        }
    }
    connections
}

async fn accept_lower_nodes(endpoint: &Endpoint, me: NodeId) -> Vec<PeerConnection> {
    let mut connections = Vec::new();
    let mut handshakes = JoinSet::new();
    while connections.len() < me.index() {
        tokio::select! {
            Some(incoming) = endpoint.incoming() => {
                handshakes.spawn(Endpoint::accept(incoming, me));
            }
            Some(handshake) = handshakes.join_next() => {
                if let Ok(Ok((_, connection))) = handshake {
                    connections.push(connection);
                }
            }
        }
    }
    connections
}

impl Floor {
    fn new(settings: &NodeSettings, peers: usize, command_bytes: usize, epoch_ns: u64) -> Self {
        let window = u64::from(settings.load.clients);
        let state = FloorState { peers: vec![PeerCounts::default(); peers], ..FloorState::default() };
        Self {
            state: RefCell::new(state),
            wake_writers: (0..peers).map(|_| Notify::new()).collect(),
            window,
            command_bytes,
            zeros: vec![0; window as usize * command_bytes].into(),
            epoch_ns,
            load_end: TrueTime(settings.duration.as_nanos() as u64),
        }
    }

    fn now(&self) -> TrueTime {
        TrueTime(monotonic_ns().saturating_sub(self.epoch_ns))
    }

    fn status(&self) -> Status {
        let state = self.state.borrow();
        Status { busy: state.completed < state.submitted, completed: state.completed, ..Status::default() }
    }

    /// Completes the commands that all peers have acknowledged, and fills the window again.
    fn advance(&self) {
        let state = &mut *self.state.borrow_mut();
        let now = self.now();
        let acknowledged = state.peers.iter().map(|peer| peer.acknowledged_by_peer).min().unwrap_or(0);
        while let Some(batch) = state.batches.pop_front_if(|batch| batch.end <= acknowledged) {
            state.digester.operations(batch.end - state.completed, batch.submitted_at, now);
            state.completed = batch.end;
        }
        if now < self.load_end && state.submitted < state.completed + self.window {
            state.submitted = state.completed + self.window;
            state.batches.push_back(Batch { end: state.submitted, submitted_at: now });
        }
        for (peer, wake_writer) in state.peers.iter().zip(&self.wake_writers) {
            if peer.sent < state.submitted || peer.acknowledged_to_peer < peer.received {
                wake_writer.notify_one();
            }
        }
    }

    async fn write(&self, peer: usize, mut stream: SendStream) -> Result<Infallible, ConnectionError> {
        loop {
            self.wake_writers[peer].notified().await;
            stream.write_all_chunks(&mut self.next_write(peer)).await?;
        }
    }

    /// Returns the header and the commands that the peer is to be sent next, and counts them as sent.
    fn next_write(&self, peer: usize) -> [Bytes; 2] {
        let state = &mut *self.state.borrow_mut();
        let counts = &mut state.peers[peer];
        let unsent = state.submitted - counts.sent;
        counts.sent = state.submitted;
        counts.acknowledged_to_peer = counts.received;
        let mut header = Vec::with_capacity(HEADER_BYTES);
        header.put_u32_le(unsent as u32);
        header.put_u64_le(counts.acknowledged_to_peer);
        [header.into(), self.zeros.slice(..unsent as usize * self.command_bytes)]
    }

    async fn read(&self, peer: usize, mut stream: RecvStream) -> Result<Infallible, ConnectionError> {
        let mut chunks = [const { Bytes::new() }; 32];
        let mut parser = StreamParser::new(self.command_bytes);
        loop {
            let count = stream.read_chunks(&mut chunks).await?.ok_or("the stream ended")?;
            for chunk in &mut chunks[..count] {
                parser.parse(mem::take(chunk), &mut self.state.borrow_mut().peers[peer]);
            }
            self.advance();
        }
    }
}

/// Reads the headers in one peer's stream and skips the commands, wherever the chunks happen to be cut.
struct StreamParser {
    command_bytes: usize,
    /// The part of the next header that has arrived.
    header: Vec<u8>,
    /// The number of commands that the last header announced.
    arriving: u64,
    /// How many bytes of those commands are still to come.
    remaining_bytes: usize,
}

impl StreamParser {
    fn new(command_bytes: usize) -> Self {
        Self { command_bytes, header: Vec::with_capacity(HEADER_BYTES), arriving: 0, remaining_bytes: 0 }
    }

    fn parse(&mut self, mut chunk: Bytes, counts: &mut PeerCounts) {
        while chunk.has_remaining() {
            if self.remaining_bytes > 0 {
                let skipped_bytes = chunk.len().min(self.remaining_bytes);
                chunk.advance(skipped_bytes);
                self.remaining_bytes -= skipped_bytes;
                if self.remaining_bytes == 0 {
                    counts.received += self.arriving;
                }
                continue;
            }
            let missing_bytes = HEADER_BYTES - self.header.len();
            self.header.put((&mut chunk).take(missing_bytes));
            if self.header.len() == HEADER_BYTES {
                let mut fields = &self.header[..];
                self.arriving = fields.get_u32_le().into();
                counts.acknowledged_by_peer = fields.get_u64_le();
                self.remaining_bytes = self.arriving as usize * self.command_bytes;
                self.header.clear();
            }
        }
    }
}
