//! What people see. Results go to standard output, and all else to standard error.

pub(crate) mod figures;
mod progress;
mod table;
mod verdict;

use std::io::{self, Write};
use std::path::Path;

use anstyle::{AnsiColor, Style};
pub(crate) use progress::ProgressLine;
pub(crate) use table::table;
pub(crate) use tickline_orchestrator::words::harmless;
use tickline_orchestrator::{Summary, Verdict};
pub(crate) use verdict::{check, wrapped};

use crate::exit::{Failure, Status};

const GOOD: Style = AnsiColor::Green.on_default().bold();
const BAD: Style = AnsiColor::Red.on_default().bold();
const UNSURE: Style = AnsiColor::Yellow.on_default().bold();

pub(crate) fn tell(kind: &str, message: &str) {
    let style = if kind == "error" { BAD } else { UNSURE };
    let _ = writeln!(anstream::stderr(), "{style}{kind}:{style:#} {}", harmless(message));
}

/// Colours are taken out for a pipe, and under `NO_COLOR`.
pub(crate) fn print(text: &str) -> Result<(), Failure> {
    let mut out = anstream::stdout();
    out.write_all(text.as_bytes()).and_then(|()| out.flush()).map_err(Failure::of_output)
}

/// Output that cannot be written spoils a pass, and leaves any other status as it is.
pub(crate) fn print_before_exit(text: &str, status: Status) -> Result<Status, Failure> {
    match print(text) {
        Err(failure) if status == Status::Passed => Err(failure),
        _ => Ok(status),
    }
}

pub(crate) fn print_summary(
    summary: &Summary,
    directory: &Path,
    as_json: bool,
    status: Status,
) -> Result<Status, Failure> {
    let text = if as_json {
        serde_json::to_string_pretty(summary).map_err(io::Error::from).map_err(Failure::of_output)? + "\n"
    } else {
        verdict::describe(summary, directory)
    };
    print_before_exit(&text, status)
}

pub(crate) fn verdict_line(verdict: Verdict) -> String {
    let style = match verdict {
        Verdict::Pass => GOOD,
        Verdict::Fail => BAD,
        Verdict::Inconclusive => UNSURE,
    };
    format!("{style}{}{style:#}\n", verdict.to_string().to_uppercase())
}

pub(crate) fn finding(subject: &str, is_good: bool, text: &str) -> String {
    let (style, word) = if is_good { (GOOD, "ok") } else { (UNSURE, "no") };
    format!("{subject:<16}{style}{word}{style:#}  {}", wrapped(&" ".repeat(20), text).trim_start())
}
