//! A sleeping core takes tens of microseconds to wake, so the relay wakes a little early and then polls.

/// How long before a packet is due the relay wakes.
const LEAD_NS: u64 = 60_000;
/// Polling takes a core from the nodes, so it gets one part in this many of the time, saved up to a limit.
const SPIN_ONE_IN: u64 = 10;
const MAX_SAVED_NS: u64 = 10 * LEAD_NS;

/// Limits the time that the relay spends polling.
#[derive(Default)]
pub(super) struct SpinBudget {
    /// The polling time that has been earned and not yet spent.
    saved_ns: u64,
    last_call_ns: u64,
    is_spinning: bool,
}

impl SpinBudget {
    /// Returns when to wake for a packet that is due at `due_ns`. A time that has passed means not to sleep
    /// at all.
    pub(super) fn wake_ns(&mut self, now_ns: u64, due_ns: Option<u64>) -> Option<u64> {
        self.update_budget(now_ns);
        // Polling starts only if the budget covers the whole lead, and goes on while any budget is left.
        let needed_ns = if self.is_spinning { 1 } else { LEAD_NS };
        let lead_ns = if self.saved_ns >= needed_ns { LEAD_NS } else { 0 };
        let Some(due_ns) = due_ns else {
            self.is_spinning = false;
            return None;
        };
        let wake_ns = due_ns.saturating_sub(lead_ns);
        self.is_spinning = wake_ns <= now_ns && now_ns < due_ns;
        Some(wake_ns)
    }

    fn update_budget(&mut self, now_ns: u64) {
        let passed_ns = now_ns.saturating_sub(self.last_call_ns);
        self.last_call_ns = now_ns;
        let earned_ns = passed_ns / SPIN_ONE_IN;
        let spent_ns = if self.is_spinning { passed_ns } else { 0 };
        self.saved_ns = (self.saved_ns + earned_ns).saturating_sub(spent_ns).min(MAX_SAVED_NS);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the share of a second spent polling, with a packet due at every multiple of `period_ns`.
    fn share_spent(period_ns: u64) -> f64 {
        let mut spin = SpinBudget::default();
        let mut now_ns = 0;
        let mut spent_ns = 0;
        while now_ns < 1_000_000_000 {
            let due_ns = (now_ns / period_ns + 1) * period_ns;
            let wake_ns = spin.wake_ns(now_ns, Some(due_ns)).unwrap();
            spent_ns += if wake_ns <= now_ns { 1000 } else { 0 };
            now_ns = wake_ns.max(now_ns + 1000);
        }
        spent_ns as f64 / 1e9
    }

    #[test]
    fn light_traffic_is_always_polled_for_and_heavy_traffic_keeps_to_the_budget() {
        assert!((share_spent(1_000_000) - 0.06).abs() < 0.001);
        assert!((0.09..=0.101).contains(&share_spent(50_000)));
        assert_eq!(SpinBudget::default().wake_ns(1_000_000_000, None), None);
    }
}
