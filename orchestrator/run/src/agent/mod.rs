//! What the `tickline` executable does inside a namespace or a container. Only the backends start these.

mod echo;
mod enter;
mod keeper;
mod message_socket;
mod names;
mod overlay;
pub(crate) mod protocol;
pub(crate) mod tls;

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use crate::channel::Channel;

/// Runs the helper that the arguments name.
pub fn main(arguments: &[OsString]) -> ExitCode {
    let word = |index: usize| arguments.get(index).and_then(|word| word.to_str()).unwrap_or_default();
    let outcome = match (word(0), word(1).parse(), word(2).parse()) {
        ("enter", Ok(node), Ok(nodes)) => enter::enter(node, nodes, &arguments[3..]),
        ("keep", ..) => {
            keeper::keep(|| Ok(Channel { commands: Box::new(io::stdout()), reports: Box::new(io::stdin()) }))
        }
        ("listen", ..) => keeper::keep(overlay::listen),
        ("dial", ..) => overlay::dial(word(1)),
        _ => Err(io::Error::other("this is for `tickline run` to start")),
    };
    outcome.map_or_else(
        |error| {
            let _ = writeln!(io::stderr(), "{error}");
            ExitCode::from(3)
        },
        |()| ExitCode::SUCCESS,
    )
}
