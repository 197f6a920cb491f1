//! The errors that leave a run without a verdict.

use std::io;
use std::path::{Path, PathBuf};

use tickline_plan::ConfigError;

/// A failure that leaves no verdict to give.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The config is invalid. Nothing was started.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// Something else that the caller gave is invalid. Nothing was started.
    #[error("{0}")]
    Input(String),
    /// The host could not do what was asked.
    #[error("{0}")]
    Host(String),
    /// A stored run cannot be read, or its files do not belong together.
    #[error("{0}")]
    Damaged(String),
    /// A file or a folder could not be written.
    #[error("cannot write {}: {source}", path.display())]
    Write {
        /// The path that could not be written.
        path: PathBuf,
        /// The error that the operating system reported.
        source: io::Error,
    },
}

impl Error {
    /// Whether the cause is in what the caller gave, and not in the host or a stored run.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::Config(_) | Self::Input(_) => true,
            Self::Host(_) | Self::Damaged(_) | Self::Write { .. } => false,
        }
    }
}

/// Turns an I/O error into an [`Error::Write`] about `path`.
pub fn write_error(path: &Path) -> impl FnOnce(io::Error) -> Error {
    move |source| Error::Write { path: path.into(), source }
}
