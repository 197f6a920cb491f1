//! One module for each family of subcommands.

pub(crate) mod bench;
mod destination;
pub(crate) mod doctor;
pub(crate) mod fit;
pub(crate) mod network;
mod process;
pub(crate) mod run;
pub(crate) mod start;
pub(crate) mod stored;
pub(crate) mod sweep;
