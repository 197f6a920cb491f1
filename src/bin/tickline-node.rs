//! The node alone, for `cluster.binary`. It is started by `tickline run`.

use std::io::{IsTerminal, Write};
use std::process::ExitCode;

fn main() -> ExitCode {
    let argument = std::env::args_os().nth(1).unwrap_or_default();
    if argument == "node" || (argument.is_empty() && !std::io::stdin().is_terminal()) {
        return tickline_node::main();
    }
    let about = concat!(
        "tickline-node ",
        env!("CARGO_PKG_VERSION"),
        "\nOne member of a cluster. Name this file in `cluster.binary`, and `tickline run` starts it."
    );
    let was_asked = ["-h", "--help", "-V", "--version"].iter().any(|flag| argument == *flag);
    let _ = if was_asked {
        writeln!(std::io::stdout(), "{about}")
    } else {
        writeln!(std::io::stderr(), "{about}")
    };
    ExitCode::from(if was_asked { 0 } else { 2 })
}
