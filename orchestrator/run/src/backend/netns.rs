//! Starts a program in a network namespace of its own. The half that runs in the new process is
//! `agent::enter`.

use std::ffi::OsStr;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{ChildStdout, Command, Stdio};
use std::time::Duration;

use tickline_netem::Device;

use crate::group::{ProcessGroup, Spawned};
use crate::handover;

/// How long the helper has to create the namespace and send its device.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(30);

/// A process in its own network namespace. The namespace lasts for as long as its device or any process in it
/// does.
pub(super) struct NamespacedProcess {
    pub(super) group: ProcessGroup,
    /// The namespace's TUN device, through which all of its traffic passes.
    pub(super) device: Device,
    pub(super) stdin: UnixStream,
    pub(super) stdout: ChildStdout,
    /// A warning from the helper about something that does not work in the namespace.
    pub(super) warning: Option<String>,
}

/// Has `helper` create the namespace of one node, and run `command` in it.
///
/// The standard input of the process is a socket, on which the helper first sends the device, or why there is
/// none.
pub(super) fn spawn(
    helper: &Path,
    node: u16,
    nodes: u16,
    command: &[&OsStr],
    log: Stdio,
) -> io::Result<NamespacedProcess> {
    let (stdin, helper_end) = UnixStream::pair()?;
    let arguments = ["helper", "enter", &node.to_string(), &nodes.to_string()];
    // The `Command` is a temporary, so our copy of the helper's end closes here and the helper's exit can be
    // seen.
    let Spawned { group, stdout, .. } = ProcessGroup::spawn(
        Command::new(helper).args(arguments).args(command).stdin(OwnedFd::from(helper_end)).stderr(log),
    )?;
    stdin.set_read_timeout(Some(HANDOVER_TIMEOUT))?;
    let (device, text) = handover::receive(&stdin)?;
    let text = if text.is_empty() { None } else { Some(text) };
    match device {
        Some(device) => Ok(NamespacedProcess { group, device, stdin, stdout, warning: text }),
        None => {
            let not_tickline =
                || format!("{} made no namespace; it must be a tickline executable", helper.display());
            Err(io::Error::other(text.unwrap_or_else(not_tickline)))
        }
    }
}
