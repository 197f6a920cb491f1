//! Runs a user's program as one node of a cluster.
//!
//! A [`ProgramHost`] starts the program, speaks Maelstrom's JSON lines to it, runs its clients, and records the
//! history. What the clients send is decided by a client workload, and [`workloads::ALL`] lists those.
//!
//! This crate is internal to tickline. It knows nothing of Lamport's algorithms, QUIC or the orchestrator.

#![warn(missing_docs)]

mod clients;
mod drain;
mod error;
mod host;
pub mod keys;
mod messages;
mod process;
mod reply;
mod setup;
mod workload;
pub mod workloads;

pub use crate::drain::{FinalStatus, ProgramStatus, are_final_requests_done};
pub use crate::error::Error;
pub use crate::host::ProgramHost;
pub use crate::messages::{Delivery, HostReport, MessageReport, ProgramMessage};
pub use crate::process::{ProcessEvent, signal_descendants};
pub use crate::setup::{ClientSetup, NodeContext, Probe, ProgramSetup};
pub use crate::workload::{CheckInput, ClientCheck, WorkloadDefinition};
