//! The fault timeline: from `[[fault]]` tables to faults, and from a run's record back to those that happened.

mod applied;
mod effect;
mod fault;
mod random;
mod timeline;

pub use applied::AppliedFault;
pub(crate) use applied::resolve_applied;
pub use effect::{Absence, Effect, Target};
pub(crate) use effect::{FaultContext, LinkChange};
pub use fault::Fault;
pub(crate) use random::expand_random_faults;
pub(crate) use timeline::plan_faults;
