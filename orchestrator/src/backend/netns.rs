//! Starting a program in a network namespace of its own. The other half is `helper::enter`.

use std::ffi::OsStr;
use std::io::{self, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{ChildStdout, Command, Stdio};
use std::time::Duration;

use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};
use tickline_netem::Device;

use super::group::Group;

const PATIENCE: Duration = Duration::from_secs(30);

pub(super) struct Entered {
    pub(super) group: Group,
    pub(super) device: Device,
    pub(super) input: UnixStream,
    pub(super) output: ChildStdout,
}

/// The program's standard input is a socket, on which the helper first sends the device, or why there is none.
/// The namespace lasts for as long as the device or any process in it does.
pub(super) fn enter(helper: &Path, node: u16, command: &[&OsStr], log: Stdio) -> io::Result<Entered> {
    let (input, theirs) = UnixStream::pair()?;
    let arguments = ["helper", "enter", &node.to_string()];
    let (group, _, output) = Group::spawn(
        Command::new(helper).args(arguments).args(command).stdin(OwnedFd::from(theirs)).stderr(log),
    )?;
    input.set_read_timeout(Some(PATIENCE))?;
    let mut text = [0; 1024];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let length = rustix::io::retry_on_intr(|| {
        recvmsg(&input, &mut [IoSliceMut::new(&mut text)], &mut control, RecvFlags::CMSG_CLOEXEC)
    })?
    .bytes;
    let descriptors = control.drain().find_map(|message| match message {
        RecvAncillaryMessage::ScmRights(descriptors) => descriptors.collect::<Vec<_>>().try_into().ok(),
        _ => None,
    });
    match descriptors {
        Some(descriptors) => {
            Ok(Entered { group, device: Device::from_descriptors(descriptors), input, output })
        }
        None if length == 0 => Err(io::Error::other(format!(
            "{} made no namespace; it must be a tickline executable",
            helper.display()
        ))),
        None => Err(io::Error::other(String::from_utf8_lossy(&text[..length]))),
    }
}
