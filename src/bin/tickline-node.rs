//! An executable that holds only the node. `tickline run` starts it when `cluster.binary` names it.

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
    let asked_for_help = ["-h", "--help", "-V", "--version"].iter().any(|flag| argument == *flag);
    if asked_for_help {
        let _ = writeln!(std::io::stdout(), "{about}");
        ExitCode::SUCCESS
    } else {
        let _ = writeln!(std::io::stderr(), "{about}");
        ExitCode::from(2)
    }
}
