//! Writing to standard output and standard error.

use std::io::{self, Write};
use std::path::Path;

use anstyle::Style;
use tickline_orchestrator::Summary;

use super::escape_control_characters;
use super::style::{BAD, UNSURE};
use super::summary::describe;
use crate::exit::{Failure, Status};

pub(crate) fn error(message: &str) {
    print_diagnostic("error", BAD, message);
}

pub(crate) fn warning(message: &str) {
    print_diagnostic("warning", UNSURE, message);
}

pub(crate) fn note(message: &str) {
    print_diagnostic("note", UNSURE, message);
}

fn print_diagnostic(kind: &str, style: Style, message: &str) {
    let _ = writeln!(anstream::stderr(), "{style}{kind}:{style:#} {}", escape_control_characters(message));
}

/// Writes to standard output. Colours are left out for a pipe, and under `NO_COLOR`.
pub(crate) fn print(text: &str) -> Result<(), Failure> {
    let mut out = anstream::stdout();
    out.write_all(text.as_bytes()).and_then(|()| out.flush()).map_err(Failure::output)
}

/// Prints a command's last output, and returns `status`. If the output cannot be written, a pass becomes a
/// failure, but any other status is kept.
pub(crate) fn print_before_exit(text: &str, status: Status) -> Result<Status, Failure> {
    match print(text) {
        Err(failure) if status == Status::Passed => Err(failure),
        Ok(()) | Err(_) => Ok(status),
    }
}

pub(crate) fn print_summary(
    summary: &Summary,
    directory: &Path,
    as_json: bool,
    status: Status,
) -> Result<Status, Failure> {
    let text = if as_json {
        serde_json::to_string_pretty(summary).map_err(io::Error::from).map_err(Failure::output)? + "\n"
    } else {
        describe(summary, directory)
    };
    print_before_exit(&text, status)
}
