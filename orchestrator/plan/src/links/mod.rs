//! What a table says about links: which ones it selects, and how it changes their conditions.

mod layer;
mod link_set;
mod loss;
mod profiles;
mod traces;

pub(crate) use layer::to_link_keys;
pub use layer::{ConditionsLayer, load_profile};
pub use link_set::LinkSet;
pub(crate) use traces::Traces;
