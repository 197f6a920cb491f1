//! A precise timer.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::net::unix::pipe::Receiver;

/// A kernel timer. Tokio's own would add up to a millisecond to every hold and every latency.
pub(crate) struct KernelTimer {
    timer: TimerFd,
    /// The same descriptor. Tokio's pipe type watches any descriptor, and needs no `unsafe` as `AsyncFd` does.
    expiries: Receiver,
    armed_ns: Option<u64>,
}

impl KernelTimer {
    pub(crate) fn new() -> io::Result<Self> {
        let timer =
            TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK)?;
        let expiries = Receiver::from_owned_fd_unchecked(timer.as_fd().try_clone_to_owned()?)?;
        Ok(Self { timer, expiries, armed_ns: None })
    }

    /// Waits until `monotonic_ns` reaches the time, or returns sooner: the caller looks at the clock anyway.
    pub(crate) async fn wait_until(&mut self, at_ns: Option<u64>) -> io::Result<()> {
        if let Some(at_ns) = at_ns.filter(|at_ns| self.armed_ns.is_none_or(|armed_ns| *at_ns < armed_ns)) {
            let expiry = Expiration::OneShot(Duration::from_nanos(at_ns.max(1)).into());
            self.timer.set(expiry, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
            self.armed_ns = Some(at_ns);
        }
        // Readiness is edge-triggered, and setting the timer again clears its count, so it is never read.
        self.expiries.readable().await?;
        let _ = self.expiries.try_io(|| io::Result::<()>::Err(io::ErrorKind::WouldBlock.into()));
        self.armed_ns = None;
        Ok(())
    }
}
