//! The checkers. Each reads the history and nothing else.

// This file is only a list. A new checker needs a `mod`, a `pub use`, and an entry in `check_names!`.

mod agreement;
mod channels;
mod clock_condition;
pub mod digests;
mod ending;
mod linearizable;
mod local_state;
mod mutual_exclusion;
mod names;
mod outcome;
mod progress;
mod request_order;
mod result;
mod snapshot_consistency;
mod stable_property;
mod strong_clock_condition;
mod tally;
mod witness;

pub use agreement::agreement;
pub use clock_condition::clock_condition;
pub use ending::Ending;
pub use linearizable::linearizable;
pub use local_state::Application;
pub use mutual_exclusion::mutual_exclusion;
pub use outcome::Outcome;
pub use progress::progress;
pub use request_order::request_order;
pub use result::Check;
pub use snapshot_consistency::snapshot_consistency;
pub use stable_property::stable_property;
pub use strong_clock_condition::strong_clock_condition;
pub(crate) use tally::Tally;
pub use witness::Witness;

/// The checks of a user's program, from what its clients asked and were told.
pub mod programs {
    mod broadcast;
    mod echo;
    mod exchange;
    mod exit_status;
    mod lin_kv;
    mod recovery;
    mod unique_ids;

    pub use broadcast::broadcast;
    #[doc(hidden)]
    pub use broadcast::broadcast_until;
    pub use echo::echo;
    pub use exit_status::exit_status;
    pub use lin_kv::lin_kv;
    pub use recovery::recovery;
    pub use unique_ids::unique_ids;
}

names::check_names! {
    /// An event that happened before another has the lower timestamp.
    ClockCondition { name: "clock-condition", unit: "events" },
    /// A resource is released before it is granted again.
    MutualExclusion { name: "mutual-exclusion", unit: "grants" },
    /// Of two requests for a resource, one that happened before the other is granted first.
    RequestOrder { name: "request-order", unit: "grants" },
    /// All work that began had finished by the end of the run.
    Progress { name: "progress", unit: "operations" },
    /// Replicas apply the same commands, in the same order, and reach the same states.
    Agreement { name: "agreement", unit: "commands" },
    /// Each key's operations have one order that respects real time and explains every reply.
    Linearizable { name: "linearizable", unit: "operations" },
    /// No message sets a physical clock back, and the clocks stay as close as Lamport's theorem promises.
    ClockSkew { name: "clock-skew", unit: "sync messages" },
    /// Each round of rapid resynchronization reaches every node in time, and brings the clocks together.
    Resynchronization { name: "resynchronization", unit: "rounds" },
    /// No hybrid timestamp is behind its own node's physical clock, or ahead of the fastest clock.
    HybridBound { name: "hybrid-bound", unit: "events" },
    /// A request that follows a call from outside the cluster has a later timestamp than the caller's.
    StrongClockCondition { name: "strong-clock-condition", unit: "calls" },
    /// Each snapshot is a consistent cut, with each node's true state and the messages that cross the cut.
    SnapshotConsistency { name: "snapshot-consistency", unit: "snapshots" },
    /// A snapshot detects a property that was true as it began, and none that is false as it ends.
    StableProperty { name: "stable-property", unit: "decisions" },
    /// Each reply repeats its request.
    Echo { name: "echo", unit: "replies" },
    /// No id is given out twice.
    UniqueIds { name: "unique-ids", unit: "ids" },
    /// Each broadcast reaches every node, and no node reads a message that was never broadcast.
    Broadcast { name: "broadcast", unit: "broadcasts" },
    /// A user's program neither crashes nor exits unasked.
    ExitStatus { name: "exit-status", unit: "programs" },
    /// The cluster serves again once the faults have ended.
    Recovery { name: "recovery", unit: "nodes" },
}
