//! The host's clocks, as a relay reads them.

use std::time::Duration;

use nix::time::ClockId;

pub(super) fn read_clock(clock: ClockId) -> Duration {
    clock.now().map(Duration::from).unwrap_or_default()
}

pub(super) fn monotonic_ns() -> u64 {
    read_clock(ClockId::CLOCK_MONOTONIC).as_nanos() as u64
}
