//! Plans, launches, drives and judges an experiment. This is all that the `tickline` command does, as a
//! library that a `#[test]` can call.
//!
//! A [`Plan`] is a config that has been validated. A [`Run`] carries it out, and returns a [`Summary`] with the
//! verdict. Each node is a separate process, which usually runs an installed `tickline`. In this example, the nodes
//! run the example's own executable.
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

#![warn(missing_docs)]

pub mod bench;
pub mod doctor;
mod foreign;
mod plan;
mod report;
mod run;
mod stored_run;
pub mod sweep;

pub use foreign::check_file;
pub use plan::Plan;
pub use run::{Outcome, Run};
pub use stored_run::StoredRun;
#[doc(inline)]
pub use tickline_judge::summary::{self, Role, Summary, Verdict};
#[doc(inline)]
pub use tickline_plan::{ConfigError, Problem, config_schema, load_profile};
#[doc(hidden)]
pub use tickline_run::agent as helper;
#[doc(inline)]
pub use tickline_run::{Progress, Stage};
#[doc(inline)]
pub use tickline_store::Error;

/// Formats figures and users' text, so that the command line shows them as the reports do.
#[doc(hidden)]
pub mod words {
    pub use tickline_pages::words::{count, escape_control_characters, percent, rate};
    pub use tickline_plan::{decode_text_lossily, find_keyword};
}
