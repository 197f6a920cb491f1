//! What the clock checks need to know of a run's config.

use super::Theorem;
use crate::history::Delivery;
use crate::{NodeId, TrueTime};

/// How the clocks of a run were set up.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Setup {
    /// Each pair is a node that sends sync messages, and the node that it sends them to.
    pub arcs: Vec<(NodeId, NodeId)>,
    /// The figures that were configured. Their `mu_ns` is the largest of `min_delay_ns`.
    pub configured: Theorem,
    /// The minimum delay that a receiver assumes, indexed by sender and then by receiver.
    pub min_delay_ns: Vec<Vec<u64>>,
    /// Whether sync messages were sent regularly.
    pub periodic: bool,
    /// Whether every message sets the receiver's clock, as it does under physical timestamps.
    pub all_messages_set_clocks: bool,
    /// How many rounds of rapid resynchronization were to start.
    pub resync_rounds: usize,
    /// When the load, and with it the sync messages, ended.
    pub end: TrueTime,
}

impl Setup {
    /// Returns how much longer than its receiver assumed a message took, which is that message's xi. `None` means
    /// that it came sooner than its receiver thought possible.
    pub(super) fn unpredictable_ns(&self, message: &Delivery) -> Option<u64> {
        message.max_delay_ns.checked_sub(self.assumed_delay_ns(message))
    }

    pub(super) fn assumed_delay_ns(&self, message: &Delivery) -> u64 {
        let Some(from_sender) = self.min_delay_ns.get(message.send.node.index()) else { return 0 };
        from_sender.get(message.recv.node.index()).copied().unwrap_or(0)
    }

    pub(super) fn sets_clock(&self, message: &Delivery) -> bool {
        self.all_messages_set_clocks || message.label.sets_clocks()
    }
}
