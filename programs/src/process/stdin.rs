//! The standard input of a program that speaks JSON lines. Writing to it never blocks the node.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::process::ChildStdin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use rustix::io::ioctl_fionread;

use crate::error::Error;

/// Once this much input is queued, messages from other nodes wait in the inbox.
const FULL_BYTES: usize = 64 << 20;
/// Once this much input is queued, the node gives up on the program.
const MAX_UNREAD_BYTES: usize = 2 * FULL_BYTES;
/// The bytes that a queued line counts for, in addition to its text.
const OVERHEAD_BYTES: usize = 64;
/// A line that is queued for longer than this counts as a long wait.
const LONG_WAIT: Duration = Duration::from_millis(250);
/// A warning needs at least this many long waits, since one stall of the host can cause fewer.
const MIN_LONG_WAITS: usize = 25;
const PAGE_BYTES: usize = 4096;
/// This is the largest pipe that Linux allows without privilege, by default.
const MAX_PIPE_BYTES: usize = 1 << 20;
/// The sleeps that wait for a pipe to empty start at this length, and double.
const MIN_SLEEP: Duration = Duration::from_micros(20);
const MAX_SLEEP: Duration = Duration::from_millis(2);

/// The counters that the node shares with the thread that writes to the pipe.
#[derive(Default)]
struct StdinBacklog {
    /// The size of the lines that have not been written to the pipe yet.
    unread_bytes: AtomicUsize,
    /// The number of lines that have left the queue.
    lines: AtomicUsize,
    /// How many of those lines had waited for longer than [`LONG_WAIT`].
    long_waits: AtomicUsize,
}

struct QueuedLine {
    queued_at: Instant,
    bytes: Vec<u8>,
}

/// A queue of lines, which a thread writes to the program's standard input.
pub(crate) struct ProgramStdin {
    lines: mpsc::Sender<QueuedLine>,
    backlog: Arc<StdinBacklog>,
}

impl ProgramStdin {
    pub(crate) fn new(pipe: ChildStdin) -> io::Result<Self> {
        let (lines, queue) = mpsc::channel();
        let backlog = Arc::<StdinBacklog>::default();
        let shared = backlog.clone();
        thread::Builder::new()
            .name("program input".into())
            .spawn(move || write_lines(pipe, &queue, &shared))?;
        Ok(Self { lines, backlog })
    }

    /// Whether so much is queued that messages from other nodes should wait.
    pub(crate) fn is_full(&self) -> bool {
        self.backlog.unread_bytes.load(Ordering::Relaxed) > FULL_BYTES
    }

    /// Queues a message as one line. Fails if the program has left too much unread.
    pub(crate) fn write(&self, message: &str) -> Result<(), Error> {
        let bytes = [message.as_bytes(), b"\n"].concat();
        let unread_bytes =
            self.backlog.unread_bytes.fetch_add(bytes.len() + OVERHEAD_BYTES, Ordering::Relaxed);
        if unread_bytes > MAX_UNREAD_BYTES {
            let megabytes = MAX_UNREAD_BYTES >> 20;
            return Err(Error::Program(format!(
                "the program has left over {megabytes} MB of its input unread"
            )));
        }
        // The send fails only when the program has closed its input, and then the program will not answer.
        let _ = self.lines.send(QueuedLine { queued_at: Instant::now(), bytes });
        Ok(())
    }

    /// Returns a warning if many lines waited long to be read. A message counts as received once it is in this queue,
    /// so such a wait shows in no link's delay.
    pub(crate) fn backlog_warning(&self) -> Option<String> {
        let lines = self.backlog.lines.load(Ordering::Relaxed);
        let long_waits = self.backlog.long_waits.load(Ordering::Relaxed);
        if long_waits <= lines / 4 || long_waits < MIN_LONG_WAITS {
            return None;
        }
        Some(format!(
            "fell behind its input: {long_waits} of {lines} lines waited over {LONG_WAIT:?} to be read, on top of \
             the links' delays"
        ))
    }
}

/// Writes each line once the program has read the one before. Many programs mix `select` with buffered reads, and
/// would overlook the second of two lines that came together.
fn write_lines(
    mut pipe: ChildStdin,
    lines: &mpsc::Receiver<QueuedLine>,
    backlog: &StdinBacklog,
) -> io::Result<()> {
    for QueuedLine { queued_at, bytes } in lines {
        wait_until_empty(&pipe)?;
        backlog.lines.fetch_add(1, Ordering::Relaxed);
        if queued_at.elapsed() > LONG_WAIT {
            backlog.long_waits.fetch_add(1, Ordering::Relaxed);
        }
        if bytes.len() > PAGE_BYTES {
            resize_pipe(&pipe, bytes.len().min(MAX_PIPE_BYTES));
        }
        pipe.write_all(&bytes)?;
        backlog.unread_bytes.fetch_sub(bytes.len() + OVERHEAD_BYTES, Ordering::Relaxed);
    }
    Ok(())
}

/// Waits until the program has read all that is in the pipe.
///
/// A pipe of one page is writable only when it is empty, so `poll` wakes as soon as the program has read it.
/// Sleeping would add tens of microseconds to every line of a burst, and is only for when the pipe cannot shrink.
fn wait_until_empty(pipe: &ChildStdin) -> io::Result<()> {
    let mut sleep = MIN_SLEEP;
    while !is_empty(pipe)? {
        if resize_pipe(pipe, PAGE_BYTES) {
            let _ = poll(&mut [PollFd::new(pipe.as_fd(), PollFlags::POLLOUT)], PollTimeout::NONE);
            if is_empty(pipe)? {
                break;
            }
        }
        thread::sleep(sleep);
        sleep = (sleep * 2).min(MAX_SLEEP);
    }
    Ok(())
}

fn is_empty(pipe: &ChildStdin) -> io::Result<bool> {
    Ok(ioctl_fionread(pipe)? == 0)
}

/// Sets the capacity of the pipe, and returns whether that worked. A pipe cannot shrink below what it holds.
fn resize_pipe(pipe: &ChildStdin, bytes: usize) -> bool {
    fcntl(pipe, FcntlArg::F_SETPIPE_SZ(bytes as i32)).is_ok()
}
