//! Linearizability of registers with compare-and-set, and of key-value stores with append.
//!
//! Keys are independent, so each is judged alone: first by a quick test for a stale read, and then by a search.

mod budget;
mod checker;
mod lookahead;
mod operation;
mod pending;
mod search;
mod shrink;
mod stale;
mod states;
mod step;
mod witness;

pub use budget::Budget;
pub(crate) use checker::LinearChecker;
pub use checker::check;
pub use operation::{Action, Model, Operation};
