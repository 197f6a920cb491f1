//! Plans, launches, drives and judges an experiment. This is all that the `tickline` command does, as a
//! library that a `#[test]` can call.
//!
//! A [`Plan`] is a checked config, and a [`Run`] takes it to a [`Summary`]. The nodes are processes of their own:
//! usually an installed `tickline`, and here this very program.
//!
//! ```standalone_crate
//! use std::process::ExitCode;
//!
//! use tickline_orchestrator::{Plan, Run, StoredRun, Verdict};
//!
//! const CONFIG: &str = "duration = '200ms'\nworkload.kind = 'mutex'";
//!
//! fn main() -> Result<ExitCode, Box<dyn std::error::Error>> {
//!     if std::env::args().any(|argument| argument == "node") {
//!         return Ok(tickline_node::main());
//!     }
//!     let plan = Plan::parse(CONFIG, "mutex.toml", &["network.delay=2ms".into()])?;
//!     let folder = tempfile::tempdir()?;
//!     let outcome = Run::new(&plan).node_program(std::env::current_exe()?).out(folder.path()).finish()?;
//!     assert_eq!(outcome.summary.verdict, Verdict::Pass, "{:?}", outcome.summary.reasons);
//!     assert_eq!(StoredRun::open(folder.path())?.judge().verdict, Verdict::Pass);
//!     Ok(ExitCode::SUCCESS)
//! }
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
