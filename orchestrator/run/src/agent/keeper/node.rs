//! The node's process that a keeper runs.

use std::fs::OpenOptions;
use std::io::{self, Read, Write};
use std::process::{ChildStdin, ChildStdout, Command, Stdio};
use std::sync::mpsc;
use std::thread;

use bytes::Bytes;

use super::events::EventSender;
use crate::agent::protocol::{KeeperEvent, KeeperFile};
use crate::group::{Exit, ProcessGroup, Spawned};

const OUTPUT_BUFFER_BYTES: usize = 64 << 10;

/// One incarnation of a node. Dropping it kills the process, and only then closes its input.
pub(super) struct NodeProcess {
    pub(super) incarnation: u32,
    group: ProcessGroup,
    /// Queues bytes for the node's standard input. A thread writes them, because a paused node reads nothing.
    input: mpsc::Sender<Bytes>,
}

impl NodeProcess {
    /// Starts the node's process, and the threads that carry its standard input and output.
    pub(super) fn spawn(
        incarnation: u32,
        program: &str,
        arguments: &[String],
        events: EventSender,
    ) -> io::Result<Self> {
        let log = OpenOptions::new().create(true).append(true).open(KeeperFile::Log.path())?;
        let Spawned { group, stdin, stdout } =
            ProcessGroup::spawn(Command::new(program).args(arguments).stdin(Stdio::piped()).stderr(log))?;
        let stdin = stdin.ok_or(io::ErrorKind::BrokenPipe)?;
        let (input, chunks) = mpsc::channel();
        thread::Builder::new().spawn(move || forward_input(&chunks, stdin))?;
        thread::Builder::new().spawn(move || forward_output(incarnation, stdout, &events))?;
        Ok(Self { incarnation, group, input })
    }

    pub(super) fn write_input(&self, bytes: Bytes) {
        let _ = self.input.send(bytes);
    }

    pub(super) fn set_paused(&self, paused: bool) -> io::Result<()> {
        self.group.set_paused(paused)
    }

    pub(super) fn has_exited(&self) -> bool {
        self.group.has_exited()
    }

    /// Kills whatever is left of the node, and returns how it ended.
    pub(super) fn reap(self) -> io::Result<Exit> {
        self.group.reap()
    }
}

fn forward_input(chunks: &mpsc::Receiver<Bytes>, mut stdin: ChildStdin) -> io::Result<()> {
    for chunk in chunks {
        stdin.write_all(&chunk)?;
    }
    Ok(())
}

/// Sends the node's output to the orchestrator, and then an empty chunk to show that the output has closed.
fn forward_output(incarnation: u32, mut stdout: ChildStdout, events: &EventSender) -> io::Result<()> {
    let mut buffer = vec![0; OUTPUT_BUFFER_BYTES];
    loop {
        let length = stdout.read(&mut buffer).unwrap_or(0);
        let bytes = Bytes::copy_from_slice(&buffer[..length]);
        events.send(&KeeperEvent::Output { incarnation, bytes })?;
        if length == 0 {
            return Ok(());
        }
    }
}
