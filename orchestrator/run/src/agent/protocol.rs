//! What the orchestrator and a keeper say to each other: a little-endian `u32` length, and that much postcard.
//!
//! Payloads are `Bytes`, which postcard copies whole. It would take a `Vec<u8>` one byte at a time.

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tickline_netem::Audit;

use crate::group::Exit;

/// Either end takes the other for dead after this long without a word.
pub(crate) const IDLE_TIMEOUT: Duration = Duration::from_secs(5);
pub(crate) const FOLDER: &str = "/.tickline/run";
pub(crate) const SCRATCH: &str = "/.tickline/run/scratch";
/// Where a keeper listens, on a Swarm run's own overlay network.
pub(crate) const KEEPER_PORT: u16 = 7001;
const MAX_BYTES: u32 = 256 << 20;

/// Where the nodes of one engine reach its shim, to hand over their network devices or to exchange messages.
pub(crate) fn shim_socket() -> PathBuf {
    Path::new(tickline_engine::SHARED_FOLDER).join("shim")
}

/// The files that a keeper copies back as they grow.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum KeeperFile {
    History,
    Log,
    Capture,
}

impl KeeperFile {
    pub(super) const ALL: [Self; 3] = [Self::History, Self::Log, Self::Capture];

    pub(crate) fn path(self) -> PathBuf {
        Path::new(FOLDER).join(["history", "log", "capture"][self as usize])
    }
}

/// All but `Time` and `Input` get an answer.
#[derive(Serialize, Deserialize)]
pub(crate) enum KeeperRequest {
    Time {
        asked_ns: u64,
    },
    Input {
        incarnation: u32,
        bytes: Bytes,
    },
    Nothing,
    /// The container's own name or address on the run's network.
    Greet {
        host: String,
    },
    /// Measure the round trip to another keeper.
    Probe(SocketAddr),
    Launch {
        incarnation: u32,
        command: Vec<String>,
    },
    SetPaused(bool),
    Reap,
    /// Give the container a network device, and leave that at the shim's socket.
    OfferDevice {
        node: u16,
        nodes: u16,
    },
    /// For the shim: take the device that this node has just offered.
    TakeDevice {
        node: u16,
    },
    /// The files of the plan, which nodes are on this machine, and each one's secret for the shim's socket.
    StartShim {
        files: Vec<(PathBuf, String)>,
        is_local: Vec<bool>,
        secrets: Vec<[u8; 32]>,
    },
    /// For the shim: all the faults on links so far. They are JSON, because postcard cannot read a config's keywords.
    SetLinkFaults {
        json: String,
    },
    Locate {
        node: u16,
        address: SocketAddr,
    },
    Begin {
        epoch_ns: u64,
    },
    /// For the shim: this node is about to be resumed.
    Resuming {
        node: u16,
    },
    StopShim,
    /// End the node, and send the rest of every file.
    Collect,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum KeeperReply {
    Done,
    Address(SocketAddr),
    RoundTrip(u64),
    Exit(Exit),
    StandIns(Vec<SocketAddr>),
    Audit(Box<Audit>),
}

#[derive(Serialize, Deserialize)]
pub(crate) enum KeeperEvent {
    Reply(Result<KeeperReply, String>),
    /// With the incarnation of the node, if that has exited.
    Time {
        asked_ns: u64,
        own_ns: u64,
        exited: Option<u32>,
        shim_has_failed: bool,
    },
    /// No bytes mean that the output has closed.
    Output {
        incarnation: u32,
        bytes: Bytes,
    },
    /// An offset of zero starts the file afresh.
    File {
        kept: KeeperFile,
        offset: u64,
        bytes: Bytes,
    },
}

pub(crate) fn write(out: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut frame = postcard::to_extend(message, vec![0; 4]).map_err(io::Error::other)?;
    let length = frame.len() as u32 - 4;
    frame[..4].copy_from_slice(&length.to_le_bytes());
    out.write_all(&frame)?;
    out.flush()
}

pub(crate) fn read<T: DeserializeOwned>(input: &mut impl Read) -> io::Result<T> {
    let closed = |error: io::Error| {
        if error.kind() == io::ErrorKind::UnexpectedEof {
            io::Error::other("its channel closed")
        } else {
            error
        }
    };
    let mut length = [0; 4];
    input.read_exact(&mut length).map_err(closed)?;
    let length = Some(u32::from_le_bytes(length))
        .filter(|length| *length <= MAX_BYTES)
        .ok_or(io::ErrorKind::InvalidData)?;
    let mut frame = vec![0; length as usize];
    input.read_exact(&mut frame).map_err(closed)?;
    postcard::from_bytes(&frame).map_err(io::Error::other)
}
