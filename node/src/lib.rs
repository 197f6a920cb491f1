//! One member of a tickline cluster.
//!
//! A node takes its orders on standard input, answers on standard output, and logs to standard error. It
//! knows its peers' addresses, and not what stands between. A program becomes one by calling [`main`]:
//!
//! ```no_run
//! fn main() -> std::process::ExitCode {
//!     tickline_node::main()
//! }
//! ```

#[doc(hidden)]
pub mod control;
mod error;
mod event_loop;
mod floor;
mod member;
mod session;
mod stdio;
mod time;
mod transport;
#[doc(hidden)]
pub mod wire;

use std::process::ExitCode;

#[doc(hidden)]
pub use time::monotonic_ns;
#[doc(hidden)]
pub use transport::tls::{issue_credentials, mutual_tls, name as certificate_name};

/// Runs a node until it is told to stop or its standard input closes.
pub fn main() -> ExitCode {
    match event_loop::run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            stdio::log(format_args!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}
