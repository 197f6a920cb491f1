//! What a program writes to its log: copied to the node's own up to a limit, and its end kept to explain a crash.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

const MAX_LOG_BYTES: u64 = 64 << 20;
const TAIL_BYTES: usize = 4000;
/// Enough for a short stack trace and the message above it.
const TAIL_LINES: usize = 20;
/// The pipe closes as a program exits, unless a fork of it lives on.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(100);

static LOGGED_BYTES: AtomicU64 = AtomicU64::new(0);

#[derive(Default)]
struct LogTail {
    bytes: VecDeque<u8>,
    is_closed: bool,
}

/// The log of one process.
#[derive(Clone, Default)]
pub(crate) struct ProcessLog(Arc<(Mutex<LogTail>, Condvar)>);

impl ProcessLog {
    /// Returns once the pipe has closed.
    pub(super) fn copy_from(&self, mut pipe: io::PipeReader) {
        let (tail, closed) = &*self.0;
        let lock = || tail.lock().unwrap_or_else(PoisonError::into_inner);
        let mut buffer = vec![0; 1 << 16];
        while let Ok(length @ 1..) = pipe.read(&mut buffer) {
            write_to_log(&buffer[..length]);
            let mut tail = lock();
            tail.bytes.extend(&buffer[length.saturating_sub(TAIL_BYTES)..length]);
            let excess = tail.bytes.len().saturating_sub(TAIL_BYTES);
            tail.bytes.drain(..excess);
        }
        lock().is_closed = true;
        closed.notify_all();
    }

    /// For a process that has exited.
    pub(crate) fn last_lines(&self) -> Vec<String> {
        let (tail, closed) = &*self.0;
        let tail = tail.lock().unwrap_or_else(PoisonError::into_inner);
        let waited = closed.wait_timeout_while(tail, CLOSE_TIMEOUT, |tail| !tail.is_closed);
        let (mut tail, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let text = String::from_utf8_lossy(tail.bytes.make_contiguous());
        let lines: Vec<_> = text.lines().collect();
        lines[lines.len().saturating_sub(TAIL_LINES)..].iter().map(ToString::to_string).collect()
    }
}

fn write_to_log(bytes: &[u8]) {
    let before = LOGGED_BYTES.fetch_add(bytes.len() as u64, Ordering::Relaxed);
    if before < MAX_LOG_BYTES {
        let _ = io::stderr().write_all(bytes);
        if before + bytes.len() as u64 >= MAX_LOG_BYTES {
            let megabytes = MAX_LOG_BYTES >> 20;
            let notice =
                format!("\nthe program's log reached its limit of {megabytes} MB, and the rest is dropped\n");
            let _ = io::stderr().write_all(notice.as_bytes());
        }
    }
}
