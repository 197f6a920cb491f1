//! A program's log. It is copied to the node's own log up to a limit, and its end is kept to explain a crash.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The limit on what all of a node's processes together add to its log.
const MAX_LOG_BYTES: u64 = 64 << 20;
const READ_BUFFER_BYTES: usize = 64 << 10;
/// This much of the end of each process's log is kept.
const TAIL_BYTES: usize = 4000;
/// This many of those lines are shown, which is enough for a short stack trace and the message above it.
const TAIL_LINES: usize = 20;
/// How long to wait for a log's pipe to close. It closes as the process exits, unless a fork of the process lives on.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(100);

/// How much all of the node's processes have logged, including what was dropped.
static LOGGED_BYTES: AtomicU64 = AtomicU64::new(0);

/// The end of one process's log.
#[derive(Default)]
struct LogTail {
    bytes: VecDeque<u8>,
    is_closed: bool,
}

impl LogTail {
    fn append(&mut self, bytes: &[u8]) {
        self.bytes.extend(&bytes[bytes.len().saturating_sub(TAIL_BYTES)..]);
        let excess = self.bytes.len().saturating_sub(TAIL_BYTES);
        self.bytes.drain(..excess);
    }
}

#[derive(Default)]
struct SharedLog {
    tail: Mutex<LogTail>,
    /// Is notified when the pipe has closed.
    closed: Condvar,
}

/// The log of one process. A clone refers to the same log.
#[derive(Clone, Default)]
pub(crate) struct ProcessLog(Arc<SharedLog>);

impl ProcessLog {
    fn lock_tail(&self) -> MutexGuard<'_, LogTail> {
        self.0.tail.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Copies from `pipe` to the node's log, and returns once the pipe has closed.
    pub(super) fn copy_from(&self, mut pipe: io::PipeReader) {
        let mut buffer = vec![0; READ_BUFFER_BYTES];
        while let Ok(length @ 1..) = pipe.read(&mut buffer) {
            write_to_node_log(&buffer[..length]);
            self.lock_tail().append(&buffer[..length]);
        }
        self.lock_tail().is_closed = true;
        self.0.closed.notify_all();
    }

    /// Returns the last lines of a process that has exited. It first waits briefly for the rest of them to be copied.
    pub(crate) fn last_lines(&self) -> Vec<String> {
        let waited =
            self.0.closed.wait_timeout_while(self.lock_tail(), CLOSE_TIMEOUT, |tail| !tail.is_closed);
        let (mut tail, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let text = String::from_utf8_lossy(tail.bytes.make_contiguous());
        let skipped_lines = text.lines().count().saturating_sub(TAIL_LINES);
        text.lines().skip(skipped_lines).map(String::from).collect()
    }
}

fn write_to_node_log(bytes: &[u8]) {
    let earlier_bytes = LOGGED_BYTES.fetch_add(bytes.len() as u64, Ordering::Relaxed);
    if earlier_bytes >= MAX_LOG_BYTES {
        return;
    }
    let _ = io::stderr().write_all(bytes);
    if earlier_bytes + bytes.len() as u64 >= MAX_LOG_BYTES {
        let megabytes = MAX_LOG_BYTES >> 20;
        let notice =
            format!("\nthe program's log reached its limit of {megabytes} MB, and the rest is dropped\n");
        let _ = io::stderr().write_all(notice.as_bytes());
    }
}
