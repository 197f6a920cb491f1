//! Starting a node's program, adapter and readiness probe, and ending them all.

use std::io::{self, BufRead, BufReader, Read};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::path::PathBuf;
use std::process::{ChildStdout, Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use nix::unistd::Pid;
use tokio::sync::mpsc::Sender;

use super::children;
use super::descendants::{descendants, signal_descendants};
use super::event::{ProcessEvent, ProcessEventKind, ProcessRole};
use super::log::ProcessLog;
use super::stdin::ProgramStdin;
use crate::error::Error;
use crate::setup::Probe;

/// The limit on the length of a message that a program prints.
pub(crate) const MAX_LINE_BYTES: usize = 4 << 20;
/// How long a process has between SIGTERM and SIGKILL.
const TERMINATION_TIMEOUT: Duration = Duration::from_millis(500);
/// How often to check, within that time, whether the processes have ended.
const TERMINATION_CHECK_INTERVAL: Duration = Duration::from_millis(5);
/// How long to wait after a readiness probe fails, before the next attempt.
const PROBE_INTERVAL: Duration = Duration::from_millis(50);

/// Tries a readiness probe once, and returns whether it passed. An error means that the probe cannot be run at all.
type ProbeAttempt = Box<dyn FnMut() -> io::Result<bool> + Send>;

/// Starts the processes of one node, and ends them all when it is dropped.
pub(crate) struct Launcher {
    /// The working directory of every process.
    directory: Option<PathBuf>,
    events: Sender<ProcessEvent>,
    /// Each thread that copies a log holds a clone, so `logs_closed` disconnects once they have all finished.
    log_open: Option<mpsc::Sender<()>>,
    logs_closed: mpsc::Receiver<()>,
}

fn spawn_thread(work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    thread::Builder::new().spawn(work)?;
    Ok(())
}

/// Queues an event, and waits for room if need be. Returns false once the node no longer takes events.
fn send_event(events: &Sender<ProcessEvent>, kind: ProcessEventKind) -> bool {
    events.blocking_send(ProcessEvent(kind)).is_ok()
}

impl Launcher {
    pub(crate) fn new(directory: Option<PathBuf>, events: Sender<ProcessEvent>) -> io::Result<Self> {
        children::adopt_orphans()?;
        let (log_open, logs_closed) = mpsc::channel();
        Ok(Self { directory, events, log_open: Some(log_open), logs_closed })
    }

    /// Makes the command whose program and arguments are `words`.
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
            let status = children::wait(child);
            send_event(&events, ProcessEventKind::Exited { role, status, log });
        })?;
        let Some((input, output)) = pipes else { return Ok(None) };
        let events = self.events.clone();
        spawn_thread(move || read_lines(output, &events))?;
        Ok(Some(ProgramStdin::new(input)?))
    }

    /// Starts a thread that copies `pipe` to the node's log.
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

    /// Starts a thread that repeats the probe until it passes, and then sends `Ready`. The caller enforces the timeout.
    pub(crate) fn probe(&self, probe: &Probe) -> Result<(), Error> {
        let attempt = self.probe_attempt(probe);
        let events = self.events.clone();
        spawn_thread(move || repeat_probe(attempt, &events))?;
        Ok(())
    }

    fn probe_attempt(&self, probe: &Probe) -> ProbeAttempt {
        match probe {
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
        }
    }
}

fn repeat_probe(mut attempt: ProbeAttempt, events: &Sender<ProcessEvent>) {
    let outcome = loop {
        match attempt() {
            Ok(true) => break ProcessEventKind::Ready,
            Ok(false) => thread::sleep(PROBE_INTERVAL),
            Err(error) => {
                let log = ProcessLog::default();
                break ProcessEventKind::Exited { role: ProcessRole::Probe, status: Err(error), log };
            }
        }
        if events.is_closed() {
            return;
        }
    };
    send_event(events, outcome);
}

/// Sends an event for each line of a process's output, until the output closes.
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
            thread::sleep(TERMINATION_CHECK_INTERVAL);
        }
        signal_descendants(Pid::this(), Signal::SIGKILL);
        // Wait for what the processes logged last, so that it comes before the node's own last lines.
        self.log_open = None;
        let _ = self.logs_closed.recv_timeout(TERMINATION_TIMEOUT / 2);
    }
}
