//! The floor of a benchmark: the same bytes over the same QUIC streams, with no ordering, state or sessions.
//!
//! A node keeps a window of commands outstanding, and one is done when every peer has acknowledged it. A
//! stream carries a little-endian `u32` count of commands, a `u64` acknowledgment, and those commands.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::rc::Rc;

use bytes::{Buf, BufMut, Bytes};
use tickline_history::{Closing, Digester, NodeId, NodeLog, TrueTime};
use tickline_timing::monotonic_ns;
use tokio::sync::Notify;
use tokio::task::JoinSet;

use crate::control::{Command, PROTOCOL, Report, Setup, Status};
use crate::error::Error;
use crate::stdio::{CommandQueue, report};

use crate::transport::{DialReason, Endpoint, PeerConnection};

const HEADER_BYTES: usize = 12;

type ConnectionError = Box<dyn std::error::Error>;

#[derive(Clone, Copy, Default)]
struct PeerCounts {
    sent: u64,
    acknowledged: u64,
    received: u64,
    acknowledged_to_peer: u64,
}

#[derive(Default)]
struct FloorState {
    peers: Vec<PeerCounts>,
    submitted: u64,
    completed: u64,
    /// The value of `submitted` after each batch, and when that began.
    batches: VecDeque<(u64, TrueTime)>,
    digester: Digester,
}

struct Floor {
    state: RefCell<FloorState>,
    wake_writers: Vec<Notify>,
    window: u64,
    command_bytes: usize,
    /// Enough for a whole window.
    zeros: Bytes,
    epoch_ns: u64,
    end: TrueTime,
}

pub(crate) async fn run(setup: &Setup, command_bytes: u32, mut commands: CommandQueue) -> Result<(), Error> {
    let member = &setup.member;
    let endpoint = Endpoint::bind(setup.bind, &setup.credentials, setup.transport, true)?;
    report(&Report::Listening { protocol: PROTOCOL, address: endpoint.address()? });
    let Command::Connect(addresses) = commands.next().await? else { return Ok(()) };
    let lines = tokio::select! {
        lines = connect(&endpoint, member.me, &addresses) => lines,
        _ = commands.next() => return Ok(()),
    };
    report(&Report::Connected);
    let Command::Start { epoch_ns } = commands.next().await? else { return Ok(()) };

    let window = u64::from(member.load.clients);
    let command_bytes = command_bytes as usize;
    let floor = Rc::new(Floor {
        state: RefCell::new(FloorState {
            peers: vec![PeerCounts::default(); lines.len()],
            ..FloorState::default()
        }),
        wake_writers: lines.iter().map(|_| Notify::new()).collect(),
        window,
        command_bytes,
        zeros: vec![0; window as usize * command_bytes].into(),
        epoch_ns,
        end: TrueTime(member.duration.as_nanos() as u64),
    });
    floor.advance();
    // A line that breaks leaves the node busy, and the run then does not drain.
    let mut pumps = JoinSet::new();
    for (peer, PeerConnection { connection, send, receive }) in lines.into_iter().enumerate() {
        let floor = floor.clone();
        pumps.spawn_local(async move {
            let _ = tokio::join!(floor.write(peer, send), floor.read(peer, receive));
            drop(connection);
        });
    }
    while let Command::Status { round } = commands.next().await? {
        let FloorState { submitted, completed, .. } = *floor.state.borrow();
        report(&Report::Status {
            round,
            status: Status { busy: completed < submitted, completed, ..Status::default() },
        });
    }
    let mut log = NodeLog::new(NodeId(member.me.0), member.nodes);
    log.digest = Some(floor.state.borrow().digester.finish());
    log.closing = Some(Closing { at: floor.now(), ..Closing::default() });
    log.write(&setup.storage.history).map_err(|error| Error::History(error.into()))
}

async fn connect(
    endpoint: &Endpoint,
    me: tickline_proto::NodeId,
    addresses: &[SocketAddr],
) -> Vec<PeerConnection> {
    let dialing = async {
        let mut lines = Vec::new();
        for (peer, address) in (0..).map(tickline_proto::NodeId).zip(addresses).filter(|(peer, _)| *peer > me)
        {
            lines.push(endpoint.dial(peer, *address, DialReason::Start).await);
        }
        lines
    };
    let answering = async {
        let (mut lines, mut calls) = (Vec::new(), JoinSet::new());
        while lines.len() < me.index() {
            tokio::select! {
                Some(incoming) = endpoint.incoming() => drop(calls.spawn(Endpoint::answer(incoming, me))),
                Some(call) = calls.join_next() => lines.extend(call.ok().and_then(Result::ok).map(|(_, line)| line)),
            }
        }
        lines
    };
    let (mut lines, answered) = tokio::join!(dialing, answering);
    lines.extend(answered);
    lines
}

impl Floor {
    fn now(&self) -> TrueTime {
        TrueTime(monotonic_ns().saturating_sub(self.epoch_ns))
    }

    /// Completes what all peers have acknowledged, and fills the window again.
    fn advance(&self) {
        let (state, now) = (&mut *self.state.borrow_mut(), self.now());
        let done = state.peers.iter().map(|peer| peer.acknowledged).min().unwrap_or(0);
        while let Some((through, began)) = state.batches.pop_front_if(|(through, _)| *through <= done) {
            state.digester.operations(through - state.completed, began, now);
            state.completed = through;
        }
        if now < self.end && state.submitted < state.completed + self.window {
            state.submitted = state.completed + self.window;
            state.batches.push_back((state.submitted, now));
        }
        let owed =
            |peer: &PeerCounts| peer.sent < state.submitted || peer.acknowledged_to_peer < peer.received;
        state
            .peers
            .iter()
            .zip(&self.wake_writers)
            .filter(|(peer, _)| owed(peer))
            .for_each(|(_, news)| news.notify_one());
    }

    async fn write(&self, peer: usize, mut stream: quinn::SendStream) -> Result<Infallible, ConnectionError> {
        loop {
            self.wake_writers[peer].notified().await;
            let (count, ack) = {
                let state = &mut *self.state.borrow_mut();
                let counts = &mut state.peers[peer];
                counts.acknowledged_to_peer = counts.received;
                (
                    state.submitted - std::mem::replace(&mut counts.sent, state.submitted),
                    counts.acknowledged_to_peer,
                )
            };
            let mut header = Vec::with_capacity(HEADER_BYTES);
            header.put_u32_le(count as u32);
            header.put_u64_le(ack);
            stream
                .write_all_chunks(&mut [
                    header.into(),
                    self.zeros.slice(..count as usize * self.command_bytes),
                ])
                .await?;
        }
    }

    async fn read(&self, peer: usize, mut stream: quinn::RecvStream) -> Result<Infallible, ConnectionError> {
        let mut chunks = [const { Bytes::new() }; 32];
        let mut header = Vec::with_capacity(HEADER_BYTES);
        // The commands that are arriving, and how many of their bytes are still to come.
        let (mut arriving, mut to_skip) = (0, 0);
        loop {
            let count = stream.read_chunks(&mut chunks).await?.ok_or("the stream ended")?;
            for mut chunk in chunks[..count].iter_mut().map(std::mem::take) {
                let counts = &mut self.state.borrow_mut().peers[peer];
                while chunk.has_remaining() {
                    if to_skip > 0 {
                        let skipped = chunk.len().min(to_skip);
                        chunk.advance(skipped);
                        to_skip -= skipped;
                        counts.received += if to_skip == 0 { arriving } else { 0 };
                        continue;
                    }
                    header.put((&mut chunk).take(HEADER_BYTES - header.len()));
                    if header.len() == HEADER_BYTES {
                        let mut fields = &header[..];
                        arriving = fields.get_u32_le().into();
                        counts.acknowledged = fields.get_u64_le();
                        to_skip = arriving as usize * self.command_bytes;
                        header.clear();
                    }
                }
            }
            self.advance();
        }
    }
}
