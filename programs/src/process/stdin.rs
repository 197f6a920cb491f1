//! The standard input of a program that speaks JSON lines. Writing to it never blocks the node.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::process::ChildStdin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::error::Error;

/// With this much unread, messages from other nodes wait. With twice as much, the node gives up.
const FULL_BYTES: usize = 64 << 20;
const BOOKKEEPING_BYTES: usize = 64;
const LONG_WAIT: Duration = Duration::from_millis(250);
/// Fewer can be one hiccup of the host.
const MIN_LONG_WAITS: usize = 25;
const PAGE_BYTES: usize = 4096;
/// The most that Linux allows without privilege, by default.
const MAX_PIPE_BYTES: usize = 1 << 20;

#[derive(Default)]
struct StdinBacklog {
    unread_bytes: AtomicUsize,
    lines: AtomicUsize,
    long_waits: AtomicUsize,
}

pub(crate) struct ProgramStdin {
    /// Each with when it was given.
    lines: mpsc::Sender<(Instant, Vec<u8>)>,
    backlog: Arc<StdinBacklog>,
}

impl ProgramStdin {
    pub(crate) fn new(pipe: ChildStdin) -> io::Result<Self> {
        let (lines, queue) = mpsc::channel();
        let backlog = Arc::<StdinBacklog>::default();
        let shared = backlog.clone();
        std::thread::Builder::new()
            .name("program input".into())
            .spawn(move || feed(pipe, &queue, &shared))?;
        Ok(Self { lines, backlog })
    }

    pub(crate) fn is_full(&self) -> bool {
        self.backlog.unread_bytes.load(Ordering::Relaxed) > FULL_BYTES
    }

    pub(crate) fn write(&self, message: &str) -> Result<(), Error> {
        let line = [message.as_bytes(), b"\n"].concat();
        if self.backlog.unread_bytes.fetch_add(line.len() + BOOKKEEPING_BYTES, Ordering::Relaxed)
            > 2 * FULL_BYTES
        {
            let megabytes = (2 * FULL_BYTES) >> 20;
            return Err(Error::Program(format!(
                "the program has left over {megabytes} MB of its input unread"
            )));
        }
        // This fails only when the program has closed its input, and then it will not answer.
        let _ = self.lines.send((Instant::now(), line));
        Ok(())
    }

    /// A message counts as received once it is in this queue, so a long wait in it shows in no link's delay.
    pub(crate) fn backlog_warning(&self) -> Option<String> {
        let lines = self.backlog.lines.load(Ordering::Relaxed);
        let long_waits = self.backlog.long_waits.load(Ordering::Relaxed);
        (long_waits > lines / 4 && long_waits >= MIN_LONG_WAITS).then(|| {
            format!(
                "fell behind its input: {long_waits} of {lines} lines waited over {LONG_WAIT:?} to be read, on top of \
                 the links' delays"
            )
        })
    }
}

/// Many programs mix `select` with buffered reads, and would overlook the second of two lines that came together.
/// So each line waits until the last has been read.
fn feed(
    mut pipe: ChildStdin,
    lines: &mpsc::Receiver<(Instant, Vec<u8>)>,
    backlog: &StdinBacklog,
) -> io::Result<()> {
    for (given_at, line) in lines {
        wait_until_empty(&pipe)?;
        backlog.lines.fetch_add(1, Ordering::Relaxed);
        backlog.long_waits.fetch_add((given_at.elapsed() > LONG_WAIT).into(), Ordering::Relaxed);
        if line.len() > PAGE_BYTES {
            resize(&pipe, line.len().min(MAX_PIPE_BYTES));
        }
        pipe.write_all(&line)?;
        backlog.unread_bytes.fetch_sub(line.len() + BOOKKEEPING_BYTES, Ordering::Relaxed);
    }
    Ok(())
}

/// A pipe of one page is writable only when it is empty, so `poll` wakes as soon as the program has read it.
/// Sleeping would add tens of microseconds to every line of a burst, and is only for when the pipe cannot shrink.
fn wait_until_empty(pipe: &ChildStdin) -> io::Result<()> {
    let is_empty = || rustix::io::ioctl_fionread(pipe).map(|bytes| bytes == 0);
    let mut pause = Duration::from_micros(20);
    while !is_empty()? {
        if resize(pipe, PAGE_BYTES) {
            let _ = poll(&mut [PollFd::new(pipe.as_fd(), PollFlags::POLLOUT)], PollTimeout::NONE);
            if is_empty()? {
                break;
            }
        }
        std::thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(2));
    }
    Ok(())
}

fn resize(pipe: &ChildStdin, bytes: usize) -> bool {
    fcntl(pipe, FcntlArg::F_SETPIPE_SZ(bytes as i32)).is_ok()
}
