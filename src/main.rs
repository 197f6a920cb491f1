//! The command line: arguments, terminal output and exit statuses.

mod commands;
mod exit;
mod signals;
mod terminal;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use commands::network::{exec, netem, set};
use commands::{bench, doctor, fit, run, start, stored, sweep};
use tickline_standalone::{OWN_FAILURE, agent};

/// Runs a real cluster over QUIC through a bad network, and judges what happened.
#[derive(Parser)]
#[command(version, after_help = exit::HELP)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run an experiment and judge it
    #[command(after_help = "Example:\n  tickline run configs/mutex.toml --seed 7 --set network.loss=5%")]
    Run(run::RunArguments),
    /// Check a config, and print it with every default filled in
    #[command(after_help = "Example:\n  tickline validate configs/mutex.toml --set cluster.nodes=9")]
    Validate(run::Experiment),
    /// Write a built-in example to the current folder, or list the examples
    #[command(after_help = "Example:\n  tickline init mutex && tickline run mutex.toml")]
    Init(start::InitArguments),
    /// Judge a stored run again, or check a client history that another tool recorded
    #[command(
        after_help = "Example:\n  tickline check runs/first\n  tickline check history.edn --model register"
    )]
    Check(stored::CheckArguments),
    /// Print the events of a stored run
    #[command(after_help = "Example:\n  tickline export runs/first --format jsonl | grep grant")]
    Export(stored::ExportArguments),
    /// Say whether one event happened before another, after it, or concurrently
    #[command(after_help = "Example:\n  tickline order runs/first n0:17 n2:40")]
    Order(stored::OrderArguments),
    /// Write a stored run's report.html again
    #[command(after_help = "Example:\n  tickline report runs/first")]
    Report(stored::ReportArguments),
    /// Run a config with several values and seeds, and print the results as one table
    #[command(
        after_help = "Example:\n  tickline sweep configs/kv.toml --vary network.loss=0%,5%,20% --seeds 3"
    )]
    Sweep(sweep::SweepArguments),
    /// Measure ordering, the mutex, clock sync and the shim, each beside a bare reference (its floor)
    #[command(
        after_help = "Example:\n  tickline bench --json main.json\n  tickline bench --baseline main.json"
    )]
    Bench(bench::BenchArguments),
    /// Run any command behind a bad network
    #[command(
        after_help = "Example:\n  tickline exec --profile 3g --forward 5432 -- pytest\n\nThe exit status is the command's, or 125 if tickline fails, 126 if the command cannot be run, and 127 if it is not found."
    )]
    Exec(exec::ExecArguments),
    /// Put a bad network in front of any TCP, UDP or QUIC server, or on a running container or host
    #[command(
        after_help = "Example:\n  tickline netem --listen 127.0.0.1:4434 --to 127.0.0.1:4433 --tc 'delay 20ms 5ms loss 1%'\n  tickline netem --tcp --listen 127.0.0.1:6380 --to 127.0.0.1:6379 --profile lte\n  sudo tickline netem --container db --port 5432 --tc 'delay 100ms' --for 1m"
    )]
    Netem(netem::NetemArguments),
    /// Change, cut, heal or reset the network of a running `exec` or `netem`
    #[command(
        after_help = "Example:\n  tickline set --cut\n  tickline set --control net.sock --tc 'delay 200ms'"
    )]
    Set(set::SetArguments),
    /// Turn the output of ping into a network profile
    #[command(after_help = "Example:\n  ping -c 1000 -i 0.2 HOST | tickline fit - > office.toml")]
    Fit(fit::FitArguments),
    /// Say which backends work on this host, and how to fix each problem
    #[command(after_help = "Example:\n  tickline doctor")]
    Doctor,
    /// Print a JSON Schema of the config, for editors
    #[command(after_help = "Example:\n  tickline schema > tickline.schema.json")]
    Schema,
    /// Print the completion script for a shell
    #[command(after_help = "Example:\n  source <(tickline completions bash)")]
    Completions(start::CompletionsArguments),
    /// Set up a namespace or a container (`run` starts this command itself)
    #[command(hide = true)]
    Helper {
        #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
    /// Run one member of a cluster (`run` starts this command itself)
    #[command(hide = true)]
    Node,
}

fn main() -> ExitCode {
    let words: Vec<OsString> = std::env::args_os().collect();
    let names = |command: &str| words.get(1).is_some_and(|word| word == command);
    // The agent's arguments include a user's command, which must reach it untouched.
    if names(agent::SUBCOMMAND) {
        return agent::main(&words[2..]);
    }
    let command = match Arguments::try_parse_from(&words) {
        Ok(arguments) => arguments.command,
        // Under `exec`, the usual status of 2 would look like the command's own.
        Err(error) if names("exec") && error.use_stderr() => {
            let _ = error.print();
            return OWN_FAILURE.into();
        }
        Err(error) => error.exit(),
    };
    let result = match command {
        Command::Run(arguments) => run::run(&arguments),
        Command::Validate(experiment) => run::validate(&experiment),
        Command::Check(arguments) => stored::check(&arguments),
        Command::Export(arguments) => stored::export(&arguments),
        Command::Order(arguments) => stored::order(&arguments),
        Command::Sweep(arguments) => sweep::sweep(&arguments),
        Command::Bench(arguments) => bench::bench(&arguments),
        Command::Exec(arguments) => return exec::exec(arguments),
        Command::Netem(arguments) => netem::netem(&arguments),
        Command::Set(arguments) => set::set(&arguments),
        Command::Fit(arguments) => fit::fit(&arguments),
        Command::Init(arguments) => start::init(&arguments),
        Command::Report(arguments) => stored::report(&arguments),
        Command::Schema => start::schema(),
        Command::Completions(arguments) => start::completions(&arguments, Arguments::command()),
        Command::Doctor => doctor::doctor(),
        Command::Helper { arguments } => return tickline_orchestrator::helper::main(&arguments),
        Command::Node => return tickline_node::main(),
    };
    match result {
        Ok(status) => status.into(),
        Err(failure) => {
            for message in &failure.messages {
                terminal::error(message);
            }
            failure.status.into()
        }
    }
}
