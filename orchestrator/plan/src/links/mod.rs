//! What a table says about links: which ones it means, and how it changes their conditions.

mod layer;
mod link_set;
mod profiles;

pub use layer::{Layer, load_profile};
pub(crate) use layer::{Traces, to_link_keys};
pub use link_set::LinkSet;
