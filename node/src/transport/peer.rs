//! Carries the session with one peer over whichever connection there is at the moment.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::mem;

use bytes::{Bytes, BytesMut};
use quinn::{Connection, RecvStream, SendStream};
use tickline_proto::NodeId;
use tokio::sync::{Notify, mpsc};
use tokio::task::JoinSet;

use super::endpoint::{ConnectionError, PeerConnection};
use crate::control::ConnectionFigures;
use crate::member::Input;
use crate::session::{Session, Sessions};
use crate::wire::{Frame, HEADER_BYTES, MAX_PAYLOAD_BYTES};

/// Small frames are gathered into writes of about this size.
const WRITE_BYTES: usize = 64 << 10;
/// A payload of at least this size is handed to QUIC without being copied.
const MIN_ZERO_COPY_BYTES: usize = 4 << 10;

/// The transport's state for one peer.
pub(super) struct Peer {
    pub(super) id: NodeId,
    /// Whether all frames share one stream. If not, each has a stream of its own, and may overtake others.
    ordered: bool,
    sessions: Sessions,
    inputs: mpsc::Sender<Input>,
    /// Wakes the writer when the session has frames to send.
    has_frames: Notify,
    connection: RefCell<Option<Connection>>,
    /// The figures of the connections that have ended.
    past_figures: Cell<ConnectionFigures>,
}

impl Peer {
    pub(super) fn new(id: NodeId, ordered: bool, sessions: Sessions, inputs: mpsc::Sender<Input>) -> Self {
        Self {
            id,
            ordered,
            sessions,
            inputs,
            has_frames: Notify::new(),
            connection: RefCell::new(None),
            past_figures: Cell::new(ConnectionFigures { peer: id.0, ..ConnectionFigures::default() }),
        }
    }

    fn session(&self) -> &RefCell<Session> {
        &self.sessions[self.id.index()]
    }

    pub(super) fn is_connected(&self) -> bool {
        self.connection.borrow().is_some()
    }

    pub(super) fn wake_writer(&self) {
        if self.session().borrow().has_frames() {
            self.has_frames.notify_one();
        }
    }

    /// Sends a datagram. With no connection it is lost, as any datagram may be.
    pub(super) fn send_datagram(&self, payload: Bytes) {
        if let Some(connection) = &*self.connection.borrow() {
            let _ = connection.send_datagram(payload);
        }
    }

    /// Starts to use a new connection, on which every unacknowledged message is sent again.
    pub(super) fn attach(&self, connection: &PeerConnection) {
        self.connection.replace(Some(connection.quic.clone()));
        self.session().borrow_mut().rewind();
    }

    /// Closes the current connection, and keeps its figures.
    pub(super) fn detach(&self) {
        self.past_figures.set(self.figures());
        if let Some(connection) = self.connection.take() {
            connection.close(0u32.into(), b"");
        }
    }

    pub(super) fn figures(&self) -> ConnectionFigures {
        let past = self.past_figures.get();
        let Some(connection) = &*self.connection.borrow() else { return past };
        let path = connection.stats().path;
        ConnectionFigures {
            peer: past.peer,
            connections: past.connections + 1,
            rtt_ns: path.rtt.as_nanos() as u64,
            min_rtt_ns: path.min_rtt.as_nanos() as u64,
            congestion_window: path.cwnd,
            congestion_events: past.congestion_events + path.congestion_events,
            sent_packets: past.sent_packets + path.sent_packets,
            lost_packets: past.lost_packets + path.lost_packets,
            mtu: path.current_mtu,
        }
    }

    /// Moves frames and datagrams until the connection breaks, and returns the reason.
    pub(super) async fn exchange(&self, connection: PeerConnection) -> ConnectionError {
        let PeerConnection { quic, send, receive } = connection;
        let Err(error) = tokio::select! {
            biased;
            result = self.write(&quic, send) => result,
            result = self.read_stream(receive) => result,
            result = self.read_datagrams(&quic) => result,
            result = self.read_message_streams(&quic), if !self.ordered => result,
        };
        quic.close_reason().map_or(error, ConnectionError::from)
    }

    async fn write(
        &self,
        connection: &Connection,
        mut stream: SendStream,
    ) -> Result<Infallible, ConnectionError> {
        let mut buffer = BytesMut::new();
        loop {
            let large_payload = self.gather_frames(&mut buffer);
            if buffer.is_empty() {
                self.has_frames.notified().await;
            } else if self.ordered {
                stream.write_all_chunks(&mut [buffer.split().freeze(), large_payload]).await?;
            } else {
                let mut message_stream = connection.open_uni().await?;
                message_stream.write_all_chunks(&mut [buffer.split().freeze(), large_payload]).await?;
            }
        }
    }

    /// Encodes the frames of one write into `buffer`. A large payload ends the write, and is returned instead of being
    /// copied. The result is empty if there was none.
    fn gather_frames(&self, buffer: &mut BytesMut) -> Bytes {
        // An unordered write is a stream of its own, and so takes a single frame.
        let target_bytes = if self.ordered { WRITE_BYTES } else { 1 };
        while buffer.len() < target_bytes
            && let Some(frame) = self.session().borrow_mut().poll_frame()
        {
            if frame.payload.len() >= MIN_ZERO_COPY_BYTES {
                frame.encode_header(buffer);
                return frame.payload;
            }
            frame.encode(buffer);
        }
        Bytes::new()
    }

    async fn read_stream(&self, mut stream: RecvStream) -> Result<Infallible, ConnectionError> {
        let mut buffer = BytesMut::new();
        let mut chunks = [const { Bytes::new() }; 32];
        loop {
            let count = stream.read_chunks(&mut chunks).await?.ok_or("the stream ended")?;
            for chunk in &mut chunks[..count] {
                buffer.extend_from_slice(&mem::take(chunk));
            }
            while let Some(frame) = Frame::decode(&mut buffer)? {
                self.inputs.send(Input::Frame(self.id, frame)).await?;
            }
        }
    }

    async fn read_datagrams(&self, connection: &Connection) -> Result<Infallible, ConnectionError> {
        loop {
            let payload = connection.read_datagram().await?;
            self.inputs.send(Input::Datagram(self.id, payload)).await?;
        }
    }

    /// Delivers each message as soon as its own stream is complete, whatever became of earlier ones.
    async fn read_message_streams(&self, connection: &Connection) -> Result<Infallible, ConnectionError> {
        let mut reads = JoinSet::new();
        loop {
            tokio::select! {
                stream = connection.accept_uni() => {
                    let mut stream = stream?;
                    reads.spawn(async move { stream.read_to_end(HEADER_BYTES + MAX_PAYLOAD_BYTES).await });
                }
                Some(read) = reads.join_next() => {
                    let mut bytes = BytesMut::from(&read??[..]);
                    let frame = Frame::decode(&mut bytes)?.ok_or("a message was cut short")?;
                    self.inputs.send(Input::Frame(self.id, frame)).await?;
                }
            }
        }
    }
}
