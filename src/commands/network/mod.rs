//! The commands that apply the link model with no cluster.

mod arguments;
pub(crate) mod exec;
pub(crate) mod netem;
pub(crate) mod set;
mod statistics;
