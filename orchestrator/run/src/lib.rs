//! Starts a cluster on a backend, applies its faults, and records how the run went.
//!
//! [`drive`] takes a plan through its steps, and knows nothing of where the nodes run. Only a backend knows
//! that. The [`agent`] is the part of a backend that runs inside a namespace or a container.
//!
//! This crate is internal to tickline, and judges nothing.

#![warn(missing_docs)]

pub mod agent;
mod backend;
mod channel;
mod control;
mod driver;
mod executables;
mod group;
mod handover;
mod shim;

pub use backend::Host;
pub use driver::{Progress, Stage, Watcher, drive};
pub use executables::Executables;
