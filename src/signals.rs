//! Ctrl-C and its kin. The first asks for an orderly stop, and a second ends the process at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::exit::{Failure, Status};

#[derive(Default)]
pub(crate) struct Interrupt {
    pub(crate) raised: Arc<AtomicBool>,
    signal: Arc<AtomicUsize>,
}

impl Interrupt {
    pub(crate) fn catch() -> Result<Self, Failure> {
        let interrupt = Self::default();
        for signal in [SIGINT, SIGTERM] {
            let raised = Arc::clone(&interrupt.raised);
            flag::register_conditional_shutdown(signal, 128 + signal, Arc::clone(&raised))
                .and_then(|_| flag::register_usize(signal, Arc::clone(&interrupt.signal), signal as usize))
                .and_then(|_| flag::register(signal, raised))
                .map_err(|error| Failure::host(format_args!("cannot catch signals: {error}")))?;
        }
        Ok(interrupt)
    }

    pub(crate) fn status(&self) -> Option<Status> {
        let signal = self.signal.load(Ordering::SeqCst) as u8;
        (signal != 0).then_some(Status::Interrupted { signal })
    }
}
