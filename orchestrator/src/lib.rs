//! Plans, launches, drives and judges an experiment. This is all that the `tickline` command does, as a
//! library that a `#[test]` can call:
//!
//! ```no_run
//! use tickline_orchestrator::{Plan, Run, Verdict};
//!
//! let plan = Plan::load("configs/mutex.toml", &["seed=7".into(), "duration=1s".into()])?;
//! let outcome = Run::new(&plan).node_program("target/release/tickline").finish()?;
//! assert_eq!(outcome.summary.verdict, Verdict::Pass, "see {}", outcome.directory.display());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod backend;
pub mod bench;
mod config;
pub mod doctor;
mod error;
mod foreign;
#[doc(hidden)]
pub mod helper;
mod judge;
mod plan;
mod report;
mod run;
mod store;
pub mod summary;
pub mod sweep;
#[doc(hidden)]
pub mod words;

pub use config::{ConfigError, Problem, config_schema};
pub use error::Error;
pub use foreign::check_file;
pub use plan::{Plan, load_profile};
pub use run::{Outcome, Progress, Run, Stage};
pub use store::StoredRun;
pub use summary::{Role, Summary, Verdict};
