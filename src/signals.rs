//! SIGINT (Ctrl-C) and SIGTERM. The first signal asks for an orderly stop, and a second ends the process at once.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::exit::{Failure, Status};

#[derive(Default)]
pub(crate) struct Interrupt {
    /// This flag is set once either signal has arrived.
    pub(crate) raised: Arc<AtomicBool>,
    /// The number of the signal that arrived, or 0 while none has.
    signal: Arc<AtomicUsize>,
}

impl Interrupt {
    pub(crate) fn catch() -> Result<Self, Failure> {
        let interrupt = Self::default();
        for signal in [SIGINT, SIGTERM] {
            interrupt
                .register(signal)
                .map_err(|error| Failure::host(format_args!("cannot catch signals: {error}")))?;
        }
        Ok(interrupt)
    }

    fn register(&self, signal: i32) -> io::Result<()> {
        // Handlers run in this order, so the first one exits only if an earlier signal has set `raised`.
        flag::register_conditional_shutdown(signal, 128 + signal, Arc::clone(&self.raised))?;
        flag::register_usize(signal, Arc::clone(&self.signal), signal as usize)?;
        flag::register(signal, Arc::clone(&self.raised))?;
        Ok(())
    }

    /// The status to exit with, if a signal has arrived.
    pub(crate) fn status(&self) -> Option<Status> {
        match self.signal.load(Ordering::SeqCst) as u8 {
            0 => None,
            signal => Some(Status::Interrupted { signal }),
        }
    }
}
