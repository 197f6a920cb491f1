//! Exit statuses, and the failures that lead to them.

use std::fmt::Display;
use std::io;
use std::process::ExitCode;

use tickline_orchestrator::{ConfigError, Error, Verdict};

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

impl From<Status> for ExitCode {
    fn from(status: Status) -> Self {
        Self::from(match status {
            Status::Passed => 0,
            Status::Failed => 1,
            Status::BadInput => 2,
            Status::Inconclusive => 3,
            Status::Interrupted { signal } => 128 + signal,
        })
    }
}

/// An error that ends a command. Each message is printed on a line of its own.
pub(crate) struct Failure {
    pub(crate) status: Status,
    pub(crate) messages: Vec<String>,
}

impl Failure {
    /// The user gave something that cannot be used.
    pub(crate) fn bad_input(message: impl Display) -> Self {
        Self { status: Status::BadInput, messages: vec![message.to_string()] }
    }

    /// The host could not do what was asked, so the result is inconclusive.
    pub(crate) fn host(message: impl Display) -> Self {
        Self { status: Status::Inconclusive, messages: vec![message.to_string()] }
    }

    /// For a failure to write the results. It turns a pass into its own status, and keeps any other, so that a
    /// failure of the system is never reported as one of the testbed.
    pub(crate) fn after(self, status: Status) -> Self {
        if status == Status::Passed { self } else { Self { status, ..self } }
    }

    /// Standard output could not be written.
    pub(crate) fn output(error: io::Error) -> Self {
        Self::host(format_args!("cannot write to standard output: {error}"))
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        Self { status: Status::BadInput, messages: error.problems.iter().map(ToString::to_string).collect() }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        if let Error::Config(error) = error {
            error.into()
        } else if error.is_bad_input() {
            Self::bad_input(error)
        } else {
            Self::host(error)
        }
    }
}

impl From<tickline_standalone::Error> for Failure {
    fn from(error: tickline_standalone::Error) -> Self {
        use tickline_standalone::Error::{Config, Host, Input, NoNamespace};
        match error {
            Config(messages) => Self { status: Status::BadInput, messages },
            Input(message) => Self::bad_input(message),
            Host(message) | NoNamespace(message) => Self::host(message),
        }
    }
}
