//! The standard input of a program that speaks JSON lines. Writing to it never blocks the node.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::process::ChildStdin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use nix::fcntl::{FcntlArg, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::error::Error;

/// With this much unread, messages from other nodes wait. With twice as much, the node gives up.
const FULL_BYTES: usize = 64 << 20;
const BOOKKEEPING_BYTES: usize = 64;
const PAGE_BYTES: usize = 4096;
/// The most that Linux allows without privilege, by default.
const MAX_PIPE_BYTES: usize = 1 << 20;

pub(super) struct ProgramStdin {
    lines: mpsc::Sender<Vec<u8>>,
    unread_bytes: Arc<AtomicUsize>,
}

impl ProgramStdin {
    pub(super) fn new(pipe: ChildStdin) -> io::Result<Self> {
        let (lines, queue) = mpsc::channel();
        let unread_bytes = Arc::<AtomicUsize>::default();
        let shared = unread_bytes.clone();
        std::thread::Builder::new()
            .name("program input".into())
            .spawn(move || feed(pipe, &queue, &shared))?;
        Ok(Self { lines, unread_bytes })
    }

    pub(super) fn is_full(&self) -> bool {
        self.unread_bytes.load(Ordering::Relaxed) > FULL_BYTES
    }

    pub(super) fn write(&self, message: &str) -> Result<(), Error> {
        let line = [message.as_bytes(), b"\n"].concat();
        if self.unread_bytes.fetch_add(line.len() + BOOKKEEPING_BYTES, Ordering::Relaxed) > 2 * FULL_BYTES {
            let megabytes = (2 * FULL_BYTES) >> 20;
            return Err(Error::Guest(format!(
                "the program has left over {megabytes} MB of its input unread"
            )));
        }
        // This fails only when the program has closed its input, and then it will not answer.
        let _ = self.lines.send(line);
        Ok(())
    }
}

/// Many programs mix `select` with buffered reads, and would overlook the second of two lines that came together.
/// So each line waits until the last has been read.
fn feed(mut pipe: ChildStdin, lines: &mpsc::Receiver<Vec<u8>>, unread_bytes: &AtomicUsize) -> io::Result<()> {
    for line in lines {
        wait_until_empty(&pipe)?;
        if line.len() > PAGE_BYTES {
            resize(&pipe, line.len().min(MAX_PIPE_BYTES));
        }
        pipe.write_all(&line)?;
        unread_bytes.fetch_sub(line.len() + BOOKKEEPING_BYTES, Ordering::Relaxed);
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
