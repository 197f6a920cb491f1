//! The messages between the orchestrator and a keeper.
//!
//! The orchestrator sends a [`KeeperRequest`], and the keeper sends a [`KeeperEvent`]. Each is one frame: a
//! little-endian `u32` length, and then that many bytes of postcard. Postcard identifies variants and fields
//! by their order.
//!
//! Payloads are `Bytes`, which postcard copies whole. It would serialize a `Vec<u8>` one byte at a time.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tickline_engine::SHARED_FOLDER;
use tickline_netem::Audit;

use crate::group::Exit;

/// Each end assumes that the other is dead if it receives nothing for this long.
pub(crate) const IDLE_TIMEOUT: Duration = Duration::from_secs(5);
/// The folder in a container that holds the keeper's files.
pub(crate) const KEEPER_FOLDER: &str = "/.tickline/run";
/// The folder in a container for the files that outlive a restart of the node.
pub(crate) const SCRATCH_FOLDER: &str = "/.tickline/run/scratch";
/// The port at which a keeper listens, on a Swarm run's own overlay network.
pub(crate) const KEEPER_PORT: u16 = 7001;
const LENGTH_BYTES: usize = size_of::<u32>();
const MAX_FRAME_BYTES: u32 = 256 << 20;

/// The random bytes with which a node identifies itself at the shim's socket.
pub(crate) type NodeSecret = [u8; 32];

/// The socket at which the nodes of one engine reach its shim, to hand over their network devices or to
/// exchange messages.
pub(crate) fn shim_socket() -> PathBuf {
    Path::new(SHARED_FOLDER).join("shim")
}

/// A file that a keeper copies to the orchestrator.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum KeeperFile {
    /// The node's history, which is copied as it grows.
    History,
    /// The node's standard error, which is copied as it grows.
    Log,
    /// The shim's packet capture, which is copied at the end.
    Capture,
}

impl KeeperFile {
    pub(super) const ALL: [Self; 3] = [Self::History, Self::Log, Self::Capture];

    /// The file's path in the container.
    pub(crate) fn path(self) -> PathBuf {
        let name = match self {
            Self::History => "history",
            Self::Log => "log",
            Self::Capture => "capture",
        };
        Path::new(KEEPER_FOLDER).join(name)
    }
}

/// A message from the orchestrator to a keeper. All but `Heartbeat` and `Input` get a [`KeeperEvent::Reply`].
#[derive(Serialize, Deserialize)]
pub(crate) enum KeeperRequest {
    /// Asks for a [`KeeperEvent::Heartbeat`], and for the next chunks of the history and the log.
    Heartbeat {
        /// The orchestrator's monotonic clock as it made the request.
        requested_ns: u64,
    },
    /// Carries bytes for the node's standard input. They are discarded unless that incarnation is the current
    /// one.
    Input { incarnation: u32, bytes: Bytes },
    /// Does nothing. Its reply shows that every earlier request has been handled.
    Ping,
    /// Has the keeper find its own IP address, and start an echo server there.
    Greet {
        /// The container's own name or address on the run's network.
        host: String,
    },
    /// Measures the round trip to another keeper's echo server.
    MeasureRoundTrip(SocketAddr),
    /// Starts a new incarnation of the node.
    Launch { incarnation: u32, command: Vec<String> },
    /// Pauses or resumes the node.
    SetPaused(bool),
    /// Kills whatever is left of the node, and sends the rest of its log.
    Reap,
    /// Gives a node's container a network device, and sends that device to the shim's socket.
    OfferDevice { node: u16, nodes: u16 },
    /// Has the shim take the device that this node has just offered.
    TakeDevice { node: u16 },
    /// Starts the kind of shim that the plan needs.
    StartShim(ShimSetup),
    /// Gives the shim all the link faults so far. They are JSON, because postcard cannot read a config's
    /// keywords.
    SetLinkFaults { json: String },
    /// Gives the UDP shim the address to which it must send a node's packets.
    Locate { node: u16, address: SocketAddr },
    /// Starts true time at this reading of the keeper's monotonic clock.
    Begin { epoch_ns: u64 },
    /// Informs the message shim that this node is about to be resumed.
    Resuming { node: u16 },
    /// Stops the shim, and asks for its audit.
    StopShim,
    /// Kills the node, and sends the rest of every file.
    Collect,
}

/// What a keeper needs in order to start a shim.
#[derive(Serialize, Deserialize)]
pub(crate) struct ShimSetup {
    /// The name and the text of each file that the plan is made from.
    pub(crate) plan_files: Vec<(PathBuf, String)>,
    /// For each node, whether it runs on the shim's machine.
    pub(crate) is_local: Vec<bool>,
    /// Each node's secret for the shim's socket.
    pub(crate) secrets: Vec<NodeSecret>,
}

/// The result of a request that a keeper has carried out.
#[derive(Serialize, Deserialize)]
pub(crate) enum KeeperReply {
    /// The request has no value to return.
    Done,
    /// Answers `Greet` with the address of the keeper's echo server.
    EchoAddress(SocketAddr),
    /// Answers `MeasureRoundTrip` with the median round trip.
    RoundTripNs(u64),
    /// Answers `Reap` with how the node ended.
    Exit(Exit),
    /// Answers `StartShim` with the address that stands in for each node. Only the UDP shim has such
    /// addresses.
    StandIns(Vec<SocketAddr>),
    /// Answers `StopShim` with the shim's audit.
    Audit(Box<Audit>),
}

/// A message from a keeper to the orchestrator.
#[derive(Serialize, Deserialize)]
pub(crate) enum KeeperEvent {
    /// Carries the result of a request, or a description of its error.
    Reply(Result<KeeperReply, String>),
    /// Answers [`KeeperRequest::Heartbeat`] with the keeper's clock and status.
    Heartbeat {
        /// The time that came with the request.
        requested_ns: u64,
        /// The keeper's monotonic clock as it handled the request.
        keeper_ns: u64,
        /// The node's incarnation, if its process has exited and has not been reaped.
        exited_incarnation: Option<u32>,
        shim_has_failed: bool,
    },
    /// Carries bytes from the node's standard output. An empty chunk means that the output has closed.
    Output { incarnation: u32, bytes: Bytes },
    /// Carries part of a file. An offset of zero starts the file afresh.
    FileChunk { file: KeeperFile, offset: u64, bytes: Bytes },
}

/// Writes one frame, and flushes it.
pub(crate) fn write(out: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut frame = postcard::to_extend(message, vec![0; LENGTH_BYTES]).map_err(io::Error::other)?;
    let length = (frame.len() - LENGTH_BYTES) as u32;
    frame[..LENGTH_BYTES].copy_from_slice(&length.to_le_bytes());
    out.write_all(&frame)?;
    out.flush()
}

/// Reads one frame.
pub(crate) fn read<T: DeserializeOwned>(input: &mut impl Read) -> io::Result<T> {
    let mut length = [0; LENGTH_BYTES];
    input.read_exact(&mut length).map_err(explain_end_of_input)?;
    let length = u32::from_le_bytes(length);
    if length > MAX_FRAME_BYTES {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut frame = vec![0; length as usize];
    input.read_exact(&mut frame).map_err(explain_end_of_input)?;
    postcard::from_bytes(&frame).map_err(io::Error::other)
}

fn explain_end_of_input(error: io::Error) -> io::Error {
    if error.kind() == io::ErrorKind::UnexpectedEof { io::Error::other("its channel closed") } else { error }
}
