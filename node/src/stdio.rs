//! The node's three standard streams: commands in, reports out, and the log.

use std::io::{self, BufRead, Read, Write};
use std::time::Duration;

use nix::sys::signal::Signal;
use tokio::sync::mpsc;

use crate::control::{Command, Report};
use crate::error::Error;

const MOST_LINE_BYTES: u64 = 16 << 20;
/// How long the node has to finish its history once the orchestrator has gone.
const GRACE: Duration = Duration::from_secs(1);

pub(crate) struct Commands(mpsc::Receiver<Result<Command, Error>>);

impl Commands {
    pub(crate) fn listen() -> io::Result<Self> {
        // A paused node cannot see its input close, so the orchestrator's death wakes it.
        nix::sys::prctl::set_pdeathsig(Signal::SIGCONT)?;
        let (sender, receiver) = mpsc::channel(1024);
        std::thread::Builder::new().name("control".into()).spawn(move || {
            let (mut input, mut line) = (io::stdin().lock(), Vec::new());
            while input
                .by_ref()
                .take(MOST_LINE_BYTES)
                .read_until(b'\n', &mut line)
                .is_ok_and(|bytes| bytes > 0)
            {
                // The error itself may quote the line, and the line may hold a private key.
                let unreadable = |error: serde_json::Error| {
                    Error::Control(format!("cannot read a command (column {})", error.column()))
                };
                if sender.blocking_send(serde_json::from_slice(&line).map_err(unreadable)).is_err() {
                    break;
                }
                line.clear();
            }
            drop(sender);
            std::thread::sleep(GRACE);
            crate::signal_descendants(nix::unistd::Pid::this(), Signal::SIGKILL);
            std::process::exit(1);
        })?;
        Ok(Self(receiver))
    }

    /// The end of the input counts as `Stop`.
    pub(crate) async fn next(&mut self) -> Result<Command, Error> {
        self.0.recv().await.unwrap_or(Ok(Command::Stop))
    }
}

/// A report fails only when the orchestrator has gone, and then the input closes too.
pub(crate) fn report(report: &Report) {
    if let Ok(mut line) = serde_json::to_vec(report) {
        line.push(b'\n');
        let _ = io::stdout().lock().write_all(&line);
    }
}

pub(crate) fn log(message: std::fmt::Arguments) {
    let _ = io::stderr().write_all(format!("{message}\n").as_bytes());
}
