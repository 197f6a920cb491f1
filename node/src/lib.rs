//! One member of a tickline cluster.
//!
//! A node takes its orders on standard input, answers on standard output, and logs to standard error. It
//! knows its peers' addresses, and not what stands between. A program becomes one by calling [`main`], or
//! [`replicate`] for a state machine of its own:
//!
//! ```
//! use std::process::ExitCode;
//!
//! use tickline_node::StateMachine;
//!
//! struct Sum(u64);
//!
//! impl StateMachine for Sum {
//!     type Command = u8;
//!     type Output = u64;
//!
//!     fn apply(&mut self, command: &u8) -> u64 {
//!         self.0 += u64::from(*command);
//!         self.0
//!     }
//!
//!     fn digest(&self) -> u64 {
//!         self.0
//!     }
//! }
//!
//! /// Call this from `main`, and name the executable in `cluster.binary`.
//! fn node() -> ExitCode {
//!     tickline_node::replicate(Sum(0), |_state, random| random as u8)
//! }
//!
//! // The same machine needs no cluster to be tested.
//! let mut sum = Sum(0);
//! assert_eq!([2, 3].map(|command| sum.apply(&command)), [2, 5]);
//! ```

#[doc(hidden)]
pub mod control;

mod error;
mod event_loop;
mod floor;
mod kernel_timer;
mod member;
mod program;
mod recorder;
mod session;
mod stdio;
mod transport;
#[doc(hidden)]
pub mod wire;

use std::process::ExitCode;

use serde::Serialize;
use serde::de::DeserializeOwned;
pub use tickline_proto::replica::StateMachine;
use tickline_proto::workload::{Custom, WorkloadRunner};
#[doc(hidden)]
pub use tickline_timing::monotonic_ns;
#[doc(hidden)]
pub use transport::tls::{certificate_name, issue_credentials, mutual_tls};

/// Runs a node until it is told to stop or its standard input closes.
pub fn main() -> ExitCode {
    exit_code(event_loop::run(|_| None))
}

/// As [`main`], and under `workload.kind = "custom"` it replicates `state`. `next` makes each client's next command,
/// from its own replica's state and a seeded random number.
///
/// Both must depend on nothing else, since a node that is killed comes back by doing it all again.
pub fn replicate<S>(state: S, next: impl FnMut(&S, u64) -> S::Command + 'static) -> ExitCode
where
    S: StateMachine<Command: Serialize + DeserializeOwned> + 'static,
{
    exit_code(event_loop::run(move |node| {
        let control::NodeSettings { me, nodes, seed, .. } = node.setup.member;
        Some(node.run(Custom::new(me, nodes, seed, state, next)))
    }))
}

fn exit_code(outcome: Result<(), error::Error>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            stdio::log(format_args!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}
