//! The limits that several parts of a config share.

use crate::config::values::Time;

/// The longest time that any key may have.
pub(crate) const DAY: Time = Time::ms(86_400_000);
pub(crate) const MAX_NODES: u32 = 256;
/// The limit on the size of a config, a profile or a table of round trips.
pub(crate) const MAX_CONFIG_MB: u64 = 4;
pub(crate) const MAX_FAULTS: u32 = 1000;
/// The limit on events over the whole cluster. Checking takes about 80 bytes of memory for each.
pub(crate) const MAX_EVENTS: u32 = 100_000_000;
/// The limit on events over a whole cluster of users' programs. A cluster that makes more is taken to be flooding.
pub(crate) const MAX_PROGRAM_EVENTS: u32 = 6_000_000;
