//! Reads a config, checks it, and works out everything that a run needs.
//!
//! `config` turns TOML into typed tables, and the other modules turn those into a [`Plan`]. Every mistake is collected,
//! so that a user sees them all at once. Nothing here starts a process.
//!
//! This crate is internal to tickline. Programs use it through `tickline-orchestrator`.

#![warn(missing_docs)]

mod checks;
mod clocks;
mod cluster;
mod config;
mod faults;
mod limits;
mod links;
mod network;
mod node_setup;
mod plan;
mod program;
mod resources;
mod topology;
mod two_way_link;
mod workload;

pub use checks::{Checker, Expectations, PlannedCheck, Requirement};
pub use cluster::ClusterPlan;
pub use config::text::{
    CONFIG_FILE, decode_lossily as decode_text_lossily, read as read_text, read_exactly as read_text_exactly,
};
pub use config::values::{BackendKind, Protocol, Time};
pub use config::{ConfigError, FaultKind, Problem, config_schema, find_keyword};
pub use faults::{Absence, AppliedFault, Fault, FaultEffect, FaultTarget};
pub use links::{ConditionsLayer, LinkSet, load_profile};
pub use network::{NetworkPlan, ShimPayload};
pub use plan::Plan;
pub use resources::Resources;
pub use two_way_link::{TwoWayLink, load_two_way_link};
pub use workload::{ClientPlan, WorkloadPlan};
