//! Why a network cannot be set up or changed.

use std::fmt::Display;

use serde::{Deserialize, Serialize};
use tickline_plan::ConfigError;

/// The exit status of `exec` when tickline itself fails. This and the next two are those of `env`.
pub const OWN_FAILURE: u8 = 125;
/// The exit status of `exec` when its command cannot be run.
pub const NOT_EXECUTABLE: u8 = 126;
/// The exit status of `exec` when its command is not found.
pub const NOT_FOUND: u8 = 127;

/// A message for the user, and whose fault it is.
#[derive(Debug, thiserror::Error, Serialize, Deserialize)]
pub enum Error {
    /// Something that the user gave is invalid.
    #[error("{0}")]
    Input(String),
    /// A config or a profile has these mistakes.
    #[error("{}", .0.join("\n"))]
    Config(Vec<String>),
    /// The host could not do what was asked.
    #[error("{0}")]
    Host(String),
    /// The host does not allow network namespaces or TUN devices.
    #[error("{0}")]
    NoNamespace(String),
}

impl From<ConfigError> for Error {
    fn from(error: ConfigError) -> Self {
        Self::Config(error.problems.iter().map(ToString::to_string).collect())
    }
}

/// Turns the error of a step into an [`Error::Host`]. `doing` completes "cannot ...".
pub(crate) fn cannot<E: Display>(doing: impl Display) -> impl FnOnce(E) -> Error {
    move |error| Error::Host(format!("cannot {doing}: {error}"))
}
