//! Where nodes run. Nothing outside a backend assumes a shared file system.

mod process;
mod program;

use std::io::{self, Read, Write};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

pub(crate) use process::Processes;
pub(crate) use program::find_program;
use tickline_netem::Audit;

/// A node's standard input and output. Its standard error goes to its log.
pub(crate) struct Channel {
    pub(crate) commands: Box<dyn Write + Send>,
    pub(crate) reports: Box<dyn Read + Send>,
}

/// As the node sees them.
pub(crate) struct Place {
    pub(crate) bind: IpAddr,
    pub(crate) history: PathBuf,
    pub(crate) journal: PathBuf,
}

pub(crate) struct Exit {
    pub(crate) clean: bool,
    /// Such as "exit status: 1".
    pub(crate) how: String,
}

/// Call `launch` for each node, `wire`, `begin`, and at last `finish`. Dropping a backend ends its nodes.
pub(crate) trait Backend {
    fn place(&self, node: u16) -> Place;

    /// Starts a node, or starts it again after `reap`.
    fn launch(&mut self, node: u16) -> io::Result<Channel>;

    /// Puts the shim between nodes that listen here, and says where each is now reached.
    fn wire(&mut self, listening: &[SocketAddr]) -> io::Result<Vec<SocketAddr>>;

    /// A restarted node listens here, and must be reached where it was before.
    fn rewire(&mut self, node: u16, listening: SocketAddr);

    /// Starts the network's timeline from this reading of `CLOCK_MONOTONIC`.
    fn begin(&mut self, epoch_ns: u64);

    fn set_paused(&mut self, node: u16, paused: bool) -> io::Result<()>;

    fn has_exited(&mut self, node: u16) -> bool;

    /// Kills whatever is left of a node, and says how it ended.
    fn reap(&mut self, node: u16) -> io::Result<Exit>;

    fn shim_has_failed(&self) -> bool;

    /// Stops the shim, and leaves the histories and logs in the run directory.
    fn finish(&mut self) -> io::Result<Option<Audit>>;
}
