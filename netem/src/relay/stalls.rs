//! Notices when a relay's thread does not get to run, for ports that do not stamp their packets.

use std::ops::Range;

/// The relay wakes at least this often, so that a long gap between two turns cannot be idleness.
const CHECK_INTERVAL_NS: u64 = 50_000_000;
/// A shorter gap is ordinary on a busy host.
const MIN_STALL_NS: u64 = 300_000_000;
const MAX_STALLS: usize = 1000;

#[derive(Default)]
pub(super) struct StallWatch {
    last_turn_ns: u64,
    next_check_ns: u64,
}

impl StallWatch {
    /// Call this on every turn of the relay. It adds any stall to `stalls_ns`, counted from `epoch_ns`, and returns the
    /// time by which it must be called again.
    pub(super) fn turn(&mut self, now_ns: u64, epoch_ns: u64, stalls_ns: &mut Vec<Range<u64>>) -> u64 {
        let since_ns = self.last_turn_ns.max(epoch_ns);
        if now_ns >= since_ns.saturating_add(MIN_STALL_NS) && stalls_ns.len() < MAX_STALLS {
            stalls_ns.push(since_ns - epoch_ns..now_ns - epoch_ns);
        }
        self.last_turn_ns = now_ns;
        if self.next_check_ns <= now_ns {
            self.next_check_ns = now_ns + CHECK_INTERVAL_NS;
        }
        self.next_check_ns
    }
}
