//! Where nodes run. Nothing outside a backend assumes a shared file system or a shared clock.

mod containers;
pub(crate) mod control;
pub(crate) mod group;
pub(crate) mod handover;
mod host;
mod local;
pub(crate) mod messages;
mod netns;
mod program;
pub(crate) mod shim;

use std::io::{self, Read, Write};
use std::net::SocketAddr;
use std::path::PathBuf;

pub(crate) use host::Host;
pub(crate) use program::Programs;
use serde::{Deserialize, Serialize};
use tickline_node::control::MessageSocket;

use crate::store::Record;

/// A node's standard input and output. Its standard error goes to its log.
pub(crate) struct Channel {
    pub(crate) commands: Box<dyn Write + Send>,
    pub(crate) reports: Box<dyn Read + Send>,
}

/// As the node sees them.
pub(crate) struct Place {
    pub(crate) bind: SocketAddr,
    pub(crate) history: PathBuf,
    /// A folder that outlives a restart, and not the run. The node makes it if it needs it.
    pub(crate) scratch: PathBuf,
    /// Present if the backend [carries messages](Backend::carries_messages).
    pub(crate) message_socket: Option<MessageSocket>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Exit {
    pub(crate) clean: bool,
    /// Such as "exit status: 1".
    pub(crate) how: String,
}

/// Call `prepare`, `launch` for each node, `wire`, `begin`, and at last `finish`. Dropping a backend ends its nodes.
pub(crate) trait Backend {
    /// Makes whatever the nodes will run in.
    fn prepare(&mut self) -> io::Result<()>;

    /// Whether it runs the shim for Maelstrom nodes itself, nearer to them. If not, their messages come on the
    /// control channels.
    fn carries_messages(&self) -> bool;

    /// Starts a node, or starts it again after `reap`.
    fn launch(&mut self, node: u16) -> io::Result<(Channel, Place)>;

    /// Puts the shim between nodes that listen here. Says, for each node, where it reaches each.
    fn wire(&mut self, listening: &[SocketAddr]) -> io::Result<Vec<Vec<SocketAddr>>>;

    /// A restarted node listens here, and must be reached where it was before.
    fn rewire(&mut self, node: u16, listening: SocketAddr) -> io::Result<()>;

    /// Starts the network's timeline from this reading of `CLOCK_MONOTONIC`. Says what each node's own read then.
    fn begin(&mut self, epoch_ns: u64) -> io::Result<Vec<u64>>;

    fn set_paused(&mut self, node: u16, paused: bool) -> io::Result<()>;

    fn has_exited(&mut self, node: u16) -> bool;

    /// Kills whatever is left of a node, and says how it ended.
    fn reap(&mut self, node: u16) -> io::Result<Exit>;

    /// Fails once the shim has stopped or a machine is lost.
    fn check(&self) -> io::Result<()>;

    /// Stops the shim, leaves the histories and logs in the run directory, and removes all else.
    fn finish(&mut self, record: &mut Record) -> io::Result<()>;
}
