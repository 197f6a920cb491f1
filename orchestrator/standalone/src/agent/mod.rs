//! What the `tickline` executable does inside a network namespace, as `tickline link-agent ROLE`.
//!
//! A process with several threads cannot enter a user namespace, so each namespace is set up by a process of its own.
//! It passes its TUN device back, and all packets are handled outside.

mod device;
mod divert;
mod ends;
mod mirror;
pub(crate) mod protocol;

use std::convert::Infallible;
use std::ffi::OsString;
use std::io::{self, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{SigSet, Signal};
use protocol::{Role, SocketKind};

use crate::descriptors;
use crate::error::{Error, NOT_EXECUTABLE, NOT_FOUND, OWN_FAILURE, cannot};

/// The first argument of `tickline`, when it is started as an agent.
pub const SUBCOMMAND: &str = "link-agent";

/// The routes are polled, because the kernel does not announce a path MTU that it has learned.
const MIN_ROUTE_CHECK_INTERVAL: Duration = Duration::from_millis(50);

/// Takes the role in the first argument. The others are the command, for the role that has one.
pub fn main(arguments: &[OsString]) -> ExitCode {
    let role = arguments.first().and_then(|role| serde_json::from_str(role.to_str()?).ok());
    let Some(role) = role else {
        let _ = writeln!(io::stderr(), "error: this is for `tickline exec` and `tickline netem` to start");
        return OWN_FAILURE.into();
    };
    // Apart from a command, an agent works until tickline closes the socket, and tickline reports any error.
    let _ = match role {
        Role::Command { socket, forwards } => {
            let Ok(channel) = UnixStream::connect(socket) else { return OWN_FAILURE.into() };
            return run_command(channel, &forwards, &arguments[1..]);
        }
        Role::Near => report(io::stdin(), ends::near(&[])).and_then(|()| serve_sockets()),
        Role::Far => report(io::stdin(), ends::far()).and_then(|()| serve_sockets()),
        Role::Divert(request) => divert_until_closed(&request),
    };
    ExitCode::SUCCESS
}

/// Sends tickline the descriptors, or the reason why there are none. It fails in the second case.
fn report(channel: impl AsFd, result: Result<Vec<OwnedFd>, Error>) -> io::Result<()> {
    match result {
        Ok(descriptors) => descriptors::send(channel, &Ok::<(), Error>(()), &descriptors),
        Err(error) => {
            descriptors::send(channel, &Err::<(), _>(&error), &[]).and(Err(io::Error::other(error)))
        }
    }
}

fn run_command(channel: UnixStream, forwards: &[std::net::SocketAddrV4], command: &[OsString]) -> ExitCode {
    // The reply says that the link is ready.
    let ready = report(&channel, ends::near(forwards)).and_then(|()| descriptors::receive::<()>(&channel));
    let (Ok(_), [program, arguments @ ..]) = (ready, command) else { return OWN_FAILURE.into() };
    // If tickline is killed, the command would go on with no network.
    let _ = nix::sys::prctl::set_pdeathsig(Signal::SIGKILL);
    let error = Command::new(program).args(arguments).exec();
    let _ = writeln!(io::stderr(), "error: cannot run `{}`: {error}", program.display());
    if error.kind() == io::ErrorKind::NotFound { NOT_FOUND.into() } else { NOT_EXECUTABLE.into() }
}

fn serve_sockets() -> io::Result<Infallible> {
    loop {
        serve_socket()?;
    }
}

/// Opens one socket for tickline. A socket belongs to the namespace in which it was made, wherever it is used.
fn serve_socket() -> io::Result<()> {
    let (kind, _) = descriptors::receive::<SocketKind>(io::stdin())?;
    let socket = kind.open().map(|socket| vec![socket]).map_err(cannot("open a socket"));
    let _ = report(io::stdin(), socket);
    Ok(())
}

/// The socket closes however tickline ends, even by SIGKILL, and the diversion is then undone.
fn divert_until_closed(request: &protocol::Diversion) -> io::Result<Infallible> {
    [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].into_iter().collect::<SigSet>().thread_block()?;
    let (mut changes, descriptors) = match divert::install(request) {
        Ok(installed) => installed,
        Err(error) => return report(io::stdin(), Err(error)).and_then(|()| serve_sockets()),
    };
    report(io::stdin(), Ok(descriptors))?;
    let mut interval = MIN_ROUTE_CHECK_INTERVAL;
    loop {
        let input = io::stdin();
        if ppoll(&mut [PollFd::new(input.as_fd(), PollFlags::POLLIN)], Some(interval.into()), None) == Ok(1) {
            serve_socket()?;
            continue;
        }
        let began = Instant::now();
        let _ = changes.mirror.update();
        // A host with very many routes is not kept busy.
        interval = MIN_ROUTE_CHECK_INTERVAL.max(began.elapsed() * 20);
    }
}
