//! A timer that is more precise than tokio's.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::net::unix::pipe::Receiver;

/// A `timerfd`. Tokio's own timers would add up to a millisecond to every wait, and so to every measured latency.
pub(crate) struct KernelTimer {
    timer: TimerFd,
    /// A copy of the timer's descriptor. Tokio's pipe type can watch any descriptor, and unlike `AsyncFd` it needs no
    /// `unsafe`.
    expiries: Receiver,
    /// When the timer will expire, if it is set.
    armed_ns: Option<u64>,
}

impl KernelTimer {
    pub(crate) fn new() -> io::Result<Self> {
        let timer =
            TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK)?;
        let expiries = Receiver::from_owned_fd_unchecked(timer.as_fd().try_clone_to_owned()?)?;
        Ok(Self { timer, expiries, armed_ns: None })
    }

    /// Waits until `monotonic_ns` reaches `at_ns`. It may return sooner, when the time of an earlier call comes, so
    /// the caller must read the clock.
    pub(crate) async fn wait_until(&mut self, at_ns: Option<u64>) -> io::Result<()> {
        if let Some(at_ns) = at_ns
            && self.armed_ns.is_none_or(|armed_ns| at_ns < armed_ns)
        {
            // A time of zero would disarm the timer.
            let expiry = Expiration::OneShot(Duration::from_nanos(at_ns.max(1)).into());
            self.timer.set(expiry, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
            self.armed_ns = Some(at_ns);
        }
        self.expiries.readable().await?;
        // `WouldBlock` makes tokio clear the readiness, which is edge-triggered. The descriptor is never read, since
        // setting the timer again clears its count.
        let _ = self.expiries.try_io(|| io::Result::<()>::Err(io::ErrorKind::WouldBlock.into()));
        self.armed_ns = None;
        Ok(())
    }
}
