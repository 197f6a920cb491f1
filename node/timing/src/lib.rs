//! True time, and when a node's clients start their operations.
//!
//! The built-in node and the host of a user's program both pace their clients with a [`ClientPool`], so a `rate`
//! means the same for both. This crate is internal to tickline.

#![warn(missing_docs)]

mod load;

use std::time::Duration;

use nix::time::ClockId;

pub use crate::load::{ClientPool, Load, Schedule};

/// Reads `CLOCK_MONOTONIC`, which all processes on one kernel share.
pub fn monotonic_ns() -> u64 {
    let Ok(now) = ClockId::CLOCK_MONOTONIC.now() else { return 0 };
    Duration::from(now).as_nanos() as u64
}
