//! Carries one session over whichever connection it has at the moment.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;

use bytes::{Bytes, BytesMut};
use tickline_proto::NodeId;
use tokio::sync::{Notify, mpsc};

use super::endpoint::PeerConnection;
use crate::control::ConnectionFigures;
use crate::member::Input;
use crate::session::{Session, Sessions};
use crate::wire::{Frame, HEADER_BYTES, MAX_PAYLOAD_BYTES};

/// Small frames are gathered into writes of about this size.
const WRITE_BYTES: usize = 64 << 10;

/// A payload of this size goes to QUIC as it is.
const MIN_ZERO_COPY_BYTES: usize = 4 << 10;

type ConnectionError = Box<dyn std::error::Error>;

pub(super) struct Peer {
    id: NodeId,
    ordered: bool,
    sessions: Sessions,
    inbox: mpsc::Sender<Input>,
    has_frames: Notify,
    connection: RefCell<Option<quinn::Connection>>,
    /// Of the connections that have ended.
    figures: Cell<ConnectionFigures>,
}

impl Peer {
    pub(super) fn new(id: NodeId, ordered: bool, sessions: Sessions, inbox: mpsc::Sender<Input>) -> Self {
        let figures = Cell::new(ConnectionFigures { peer: id.0, ..ConnectionFigures::default() });
        Self {
            id,
            ordered,
            sessions,
            inbox,
            has_frames: Notify::new(),
            connection: RefCell::new(None),
            figures,
        }
    }

    fn session(&self) -> &RefCell<Session> {
        &self.sessions[self.id.index()]
    }

    pub(super) fn is_connected(&self) -> bool {
        self.connection.borrow().is_some()
    }

    pub(super) fn wake(&self) {
        if self.session().borrow().has_frames() {
            self.has_frames.notify_one();
        }
    }

    /// With no connection the datagram is lost, as any datagram may be.
    pub(super) fn send_datagram(&self, payload: Bytes) {
        if let Some(connection) = &*self.connection.borrow() {
            let _ = connection.send_datagram(payload);
        }
    }

    pub(super) fn attach(&self, line: &PeerConnection) {
        self.connection.replace(Some(line.connection.clone()));
        self.session().borrow_mut().rewind();
    }

    pub(super) fn detach(&self) {
        self.figures.set(self.figures());
        if let Some(connection) = self.connection.take() {
            connection.close(0u32.into(), b"");
        }
    }

    pub(super) fn figures(&self) -> ConnectionFigures {
        let ended = self.figures.get();
        let Some(path) = self.connection.borrow().as_ref().map(|connection| connection.stats().path) else {
            return ended;
        };
        ConnectionFigures {
            peer: ended.peer,
            connections: ended.connections + 1,
            rtt_ns: path.rtt.as_nanos() as u64,
            min_rtt_ns: path.min_rtt.as_nanos() as u64,
            congestion_window: path.cwnd,
            congestion_events: ended.congestion_events + path.congestion_events,
            sent_packets: ended.sent_packets + path.sent_packets,
            lost_packets: ended.lost_packets + path.lost_packets,
            mtu: path.current_mtu,
        }
    }

    /// Moves frames and datagrams until the line breaks, and says why it did.
    pub(super) async fn exchange(&self, line: PeerConnection) -> ConnectionError {
        let PeerConnection { connection, send, receive } = line;
        let Err(why) = tokio::select! {
            biased;
            broken = self.write(&connection, send) => broken,
            broken = self.read_stream(receive) => broken,
            broken = self.read_datagrams(&connection) => broken,
            broken = self.read_message_streams(&connection), if !self.ordered => broken,
        };
        connection.close_reason().map_or(why, ConnectionError::from)
    }

    async fn write(
        &self,
        connection: &quinn::Connection,
        mut stream: quinn::SendStream,
    ) -> Result<Infallible, ConnectionError> {
        let mut buffer = BytesMut::new();
        loop {
            let mut large = Bytes::new();
            while large.is_empty()
                && buffer.len() < if self.ordered { WRITE_BYTES } else { 1 }
                && let Some(frame) = self.session().borrow_mut().poll_frame()
            {
                if frame.payload.len() < MIN_ZERO_COPY_BYTES {
                    frame.encode(&mut buffer);
                } else {
                    frame.encode_header(&mut buffer);
                    large = frame.payload;
                }
            }
            if buffer.is_empty() {
                self.has_frames.notified().await;
            } else if self.ordered {
                stream.write_all_chunks(&mut [buffer.split().freeze(), large]).await?;
            } else {
                connection.open_uni().await?.write_all_chunks(&mut [buffer.split().freeze(), large]).await?;
            }
        }
    }

    async fn read_stream(&self, mut stream: quinn::RecvStream) -> Result<Infallible, ConnectionError> {
        let mut buffer = BytesMut::new();
        let mut chunks = [const { Bytes::new() }; 32];
        loop {
            let count = stream.read_chunks(&mut chunks).await?.ok_or("the stream ended")?;
            chunks[..count].iter_mut().for_each(|chunk| buffer.extend_from_slice(&std::mem::take(chunk)));
            while let Some(frame) = Frame::decode(&mut buffer)? {
                self.inbox.send(Input::Frame(self.id, frame)).await?;
            }
        }
    }

    async fn read_datagrams(&self, connection: &quinn::Connection) -> Result<Infallible, ConnectionError> {
        loop {
            let payload = connection.read_datagram().await?;
            self.inbox.send(Input::Datagram(self.id, payload)).await?;
        }
    }

    /// Each message is delivered as soon as its own stream is whole, whatever became of earlier ones.
    async fn read_message_streams(
        &self,
        connection: &quinn::Connection,
    ) -> Result<Infallible, ConnectionError> {
        let mut reading = tokio::task::JoinSet::new();
        loop {
            tokio::select! {
                stream = connection.accept_uni() => {
                    let mut stream = stream?;
                    reading.spawn(async move { stream.read_to_end(HEADER_BYTES + MAX_PAYLOAD_BYTES).await });
                }
                Some(read) = reading.join_next() => {
                    let frame = Frame::decode(&mut BytesMut::from(&read??[..]))?.ok_or("a message was cut short")?;
                    self.inbox.send(Input::Frame(self.id, frame)).await?;
                }
            }
        }
    }
}
