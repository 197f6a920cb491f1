//! Starting a program in a network namespace of its own. The other half is `agent::enter`.

use std::ffi::OsStr;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{ChildStdout, Command, Stdio};
use std::time::Duration;

use tickline_netem::Device;

use crate::group::ProcessGroup;
use crate::handover;

const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct NamespacedProcess {
    pub(super) group: ProcessGroup,
    pub(super) device: Device,
    pub(super) input: UnixStream,
    pub(super) output: ChildStdout,
    pub(super) warning: Option<String>,
}

/// The program's standard input is a socket, on which the helper first sends the device, or why there is none.
/// The namespace lasts for as long as the device or any process in it does.
pub(super) fn enter(
    helper: &Path,
    node: u16,
    nodes: u16,
    command: &[&OsStr],
    log: Stdio,
) -> io::Result<NamespacedProcess> {
    let (input, theirs) = UnixStream::pair()?;
    let arguments = ["helper", "enter", &node.to_string(), &nodes.to_string()];
    let (group, _, output) = ProcessGroup::spawn(
        Command::new(helper).args(arguments).args(command).stdin(OwnedFd::from(theirs)).stderr(log),
    )?;
    input.set_read_timeout(Some(TIMEOUT))?;
    match handover::receive(&input)? {
        (Some(device), text) => Ok(NamespacedProcess {
            group,
            device,
            input,
            output,
            warning: Some(text).filter(|text| !text.is_empty()),
        }),
        (None, text) if text.is_empty() => Err(io::Error::other(format!(
            "{} made no namespace; it must be a tickline executable",
            helper.display()
        ))),
        (None, text) => Err(io::Error::other(text)),
    }
}
