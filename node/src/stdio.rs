//! The node's three standard streams: commands in, reports out, and the log.

use std::io::{self, BufRead, Read, Write};
use std::time::Duration;

use nix::sys::signal::Signal;
use tokio::sync::mpsc;

use crate::control::{Command, Report};
use crate::error::Error;

const MAX_LINE_BYTES: u64 = 16 << 20;
/// How long the node has to finish its history once the orchestrator has gone.
const EXIT_TIMEOUT: Duration = Duration::from_secs(1);

type CommandSender = mpsc::Sender<Result<Command, Error>>;

pub(crate) struct CommandQueue {
    receiver: mpsc::Receiver<Result<Command, Error>>,
    sender: mpsc::WeakSender<Result<Command, Error>>,
}

impl CommandQueue {
    pub(crate) fn listen() -> io::Result<Self> {
        // A paused node cannot see its input close, so the orchestrator's death wakes it.
        nix::sys::prctl::set_pdeathsig(Signal::SIGCONT)?;
        let (sender, receiver) = mpsc::channel(1024);
        let commands = Self { receiver, sender: sender.downgrade() };
        std::thread::Builder::new().name("control".into()).spawn(move || {
            read_commands(io::stdin().lock(), sender);
            std::thread::sleep(EXIT_TIMEOUT);
            tickline_programs::signal_descendants(nix::unistd::Pid::this(), Signal::SIGKILL);
            std::process::exit(1);
        })?;
        Ok(commands)
    }

    /// Takes commands from a second stream too.
    pub(crate) fn also_read(&self, stream: impl Read + Send + 'static) -> io::Result<()> {
        let Some(sender) = self.sender.upgrade() else { return Ok(()) };
        let read = move || read_commands(io::BufReader::with_capacity(64 << 10, stream), sender);
        std::thread::Builder::new().name("deliveries".into()).spawn(read).map(drop)
    }

    /// The end of an input counts as `Stop`.
    pub(crate) async fn next(&mut self) -> Result<Command, Error> {
        self.receiver.recv().await.unwrap_or(Ok(Command::Stop))
    }
}

fn read_commands(mut input: impl BufRead, sender: CommandSender) {
    let mut line = Vec::new();
    while input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line).is_ok_and(|bytes| bytes > 0) {
        // The error itself may quote the line, and the line may hold a private key.
        let unreadable = |error: serde_json::Error| {
            Error::Control(format!("cannot read a command (column {})", error.column()))
        };
        if sender.blocking_send(serde_json::from_slice(&line).map_err(unreadable)).is_err() {
            break;
        }
        line.clear();
    }
    // A node that is stuck must still exit, so this does not wait for room.
    let _ = sender.try_send(Ok(Command::Stop));
}

/// A report fails only when the orchestrator has gone, and then the input closes too.
pub(crate) fn report(report: &Report) {
    report_to(io::stdout().lock(), report);
}

pub(crate) fn report_to(mut stream: impl Write, report: &Report) {
    if let Ok(mut line) = serde_json::to_vec(report) {
        line.push(b'\n');
        let _ = stream.write_all(&line);
    }
}

pub(crate) fn log(message: std::fmt::Arguments) {
    let _ = io::stderr().write_all(format!("{message}\n").as_bytes());
}
