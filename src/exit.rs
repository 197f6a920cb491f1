//! Exit statuses, and the failures that lead to them.

use std::fmt::Display;
use std::io;
use std::process::ExitCode;

use tickline_orchestrator::{ConfigError, Error, Verdict};

use crate::terminal;

pub(crate) const HELP: &str = "Exit status: 0 passed; 1 a check or an expectation failed; 2 bad usage or input; \
    3 inconclusive; 130 or 143 interrupted.";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    Passed,
    Failed,
    BadInput,
    Inconclusive,
    Interrupted { signal: u8 },
}

impl From<Verdict> for Status {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Pass => Self::Passed,
            Verdict::Fail => Self::Failed,
            Verdict::Inconclusive => Self::Inconclusive,
        }
    }
}

pub(crate) struct Failure {
    status: Status,
    messages: Vec<String>,
}

impl Failure {
    pub(crate) fn bad_input(message: impl Display) -> Self {
        Self { status: Status::BadInput, messages: vec![message.to_string()] }
    }

    pub(crate) fn of_host(message: impl Display) -> Self {
        Self { status: Status::Inconclusive, messages: vec![message.to_string()] }
    }

    pub(crate) fn of_output(error: io::Error) -> Self {
        Self::of_host(format_args!("cannot write to standard output: {error}"))
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self { status: Status::BadInput, messages: error.problems.iter().map(ToString::to_string).collect() }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Config(error) => error.into(),
            error if error.is_bad_input() => Self::bad_input(error),
            error => Self::of_host(error),
        }
    }
}

pub(crate) fn conclude(result: Result<Status, Failure>) -> ExitCode {
    let status = result.unwrap_or_else(|failure| {
        failure.messages.iter().for_each(|message| terminal::tell("error", message));
        failure.status
    });
    ExitCode::from(match status {
        Status::Passed => 0,
        Status::Failed => 1,
        Status::BadInput => 2,
        Status::Inconclusive => 3,
        Status::Interrupted { signal } => 128 + signal,
    })
}
