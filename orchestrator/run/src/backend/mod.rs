//! The backends, which decide where nodes run.
//!
//! Nothing outside a backend assumes a shared file system or a shared clock.

mod containers;
mod host;
mod local;
mod netns;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use tickline_node::control::MessageSocket;
use tickline_plan::Fault;
use tickline_store::Record;

use crate::channel::Channel;
use crate::group::Exit;
pub use host::Host;

/// Where a node is to listen and to keep its files, as the node itself sees them.
pub(crate) struct Placement {
    pub(crate) bind: SocketAddr,
    pub(crate) history: PathBuf,
    /// A folder that is kept across restarts, and removed after the run. The node creates it on demand.
    pub(crate) scratch: PathBuf,
    /// The socket that leads to the message shim, if the backend [carries
    /// messages](Backend::carries_messages).
    pub(crate) message_socket: Option<MessageSocket>,
}

/// Starts, signals and stops nodes, and puts the shim between them.
///
/// Call `prepare`, `launch` for each node, `wire`, `begin`, and finally `finish`. Dropping a backend kills
/// its nodes.
pub(crate) trait Backend {
    /// Makes whatever the nodes will run in, and starts the shim with no faults on its links.
    fn prepare(&mut self) -> io::Result<()>;

    /// Whether the backend runs the shim for Maelstrom nodes itself, nearer to them. If not, their messages
    /// come on the control channels.
    fn carries_messages(&self) -> bool;

    /// Gives the shim all the link faults so far, past and future. The shim applies each fault at its own
    /// time. This can be called again at any time after `prepare`, with more faults.
    fn set_link_faults(&mut self, faults: &[Fault]) -> io::Result<()>;

    /// Starts a node, or starts it again after `reap`.
    fn launch(&mut self, node: u16) -> io::Result<(Channel, Placement)>;

    /// Puts the shim between nodes that listen at these addresses. Returns each node's list of its peers'
    /// addresses.
    fn wire(&mut self, listening: &[SocketAddr]) -> io::Result<Vec<Vec<SocketAddr>>>;

    /// Makes a restarted node, which now listens at this address, reachable where it was before.
    fn rewire(&mut self, node: u16, listening: SocketAddr) -> io::Result<()>;

    /// Starts true time at this reading of `CLOCK_MONOTONIC`. Returns the same moment on each node's own
    /// clock.
    fn begin(&mut self, epoch_ns: u64) -> io::Result<Vec<u64>>;

    /// Pauses or resumes a node and all its descendants.
    fn set_paused(&mut self, node: u16, paused: bool) -> io::Result<()>;

    /// Whether a node's process has exited. This does not reap the process.
    fn has_exited(&mut self, node: u16) -> bool;

    /// Kills whatever is left of a node, and returns how it ended.
    fn reap(&mut self, node: u16) -> io::Result<Exit>;

    /// Fails once the shim has stopped or a machine is lost.
    fn check(&self) -> io::Result<()>;

    /// Stops the shim, leaves the histories and logs in the run directory, and removes everything else. Adds
    /// the shim's audit and the backend's own findings to `record`.
    fn finish(&mut self, record: &mut Record) -> io::Result<()>;
}
