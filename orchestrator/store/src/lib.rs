//! The run directory: the files that are needed to understand a run, and to run it again.
//!
//! The directory is the only link between a live cluster and the judge. This crate is internal to tickline.

#![warn(missing_docs)]

mod directory;
mod error;
mod record;

pub use directory::RunDirectory;
pub use error::{Error, write_error};
pub use record::{Ending, MachineRecord, Record};
