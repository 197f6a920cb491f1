//! Physical clocks: their exact skew, and what the paper's theorem promises of it.

mod hybrid;
mod readings;
mod resync;
mod skew;
mod theorem;

pub use hybrid::hybrid_bound;
pub use readings::Readings;
pub use resync::{Round, resynchronization};
pub use skew::{Breach, Hypothesis, Skew, Stretch, clock_skew};
pub use theorem::Theorem;

use crate::history::Delivery;
use crate::{NodeId, TrueTime};

/// How the clocks of a run were set up.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Setup {
    /// Who sends sync messages to whom.
    pub arcs: Vec<(NodeId, NodeId)>,
    /// The figures that were configured. Its `mu_ns` is the largest of `min_delay_ns`.
    pub configured: Theorem,
    /// The least delay that a receiver assumes, by sender and then by receiver.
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
    /// The paper's xi for one message, unless it came sooner than its receiver thought possible.
    fn unpredictable_ns(&self, message: &Delivery) -> Option<u64> {
        message.max_delay_ns.checked_sub(self.assumed_ns(message))
    }

    fn assumed_ns(&self, message: &Delivery) -> u64 {
        let from_sender = self.min_delay_ns.get(message.send.node.index());
        from_sender.and_then(|delays| delays.get(message.recv.node.index())).copied().unwrap_or(0)
    }

    fn sets_clock(&self, message: &Delivery) -> bool {
        self.all_messages_set_clocks || message.label.sets_clocks()
    }
}
