//! How other threads command a relay.

use std::io;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use nix::sys::eventfd::{EfdFlags, EventFd};

use super::event_loop::{Command, Relay, WAKEUP_ID};
use super::front_end::FrontEnd;
use super::port::watch;
use crate::{Audit, Phase};

/// A running relay. Dropping it stops the thread.
pub(super) struct RelayHandle<F> {
    commands: mpsc::Sender<Command<F>>,
    /// Wakes the relay from `epoll` when there is a command.
    wakeup: Arc<EventFd>,
    thread: Option<JoinHandle<io::Result<Audit>>>,
}

impl<F: FrontEnd> RelayHandle<F> {
    pub(super) fn spawn(relay: Relay<F>) -> io::Result<Self> {
        let wakeup = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?);
        watch(&relay.epoll, &wakeup, WAKEUP_ID)?;
        let (commands, inbox) = mpsc::channel();
        let thread_wakeup = Arc::clone(&wakeup);
        let thread = std::thread::Builder::new()
            .name("shim".into())
            .spawn(move || relay.run(&inbox, &thread_wakeup))?;
        Ok(Self { commands, wakeup, thread: Some(thread) })
    }
}

impl<F> RelayHandle<F> {
    /// Sends a command. A relay that has failed ignores commands, and `stop` then says why it failed.
    fn submit(&self, command: Command<F>) {
        let _ = self.commands.send(command);
        let _ = self.wakeup.write(1);
    }

    /// Runs `change` on the relay's thread and waits for its result. Returns `None` if the relay has stopped.
    pub(super) fn change<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Relay<F>) -> T + Send + 'static,
    ) -> Option<T> {
        let (done, finished) = mpsc::channel();
        self.submit(Command::Change(Box::new(move |relay| {
            let _ = done.send(change(relay));
        })));
        finished.recv().ok()
    }

    pub(super) fn begin(&self, epoch_ns: u64) {
        self.change(move |relay| relay.queue.epoch_ns = Some(epoch_ns));
    }

    pub(super) fn set_phases(&self, changes: Vec<(usize, Vec<Phase>)>) {
        self.change(move |relay| relay.queue.set_phases(changes));
    }

    pub(super) fn has_failed(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    pub(super) fn stop(&mut self) -> io::Result<Audit> {
        self.submit(Command::Stop);
        let ended = self.thread.take().and_then(|thread| thread.join().ok());
        ended.unwrap_or_else(|| Err(io::Error::other("the shim's thread ended abruptly")))
    }
}

impl<F> Drop for RelayHandle<F> {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}
