//! Delay, jitter and rate on the bytes of TCP connections, for a host that allows no namespaces.
//!
//! There are no packets here to lose, copy or reorder, so those conditions are refused.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tickline_netem::{Conditions, Fate, Link, Packet, Phase};
use tickline_timing::monotonic_ns;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::{Semaphore, mpsc};

use crate::connections::{Connections, CopyError, accept, both_ways, listen, lock, runtime};
use crate::emulator::{Emulator, Statistics};
use crate::error::{Error, cannot};
use crate::timeline::Timeline;

/// What one packet of TCP carries on Ethernet. A slow link releases the stream in pieces of this size.
const MIN_CHUNK_BYTES: usize = 1448;
const MAX_CHUNK_BYTES: usize = 32 << 10;
/// One direction of a connection has at most this much on its way, as it would with TCP's window.
const WINDOW_BYTES: usize = 4 << 20;
/// A tiny chunk takes this much of the window, which bounds the memory for their number too.
const MIN_CHARGED_BYTES: usize = 128;
/// A connection may run this far ahead of the rate, which keeps the link busy and leaves room for the others.
const READ_AHEAD_NS: u64 = 20_000_000;
const CUT_POLL_INTERVAL: Duration = Duration::from_millis(5);

/// Relays the connections of any number of clients to one server.
pub struct StreamRelay {
    runtime: Runtime,
    shared: Arc<Links>,
    address: SocketAddr,
}

struct Links {
    /// The way to the server, and the way back.
    directions: [Mutex<Direction>; 2],
    epoch_ns: AtomicU64,
    connections: Connections,
}

struct Direction {
    link: Link,
    phases: Vec<Phase>,
}

/// Some bytes on their way. An empty chunk is the end of the stream.
struct Chunk {
    due_ns: u64,
    bytes: Vec<u8>,
}

/// The part of some conditions that can be applied to a stream.
fn for_stream(asked: &Conditions) -> Conditions {
    let mut conditions = Conditions::default();
    conditions.delay = asked.delay;
    conditions.jitter = asked.jitter;
    conditions.distribution = asked.distribution;
    conditions.delay_correlation = asked.delay_correlation;
    conditions.keep_order = asked.keep_order;
    conditions.rate = asked.rate;
    conditions.trace = asked.trace.clone();
    conditions.queue = asked.queue;
    conditions.cut = asked.cut;
    conditions
}

/// The names of the conditions that only packets can have.
fn packet_conditions(asked: &Conditions) -> Vec<&'static str> {
    let kept = for_stream(asked);
    let differences = [
        ("loss", asked.loss.mean() > 0.0),
        ("reorder", asked.reorder != kept.reorder),
        ("duplicate", asked.duplicate != kept.duplicate),
        ("corrupt", asked.corrupt != kept.corrupt),
        ("mtu", asked.mtu != kept.mtu),
        ("overhead", asked.overhead != kept.overhead),
        ("cell_size", asked.cell_size != kept.cell_size),
        ("slot", asked.slot != kept.slot || asked.slot_jitter != kept.slot_jitter),
        ("[[network.node]]", asked.uplink.is_some() || asked.downlink.is_some()),
        ("port", !asked.ports.is_empty()),
    ];
    differences.into_iter().filter(|(_, differs)| *differs).map(|(name, _)| name).collect()
}

impl StreamRelay {
    /// Listens at `address`.
    pub fn start(
        address: SocketAddr,
        server: SocketAddr,
        timeline: &Timeline,
        seed: u64,
    ) -> Result<Self, Error> {
        let listener = listen(address, server)?;
        let address = listener.local_addr().map_err(cannot("listen"))?;
        let runtime = runtime()?;
        let listener =
            runtime.block_on(async { TcpListener::from_std(listener) }).map_err(cannot("listen"))?;
        let direction =
            |index| Mutex::new(Direction { link: Link::new(seed, index, Vec::new()), phases: Vec::new() });
        let shared = Arc::new(Links {
            directions: [0, 1].map(direction),
            epoch_ns: monotonic_ns().into(),
            connections: Connections::default(),
        });
        let relay = Self { runtime, shared, address };
        relay.check(timeline)?;
        relay.set_phases(timeline.phases.iter().cloned().enumerate().collect());
        relay.runtime.spawn(relay.shared.clone().serve(listener, server));
        Ok(relay)
    }

    /// The address that clients connect to.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

impl Links {
    fn now_ns(&self) -> u64 {
        monotonic_ns().saturating_sub(self.epoch_ns.load(Ordering::Relaxed))
    }

    async fn sleep_until(&self, at_ns: u64) {
        let left_ns = at_ns.saturating_sub(self.now_ns());
        if left_ns > 0 {
            tokio::time::sleep(Duration::from_nanos(left_ns)).await;
        }
    }

    fn conditions(&self, direction: usize) -> Conditions {
        let now_ns = self.now_ns();
        let phases = &lock(&self.directions[direction]).phases;
        phases
            .iter()
            .rfind(|phase| phase.from_ns <= now_ns)
            .map(|phase| phase.conditions.clone())
            .unwrap_or_default()
    }

    /// Says when this many bytes arrive if they are sent now, or once the link is no longer cut.
    async fn admit(&self, direction: usize, bytes: usize) -> u64 {
        loop {
            let packet = Packet { bytes, ecn_capable: false };
            let (fate, _) = lock(&self.directions[direction]).link.admit(self.now_ns(), packet);
            match fate {
                Fate::Deliver { at_ns, .. } => return at_ns,
                Fate::Drop(_) => tokio::time::sleep(CUT_POLL_INTERVAL).await,
            }
        }
    }

    async fn serve(self: Arc<Self>, listener: TcpListener, server: SocketAddr) {
        loop {
            let (client, address) = accept(&listener).await;
            tokio::spawn(self.clone().carry(client, address.port(), server));
        }
    }

    async fn carry(self: Arc<Self>, client: TcpStream, client_port: u16, address: SocketAddr) {
        // The handshake takes a round trip. The server hears of it only at the end, so that a reset has nothing to undo.
        let server = async {
            self.sleep_until(self.admit(0, 0).await).await;
            self.sleep_until(self.admit(1, 0).await).await;
            TcpStream::connect(address).await
        };
        let relay = async |client: &mut TcpStream, server: &mut TcpStream| {
            let (from_client, to_client) = client.split();
            let (from_server, to_server) = server.split();
            both_ways(self.copy(0, from_client, to_server), self.copy(1, from_server, to_client)).await
        };
        self.connections.supervise(client, server, [client_port, address.port()], relay).await;
    }

    /// Copies one direction, and holds each chunk until it is due.
    async fn copy(
        &self,
        direction: usize,
        mut from: ReadHalf<'_>,
        mut to: WriteHalf<'_>,
    ) -> Result<(), CopyError> {
        let window = Semaphore::new(WINDOW_BYTES);
        let (sender, mut chunks) = mpsc::unbounded_channel();
        let read = async {
            let sender = sender;
            while let Some(chunk) = self.read_chunk(direction, &mut from).await {
                let Ok(room) = window.acquire_many(chunk.bytes.len().max(MIN_CHARGED_BYTES) as u32).await
                else {
                    return;
                };
                let is_last = chunk.bytes.is_empty();
                let sent_ns =
                    chunk.due_ns.saturating_sub(self.conditions(direction).most_delay().as_nanos() as u64);
                if sender.send((chunk, room)).is_err() || is_last {
                    return;
                }
                self.sleep_until(sent_ns.saturating_sub(READ_AHEAD_NS)).await;
            }
        };
        let write = async {
            // The chunks end without an empty one if the sender has reset the connection.
            while let Some((Chunk { due_ns, bytes }, _room)) = chunks.recv().await {
                self.sleep_until(due_ns).await;
                if bytes.is_empty() {
                    return to.shutdown().await.map_err(|_| CopyError::Write);
                }
                to.write_all(&bytes).await.map_err(|_| CopyError::Write)?;
            }
            Err(CopyError::Read)
        };
        let mut write = std::pin::pin!(write);
        tokio::select! {
            () = read => write.await,
            result = &mut write => result,
        }
    }

    /// Gives nothing if the connection has been reset.
    async fn read_chunk(&self, direction: usize, from: &mut ReadHalf<'_>) -> Option<Chunk> {
        // A chunk takes about two milliseconds at the link's rate.
        let conditions = self.conditions(direction);
        let rate = conditions.rate.or(conditions.trace.map(|trace| trace.mean_bits_per_second()));
        let capacity = rate
            .map_or(MAX_CHUNK_BYTES, |bits| (bits / 4000) as usize)
            .clamp(MIN_CHUNK_BYTES, MAX_CHUNK_BYTES);
        let mut bytes = Vec::with_capacity(capacity);
        from.read_buf(&mut bytes).await.ok()?;
        bytes.shrink_to_fit();
        Some(Chunk { due_ns: self.admit(direction, bytes.len()).await, bytes })
    }
}

impl Emulator for StreamRelay {
    fn check(&self, timeline: &Timeline) -> Result<(), Error> {
        let Some(refused) = timeline.conditions().map(packet_conditions).find(|names| !names.is_empty())
        else {
            return Ok(());
        };
        Err(Error::Input(format!(
            "{} cannot be applied to a stream of bytes, which is all that this relay has with --stream or without \
             network namespaces; give it a network of only delay, jitter and rate",
            refused.join(" and ")
        )))
    }

    fn begin(&self, epoch_ns: u64) {
        self.shared.epoch_ns.store(epoch_ns, Ordering::Relaxed);
    }

    fn set_phases(&self, changes: Vec<(usize, Vec<Phase>)>) {
        for ((_, mut phases), direction) in changes.into_iter().zip(&self.shared.directions) {
            for phase in &mut phases {
                phase.conditions = for_stream(&phase.conditions);
                // A stream waits where packets would be dropped.
                phase.conditions.queue = u32::MAX;
            }
            let mut direction = lock(direction);
            direction.link.set_phases(phases.clone());
            direction.phases = phases;
        }
    }

    fn reset(&self, port: Option<u16>) -> Result<usize, Error> {
        Ok(self.shared.connections.reset(port))
    }

    fn has_failed(&self) -> bool {
        false
    }

    fn stop(self: Box<Self>) -> Result<Statistics, Error> {
        // A plain close would tell each end that it has been sent everything.
        self.shared.connections.reset(None);
        Ok(Statistics { connections: Some(self.shared.connections.total()), ..Statistics::default() })
    }
}
