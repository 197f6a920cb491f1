//! `exec` runs one command behind the link model.

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{ExitCode, ExitStatus};

use clap::{ArgGroup, Args, value_parser};
use nix::sys::resource::{Resource, setrlimit};
use tickline_history::Span;
use tickline_standalone::{Exec, ExecOutcome, NOT_EXECUTABLE, NOT_FOUND, OWN_FAILURE};

use super::arguments::NetworkArguments;
use super::statistics::{self, Traffic};
use crate::commands::process::own_executable;
use crate::exit::Failure;
use crate::terminal;

#[derive(Args)]
#[command(group(ArgGroup::new("network").required(true).multiple(true)))]
pub(crate) struct ExecArguments {
    #[command(flatten)]
    network: NetworkArguments,
    /// Let the command reach this port of the host's localhost, at the same address; you can repeat it
    #[arg(long, value_name = "PORT", value_delimiter = ',', value_parser = value_parser!(u16).range(1..65535))]
    forward: Vec<u16>,
    /// Use this seed, which decides what happens to the n-th packet in each direction [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Put the socket for `tickline set` at this path, so that a process outside the command can use it
    #[arg(long, value_name = "PATH")]
    control: Option<PathBuf>,
    /// Print the seed, and what became of the packets, on standard error at the end
    #[arg(long)]
    statistics: bool,
    /// The command and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "COMMAND")]
    command: Vec<OsString>,
}

pub(crate) fn exec(arguments: ExecArguments) -> ExitCode {
    match run(arguments) {
        Ok(status) => imitate(status),
        Err(failure) => {
            failure.messages.iter().for_each(|message| terminal::error(message));
            OWN_FAILURE.into()
        }
    }
}

fn run(arguments: ExecArguments) -> Result<ExitStatus, Failure> {
    let (timeline, seed) = arguments.network.read(arguments.seed)?;
    let has_forwards = !arguments.forward.is_empty();
    let exec = Exec {
        executable: own_executable()?,
        command: arguments.command,
        forwards: arguments.forward,
        control: arguments.control,
        timeline,
        seed,
    };
    let ExecOutcome { status, statistics, was_cut_short, missed_change } = exec.run()?;
    let total = statistics.audit.total();
    let was_started = ![NOT_EXECUTABLE, NOT_FOUND].iter().any(|code| status.code() == Some((*code).into()));
    if arguments.statistics {
        let text = statistics::as_text(&statistics, Traffic::Command);
        let _ = write!(std::io::stderr(), "{:<12}{seed}\n{text}", "seed");
    } else if !status.success() && arguments.seed.is_none() && total.lost + total.corrupted > 0 {
        terminal::note(&format!("the network had --seed {seed}"));
    }
    if total.packets == 0 && was_started {
        terminal::warning(if has_forwards {
            "no packet crossed the link; the command must reach a forwarded port at 127.0.0.1, and not by a Unix socket"
        } else {
            "no packet crossed the link; the command has a localhost of its own, and needs --forward PORT to reach a \
             server on this host's"
        });
    }
    if let Some(wait) = missed_change.filter(|_| was_started) {
        let wait = Span(wait.as_nanos() as u64);
        terminal::warning(&format!(
            "the command ended before its timeline did; the next change was {wait} away"
        ));
    }
    if was_cut_short {
        terminal::warning("not all that the command sent had arrived when tickline stopped");
    }
    match statistics::warn_of_shim(&statistics.audit) {
        Some(why) if status.success() => Err(Failure::host(format_args!(
            "the command succeeded, but not on the network that you asked for: {why}"
        ))),
        Some(why) => {
            terminal::warning(&why);
            Ok(status)
        }
        None => Ok(status),
    }
}

/// Ends as the command did. A shell stops its script on Ctrl-C only if its child died of that signal.
fn imitate(status: ExitStatus) -> ExitCode {
    let Some(signal) = status.signal() else {
        return ExitCode::from(status.code().unwrap_or_default() as u8);
    };
    // The command has left its own core dump, if any.
    let _ = setrlimit(Resource::RLIMIT_CORE, 0, 0);
    let _ = signal_hook::low_level::emulate_default_handler(signal);
    ExitCode::from(128 + signal as u8)
}
