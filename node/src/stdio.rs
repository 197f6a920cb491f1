//! The node's three standard streams: commands come in, reports go out, and the log goes to standard error.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::time::Duration;
use std::{fmt, process, thread};

use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use nix::unistd::Pid;
use tickline_programs::signal_descendants;
use tokio::sync::mpsc;

use crate::control::{Command, Report};
use crate::error::Error;

const MAX_LINE_BYTES: u64 = 16 << 20;
const MAX_QUEUED_COMMANDS: usize = 1024;
const READ_BUFFER_BYTES: usize = 64 << 10;
/// How long the node has to finish its history once the orchestrator has gone.
const EXIT_TIMEOUT: Duration = Duration::from_secs(1);

/// A command, or the reason why a line could not be read as one.
type ParsedCommand = Result<Command, Error>;

/// The commands that have been read and not yet handled. A thread for each stream fills the queue.
pub(crate) struct CommandQueue {
    receiver: mpsc::Receiver<ParsedCommand>,
    /// The sender is weak, so that the queue closes once every stream has ended.
    sender: mpsc::WeakSender<ParsedCommand>,
}

impl CommandQueue {
    /// Starts to read standard input. Once that closes, the process ends within [`EXIT_TIMEOUT`], even if it is stuck.
    pub(crate) fn listen() -> io::Result<Self> {
        // A paused node cannot see its input close, so the orchestrator's death must wake it.
        set_pdeathsig(Signal::SIGCONT)?;
        let (sender, receiver) = mpsc::channel(MAX_QUEUED_COMMANDS);
        let commands = Self { receiver, sender: sender.downgrade() };
        thread::Builder::new().name("control".into()).spawn(move || {
            read_commands(io::stdin().lock(), sender);
            thread::sleep(EXIT_TIMEOUT);
            signal_descendants(Pid::this(), Signal::SIGKILL);
            process::exit(1);
        })?;
        Ok(commands)
    }

    /// Takes commands from a second stream too.
    pub(crate) fn also_read(&self, stream: impl Read + Send + 'static) -> io::Result<()> {
        let Some(sender) = self.sender.upgrade() else { return Ok(()) };
        let read = move || read_commands(BufReader::with_capacity(READ_BUFFER_BYTES, stream), sender);
        thread::Builder::new().name("deliveries".into()).spawn(read)?;
        Ok(())
    }

    /// Waits for the next command. The end of either stream counts as `Stop`.
    pub(crate) async fn next(&mut self) -> ParsedCommand {
        self.receiver.recv().await.unwrap_or(Ok(Command::Stop))
    }
}

fn read_commands(mut input: impl BufRead, sender: mpsc::Sender<ParsedCommand>) {
    let mut line = Vec::new();
    while let Ok(1..) = input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line) {
        if sender.blocking_send(parse_command(&line)).is_err() {
            break;
        }
        line.clear();
    }
    // A node that is stuck must still exit, so this does not wait for room in the queue.
    let _ = sender.try_send(Ok(Command::Stop));
}

fn parse_command(line: &[u8]) -> ParsedCommand {
    // Only the column is shown, because serde's error may quote the line, and the line may hold a private key.
    serde_json::from_slice(line)
        .map_err(|error| Error::Control(format!("cannot read a command (column {})", error.column())))
}

/// Sends a report to the orchestrator.
pub(crate) fn report(report: &Report) {
    report_to(io::stdout().lock(), report);
}

/// Writes a report as one line. A write fails only when the other end has gone, and then the node's input closes
/// too, so the error is ignored.
pub(crate) fn report_to(mut stream: impl Write, report: &Report) {
    if let Ok(mut line) = serde_json::to_vec(report) {
        line.push(b'\n');
        let _ = stream.write_all(&line);
    }
}

/// Adds a line to the node's log, in a single write.
pub(crate) fn log(message: fmt::Arguments) {
    let _ = io::stderr().write_all(format!("{message}\n").as_bytes());
}
