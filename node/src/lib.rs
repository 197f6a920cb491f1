//! One member of a tickline cluster.
//!
//! A node reads commands on standard input, reports on standard output, and logs to standard error. It knows its
//! peers' addresses, but nothing of the network between them. An executable becomes a node by calling [`main`], or
//! by calling [`replicate`] with a state machine of its own:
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

#![warn(missing_docs)]

mod built_in;
#[doc(hidden)]
pub mod control;
mod error;
mod floor;
mod kernel_timer;
mod member;
mod program;
mod recorder;
mod session;
mod startup;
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

use crate::control::NodeSettings;
use crate::error::Error;
#[doc(hidden)]
pub use crate::transport::tls::{certificate_name, issue_credentials, mutual_tls};

/// Runs a node until it is told to stop or its standard input closes.
pub fn main() -> ExitCode {
    exit_code(startup::run(|_| None))
}

/// Runs a node as [`main`] does, and under `workload.kind = "custom"` replicates `state`.
///
/// `next` makes each client's next command, from the state of the client's own replica and a seeded random number.
///
/// The state machine and `next` must depend on nothing but their arguments, because a node that is killed recovers by
/// replaying all of its inputs.
pub fn replicate<S>(state: S, next: impl FnMut(&S, u64) -> S::Command + 'static) -> ExitCode
where
    S: StateMachine<Command: Serialize + DeserializeOwned> + 'static,
{
    exit_code(startup::run(move |node| {
        let NodeSettings { me, nodes, seed, .. } = node.setup.member;
        Some(node.run(Custom::new(me, nodes, seed, state, next)))
    }))
}

/// Turns the outcome of a node into its exit code, and logs the error if there is one.
fn exit_code(outcome: Result<(), Error>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            stdio::log(format_args!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}
