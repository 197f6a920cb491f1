//! Starting a node's program, adapter and readiness probe, and ending them all.

use std::io::{self, BufRead, BufReader, Read};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::{ChildStdout, Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use nix::unistd::Pid;
use tokio::sync::mpsc::Sender;

use super::children;
use super::descendants::{descendants, signal_descendants};
use super::log::ProcessLog;
use super::stdin::ProgramStdin;
use crate::error::Error;
use crate::setup::Probe;

pub(crate) const MAX_LINE_BYTES: usize = 4 << 20;
/// How long a process has between SIGTERM and SIGKILL.
const TERMINATION_TIMEOUT: Duration = Duration::from_millis(500);
const PROBE_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub(crate) enum ProcessRole {
    Program,
    Adapter,
    Probe,
}

impl std::fmt::Display for ProcessRole {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Program => "program",
            Self::Adapter => "adapter",
            Self::Probe => "readiness probe",
        })
    }
}

/// Something that one of a node's processes did. Pass it to [`ProgramHost::handle_process_event`](crate::ProgramHost::handle_process_event).
pub struct ProcessEvent(pub(crate) ProcessEventKind);

impl ProcessEvent {
    /// Whether a process has exited.
    pub fn is_exit(&self) -> bool {
        matches!(self.0, ProcessEventKind::Exited(..))
    }
}

pub(crate) enum ProcessEventKind {
    /// A line of output. One that is too long is cut just past the limit.
    Line(Vec<u8>),
    /// The readiness probe has succeeded.
    Ready,
    Exited(ProcessRole, io::Result<ExitStatus>, ProcessLog),
}

/// Starts the processes of one node, and ends them all when it is dropped.
pub(crate) struct Launcher {
    directory: Option<PathBuf>,
    events: Sender<ProcessEvent>,
    /// Each thread that copies a log holds a clone, so `logs_closed` disconnects once they have all finished.
    log_open: Option<mpsc::Sender<()>>,
    logs_closed: mpsc::Receiver<()>,
}

fn spawn_thread(work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread::Builder::new().spawn(work)?;
    Ok(())
}

/// Waits for room in the queue. Returns false once the node no longer listens.
fn send_event(events: &Sender<ProcessEvent>, kind: ProcessEventKind) -> bool {
    events.blocking_send(ProcessEvent(kind)).is_ok()
}

impl Launcher {
    pub(crate) fn new(directory: Option<PathBuf>, events: Sender<ProcessEvent>) -> io::Result<Self> {
        children::adopt_orphans()?;
        let (log_open, logs_closed) = mpsc::channel();
        Ok(Self { directory, events, log_open: Some(log_open), logs_closed })
    }

    fn command(&self, words: &[String]) -> Command {
        let mut command = Command::new(words.first().map_or("", String::as_str));
        command.args(words.iter().skip(1)).stdin(Stdio::null());
        if let Some(directory) = &self.directory {
            command.current_dir(directory);
        }
        command
    }

    /// Starts a process. If it speaks Maelstrom's protocol, its output becomes events and its input is returned.
    /// Otherwise its output goes to the log, as its standard error always does.
    pub(crate) fn start(
        &self,
        role: ProcessRole,
        words: &[String],
        speaks_maelstrom: bool,
    ) -> Result<Option<ProgramStdin>, Error> {
        let mut command = self.command(words);
        let (log_reader, log_writer) = io::pipe()?;
        if speaks_maelstrom {
            command.stdin(Stdio::piped()).stdout(Stdio::piped());
        } else {
            command.stdout(log_writer.try_clone()?);
        }
        let mut child = children::spawn(command.stderr(log_writer)).map_err(|error| {
            let program = words.first().map_or("", String::as_str);
            Error::Program(format!("cannot start the {role} `{program}`: {error}"))
        })?;
        let log = self.copy_log(log_reader)?;
        let pipes = child.stdin.take().zip(child.stdout.take());
        let events = self.events.clone();
        spawn_thread(move || {
            _ = send_event(&events, ProcessEventKind::Exited(role, children::wait(child), log))
        })?;
        let Some((input, output)) = pipes else { return Ok(None) };
        let events = self.events.clone();
        spawn_thread(move || read_lines(output, &events))?;
        Ok(Some(ProgramStdin::new(input)?))
    }

    fn copy_log(&self, pipe: io::PipeReader) -> io::Result<ProcessLog> {
        let log = ProcessLog::default();
        let shared = log.clone();
        let log_open = self.log_open.clone();
        spawn_thread(move || {
            shared.copy_from(pipe);
            drop(log_open);
        })?;
        Ok(log)
    }

    /// Repeats the probe until it succeeds, and then announces `Ready`. The caller enforces the timeout.
    pub(crate) fn probe(&self, probe: &Probe) -> Result<(), Error> {
        let mut attempt: Box<dyn FnMut() -> io::Result<bool> + Send> = match probe {
            Probe::Port(address) => {
                let addresses = [*address, SocketAddr::from((Ipv4Addr::LOCALHOST, address.port()))];
                Box::new(move || Ok(TcpStream::connect(&addresses[..]).is_ok()))
            }
            Probe::Command(words) => {
                let mut command = self.command(words);
                command.stdout(Stdio::null()).stderr(Stdio::null());
                Box::new(move || {
                    let child = children::spawn(&mut command)?;
                    Ok(children::wait(child)?.success())
                })
            }
        };
        let events = self.events.clone();
        spawn_thread(move || {
            let kind = loop {
                match attempt() {
                    Ok(true) => break ProcessEventKind::Ready,
                    Ok(false) => std::thread::sleep(PROBE_INTERVAL),
                    Err(error) => {
                        break ProcessEventKind::Exited(
                            ProcessRole::Probe,
                            Err(error),
                            ProcessLog::default(),
                        );
                    }
                }
                if events.is_closed() {
                    return;
                }
            };
            send_event(&events, kind);
        })?;
        Ok(())
    }
}

fn read_lines(output: ChildStdout, events: &Sender<ProcessEvent>) {
    let mut output = BufReader::new(output);
    loop {
        let mut line = Vec::new();
        let read = output.by_ref().take(MAX_LINE_BYTES as u64 + 1).read_until(b'\n', &mut line);
        let is_open = read.is_ok_and(|bytes| bytes > 0);
        if !is_open || !send_event(events, ProcessEventKind::Line(line)) {
            return;
        }
    }
}

impl Drop for Launcher {
    fn drop(&mut self) {
        let began = Instant::now();
        signal_descendants(Pid::this(), Signal::SIGTERM);
        while began.elapsed() < TERMINATION_TIMEOUT && !descendants(Pid::this()).is_empty() {
            std::thread::sleep(Duration::from_millis(5));
        }
        signal_descendants(Pid::this(), Signal::SIGKILL);
        // Wait for what the processes logged last, so that it comes before the node's own last lines.
        self.log_open = None;
        let _ = self.logs_closed.recv_timeout(TERMINATION_TIMEOUT / 2);
    }
}
