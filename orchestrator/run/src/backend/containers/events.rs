//! Reads a keeper's events on a thread of their own, and keeps the status that they report.

use std::io::{self, BufReader, Read};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread;
use std::time::Instant;

use bytes::Bytes;
use tickline_timing::monotonic_ns;

use super::files::FileCopies;
use super::offset::ClockOffset;
use crate::agent::protocol::{self, KeeperEvent, KeeperReply};

/// Where the standard output of a node's current incarnation goes.
pub(super) struct OutputSink {
    pub(super) incarnation: u32,
    pub(super) chunks: mpsc::Sender<Bytes>,
}

/// What the orchestrator knows about a keeper.
#[derive(Default)]
pub(super) struct KeeperStatus {
    /// Takes the node's output. Setting this to `None` shows the output's reader that it has ended.
    pub(super) output: Option<OutputSink>,
    /// The incarnation of the node that has exited and has not been reaped, if there is one.
    pub(super) exited_incarnation: Option<u32>,
    pub(super) shim_has_failed: bool,
    pub(super) clock_offset: ClockOffset,
    pub(super) last_event_at: Option<Instant>,
    /// Why the keeper can no longer be reached, once that has happened.
    pub(super) failure: Option<String>,
}

impl KeeperStatus {
    /// Passes on a chunk of the node's output, unless it is from an earlier incarnation. An empty chunk ends
    /// the output.
    fn handle_output(&mut self, incarnation: u32, bytes: Bytes) {
        let Some(output) = &self.output else { return };
        if output.incarnation != incarnation {
            return;
        }
        if bytes.is_empty() {
            self.output = None;
        } else {
            let _ = output.chunks.send(bytes);
        }
    }
}

/// A [`KeeperStatus`] that the reading thread and the backend share.
#[derive(Clone, Default)]
pub(super) struct SharedKeeperStatus(Arc<Mutex<KeeperStatus>>);

impl SharedKeeperStatus {
    pub(super) fn lock(&self) -> MutexGuard<'_, KeeperStatus> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Starts a thread that handles a keeper's events until the first error, which it stores in `status`.
pub(super) fn spawn_reader(
    reader: Box<dyn Read + Send>,
    status: SharedKeeperStatus,
    replies: mpsc::Sender<Result<KeeperReply, String>>,
    copies: FileCopies,
) -> io::Result<()> {
    thread::Builder::new().name("keeper events".into()).spawn(move || {
        let event_reader =
            EventReader { copies, reader: BufReader::new(reader), status: &status, replies: &replies };
        let error = event_reader.run();
        let mut status = status.lock();
        status.failure = Some(error.to_string());
        status.output = None;
    })?;
    Ok(())
}

struct EventReader<'a> {
    copies: FileCopies,
    reader: BufReader<Box<dyn Read + Send>>,
    status: &'a SharedKeeperStatus,
    replies: &'a mpsc::Sender<Result<KeeperReply, String>>,
}

impl EventReader<'_> {
    /// Handles events until there is an error, and returns that error.
    fn run(mut self) -> io::Error {
        loop {
            if let Err(error) = self.handle_next_event() {
                return error;
            }
        }
    }

    fn handle_next_event(&mut self) -> io::Result<()> {
        let event = protocol::read(&mut self.reader)?;
        // The clock is read before the lock is taken, so that waiting for the lock does not count as network
        // delay.
        let received_ns = monotonic_ns();
        let mut status = self.status.lock();
        status.last_event_at = Some(Instant::now());
        match event {
            KeeperEvent::Reply(reply) => {
                let _ = self.replies.send(reply);
            }
            KeeperEvent::Heartbeat { requested_ns, keeper_ns, exited_incarnation, shim_has_failed } => {
                status.clock_offset.add(requested_ns, keeper_ns, received_ns);
                status.exited_incarnation = exited_incarnation;
                status.shim_has_failed = shim_has_failed;
            }
            KeeperEvent::Output { incarnation, bytes } => status.handle_output(incarnation, bytes),
            KeeperEvent::FileChunk { file, offset, bytes } => {
                // Writing can be slow, so the lock is released first.
                drop(status);
                self.copies.write(file, offset, &bytes)?;
            }
        }
        Ok(())
    }
}
