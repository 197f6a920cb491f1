//! Physical clocks: their exact skew, and what Lamport's theorem promises of it.
//!
//! The skew is the gap between the fastest and the slowest clock. Nodes keep it small by sending each other sync
//! messages over a graph of one-way links, called arcs. [`Theorem`] defines the Greek letters of the formulas.

mod breach;
mod hybrid;
mod readings;
mod resync;
mod setup;
mod skew;
mod sync_messages;
mod theorem;

pub use breach::{Breach, Hypothesis};
pub use hybrid::hybrid_bound;
pub use readings::Readings;
pub use resync::{Round, resynchronization};
pub use setup::Setup;
pub use skew::{Skew, Stretch, clock_skew};
pub use theorem::Theorem;
