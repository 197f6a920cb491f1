//! The control socket: one JSON request and one JSON reply on each connection.

use std::fs::{self, Permissions};
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::geteuid;
use serde::{Deserialize, Serialize};

use crate::error::{Error, cannot};
use crate::timeline::NetworkSource;

/// The environment variable in which `exec` gives its command the path of the socket.
pub const CONTROL_VARIABLE: &str = "TICKLINE_CONTROL";

const OTHER_USER: &str = "only the user who started this network may change it";
const MAX_MESSAGE_BYTES: u64 = 1 << 20;
/// A caller that says nothing for this long is dropped, so that it cannot hold up the others.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);
const REPLY_TIMEOUT: Duration = Duration::from_secs(30);

/// What `tickline set` asks for.
#[derive(Debug, Serialize, Deserialize)]
pub enum Change {
    /// These conditions replace the present ones, and what is left of any timeline.
    Network(NetworkSource),
    /// Every packet is dropped, until the link is healed.
    Cut,
    /// Packets pass again.
    Heal,
    /// Every TCP connection is reset.
    Reset,
}

/// The notes for the user, or why the change was not made.
pub(crate) type Reply = Result<Vec<String>, Error>;

/// Makes a change to the session that listens at `path`, and returns once it is in force, with notes for the user.
pub fn send_change(path: &Path, change: Change) -> Result<Vec<String>, Error> {
    let change = match change {
        Change::Network(source) => Change::Network(source.with_absolute_paths()),
        Change::Cut | Change::Heal | Change::Reset => change,
    };
    let mut stream = UnixStream::connect(path).map_err(|error| {
        let advice = if error.kind() == io::ErrorKind::PermissionDenied {
            OTHER_USER
        } else {
            "give the --control of a `tickline netem` or `tickline exec` that is running"
        };
        Error::Host(format!("cannot reach {}: {error}; {advice}", path.display()))
    })?;
    let mut exchange = || -> io::Result<Reply> {
        stream.set_read_timeout(Some(REPLY_TIMEOUT))?;
        stream.write_all(&serde_json::to_vec(&change)?)?;
        stream.shutdown(Shutdown::Write)?;
        Ok(serde_json::from_slice(&read_message(&stream)?)?)
    };
    exchange().map_err(cannot(format!("get an answer from {}", path.display())))?
}

fn read_message(stream: &UnixStream) -> io::Result<Vec<u8>> {
    let mut message = Vec::new();
    stream.take(MAX_MESSAGE_BYTES).read_to_end(&mut message)?;
    Ok(message)
}

/// A socket that only this user can use. Dropping it removes its file.
pub(crate) struct ControlSocket {
    listener: UnixListener,
    path: PathBuf,
}

impl ControlSocket {
    pub(crate) fn bind(path: &Path) -> Result<Self, Error> {
        remove_if_abandoned(path)?;
        let bind = || -> io::Result<Self> {
            let socket = Self { listener: UnixListener::bind(path)?, path: path.into() };
            fs::set_permissions(path, Permissions::from_mode(0o600))?;
            socket.listener.set_nonblocking(true)?;
            Ok(socket)
        };
        bind().map_err(|error| {
            Error::Input(format!("cannot make the control socket {}: {error}", path.display()))
        })
    }

    /// Answers one caller, if any is waiting.
    pub(crate) fn serve(&self, apply: impl FnOnce(Change) -> Reply) {
        let Ok((stream, _)) = self.listener.accept() else { return };
        let reply = read_change(&stream).and_then(apply);
        // A caller that has gone does not need its answer.
        let _ = stream.set_write_timeout(Some(REQUEST_TIMEOUT));
        let _ = (&stream).write_all(&serde_json::to_vec(&reply).unwrap_or_default());
    }
}

fn read_change(stream: &UnixStream) -> Result<Change, Error> {
    stream.set_read_timeout(Some(REQUEST_TIMEOUT)).map_err(cannot("read the request"))?;
    let message = read_message(stream).map_err(cannot("read the request"))?;
    // The file's mode does not stop root, and leaves a moment between `bind` and `chmod`.
    if !getsockopt(stream, sockopt::PeerCredentials).is_ok_and(|peer| peer.uid() == geteuid().as_raw()) {
        return Err(Error::Host(OTHER_USER.into()));
    }
    serde_json::from_slice(&message)
        .map_err(cannot("read the request; use the same version of tickline for both"))
}

/// Removes the socket that a killed session has left. Anything else at that path is kept.
fn remove_if_abandoned(path: &Path) -> Result<(), Error> {
    let Ok(file) = fs::symlink_metadata(path) else { return Ok(()) };
    let shown = path.display();
    if !file.file_type().is_socket() {
        return Err(Error::Input(format!("{shown} exists and is not a socket; give --control another path")));
    }
    match UnixStream::connect(path) {
        Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
            fs::remove_file(path).map_err(cannot(format!("remove the old socket {shown}")))
        }
        Ok(_) | Err(_) => Err(Error::Input(format!("{shown} is in use; give --control another path"))),
    }
}

impl AsFd for ControlSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.listener.as_fd()
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
