//! A user's processes. Nothing that they do can block the node, or fill its memory or its log.

use std::io::{self, BufRead, BufReader, Read};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use nix::unistd::Pid;

use super::children;
use super::output::ProcessLog;
use super::stdin::ProgramStdin;
use crate::control::Probe;
use crate::descendants::{descendants, signal_descendants};
use crate::error::Error;

pub(super) const MOST_LINE_BYTES: usize = 4 << 20;
/// From SIGTERM to SIGKILL.
const GRACE: Duration = Duration::from_millis(500);
const PROBE_EVERY: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub(super) enum Role {
    Program,
    Adapter,
    Probe,
}

impl std::fmt::Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Program => "program",
            Self::Adapter => "adapter",
            Self::Probe => "readiness probe",
        })
    }
}

pub(super) enum Heard {
    /// One that is too long is cut just past the limit.
    Line(Vec<u8>),
    Ready,
    Exited(Role, io::Result<ExitStatus>, ProcessLog),
}

/// Starts the processes of one node, and ends them all when it is dropped.
pub(super) struct Launcher {
    directory: Option<PathBuf>,
    heard: tokio::sync::mpsc::Sender<Heard>,
    /// Each thread that copies to the log holds one.
    log_open: Option<mpsc::Sender<()>>,
    logs_closed: mpsc::Receiver<()>,
}

fn thread(work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread::Builder::new().spawn(work).map(drop)
}

impl Launcher {
    pub(super) fn new(
        directory: Option<PathBuf>,
        heard: tokio::sync::mpsc::Sender<Heard>,
    ) -> io::Result<Self> {
        children::adopt_orphans()?;
        let (log_open, logs_closed) = mpsc::channel();
        Ok(Self { directory, heard, log_open: Some(log_open), logs_closed })
    }

    fn command(&self, words: &[String]) -> Command {
        let mut command = Command::new(words.first().map_or("", String::as_str));
        command.args(words.iter().skip(1)).stdin(Stdio::null());
        if let Some(directory) = &self.directory {
            command.current_dir(directory);
        }
        command
    }

    /// If it `speaks`, its output is heard line by line. Otherwise that goes to the log with its errors.
    pub(super) fn start(
        &self,
        role: Role,
        words: &[String],
        speaks: bool,
    ) -> Result<Option<ProgramStdin>, Error> {
        let mut command = self.command(words);
        let (logged, logging) = io::pipe()?;
        if speaks {
            command.stdin(Stdio::piped()).stdout(Stdio::piped())
        } else {
            command.stdout(logging.try_clone()?)
        };
        let missing = |error| {
            Error::Guest(format!(
                "cannot start the {role} `{}`: {error}",
                words.first().map_or("", String::as_str)
            ))
        };
        let mut child = children::spawn(command.stderr(logging)).map_err(missing)?;
        let (log_open, heard) = (self.log_open.clone(), self.heard.clone());
        let log = ProcessLog::default();
        let copier = log.clone();
        thread(move || {
            copier.copy_from(logged);
            drop(log_open);
        })?;
        let (input, output) = (child.stdin.take(), child.stdout.take());
        thread(move || drop(heard.blocking_send(Heard::Exited(role, children::wait(child), log))))?;
        let (Some(input), Some(output)) = (input, output) else { return Ok(None) };
        let heard = self.heard.clone();
        let mut output = BufReader::new(output);
        thread(move || {
            let mut line = Vec::new();
            while output
                .by_ref()
                .take(MOST_LINE_BYTES as u64 + 1)
                .read_until(b'\n', &mut line)
                .is_ok_and(|bytes| bytes > 0)
                && heard.blocking_send(Heard::Line(std::mem::take(&mut line))).is_ok()
            {}
        })?;
        Ok(Some(ProgramStdin::new(input)?))
    }

    /// Says `Ready` once the probe succeeds. The caller keeps the time limit.
    pub(super) fn probe(&self, probe: &Probe) -> Result<(), Error> {
        let mut attempt: Box<dyn FnMut() -> io::Result<bool> + Send> = match *probe {
            Probe::Port(address) => {
                let addresses = [address, SocketAddr::from((Ipv4Addr::LOCALHOST, address.port()))];
                Box::new(move || Ok(TcpStream::connect(&addresses[..]).is_ok()))
            }
            Probe::Command(ref words) => {
                let mut command = self.command(words);
                Box::new(move || {
                    Ok(children::wait(children::spawn(command.stdout(Stdio::null()).stderr(Stdio::null()))?)?
                        .success())
                })
            }
        };
        let heard = self.heard.clone();
        Ok(thread(move || {
            while !heard.is_closed() {
                match attempt() {
                    Ok(false) => std::thread::sleep(PROBE_EVERY),
                    Ok(true) => return drop(heard.blocking_send(Heard::Ready)),
                    Err(error) => {
                        return drop(heard.blocking_send(Heard::Exited(
                            Role::Probe,
                            Err(error),
                            ProcessLog::default(),
                        )));
                    }
                }
            }
        })?)
    }
}

impl Drop for Launcher {
    fn drop(&mut self) {
        let began = Instant::now();
        signal_descendants(Pid::this(), Signal::SIGTERM);
        while began.elapsed() < GRACE && !descendants(Pid::this()).is_empty() {
            std::thread::sleep(Duration::from_millis(5));
        }
        signal_descendants(Pid::this(), Signal::SIGKILL);
        // Their last words belong in the log before ours.
        self.log_open = None;
        let _ = self.logs_closed.recv_timeout(GRACE / 2);
    }
}
