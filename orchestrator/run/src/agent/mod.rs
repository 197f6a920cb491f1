//! The part of the `tickline` executable that runs inside a namespace or a container. Only the backends start
//! it.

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

/// Runs `tickline helper` with the arguments that follow those two words.
///
/// | arguments | what it does |
/// |---|---|
/// | `enter NODE NODES [COMMAND]...` | creates a node's network namespace, and runs the command in it |
/// | `keep` | runs a keeper whose channel is standard input and output |
/// | `listen` | runs a keeper whose channel is a TLS connection over a Swarm's overlay network |
/// | `dial ADDRESS` | joins standard input and output to a TCP connection |
///
/// An error is printed to standard error, and gives exit status 3.
pub fn main(arguments: &[OsString]) -> ExitCode {
    match run_subcommand(arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "{error}");
            ExitCode::from(3)
        }
    }
}

fn run_subcommand(arguments: &[OsString]) -> io::Result<()> {
    let argument = |index: usize| arguments.get(index).and_then(|word| word.to_str()).unwrap_or_default();
    let usage_error = || io::Error::other("this is for `tickline run` to start");
    match argument(0) {
        "enter" => {
            let node = argument(1).parse().map_err(|_| usage_error())?;
            let nodes = argument(2).parse().map_err(|_| usage_error())?;
            enter::enter(node, nodes, &arguments[3..])
        }
        "keep" => {
            keeper::run(|| Ok(Channel { writer: Box::new(io::stdout()), reader: Box::new(io::stdin()) }))
        }
        "listen" => keeper::run(overlay::listen),
        "dial" => overlay::dial(argument(1)),
        _ => Err(usage_error()),
    }
}
