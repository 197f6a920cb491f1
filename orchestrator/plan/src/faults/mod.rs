//! The fault timeline. It is planned from the `[[fault]]` tables, and rebuilt from a run's record as it happened.

mod applied;
mod effect;
mod fault;
mod random;
mod timeline;

pub use applied::AppliedFault;
pub(crate) use applied::resolve_applied;
pub use effect::{Absence, FaultEffect, FaultTarget};
pub(crate) use effect::{FaultContext, LinkChange};
pub use fault::Fault;
pub(crate) use random::expand_random_faults;
pub(crate) use timeline::plan_faults;
