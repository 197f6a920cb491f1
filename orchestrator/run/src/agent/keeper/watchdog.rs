//! Ends a keeper that is stuck, or whose orchestrator has gone without closing the channel.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{io, process, thread};

/// A timer that ends the process with status 3 unless it is reset in time. Dropping the watchdog stops the
/// timer.
pub(super) struct Watchdog {
    timeouts: mpsc::Sender<Duration>,
}

impl Watchdog {
    pub(super) fn spawn(first_timeout: Duration) -> io::Result<Self> {
        let (sender, receiver) = mpsc::channel();
        thread::Builder::new().name("watchdog".into()).spawn(move || {
            let mut timeout = first_timeout;
            loop {
                match receiver.recv_timeout(timeout) {
                    Ok(next_timeout) => timeout = next_timeout,
                    Err(RecvTimeoutError::Timeout) => process::exit(3),
                    Err(RecvTimeoutError::Disconnected) => return,
                }
            }
        })?;
        Ok(Self { timeouts: sender })
    }

    /// Restarts the timer, so that it expires after `timeout`.
    pub(super) fn reset(&self, timeout: Duration) {
        let _ = self.timeouts.send(timeout);
    }
}
