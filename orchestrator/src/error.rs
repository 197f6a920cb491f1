//! Why there is no verdict.

use std::io;
use std::path::{Path, PathBuf};

use crate::ConfigError;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// Something else that the caller gave cannot be used. Nothing was started.
    #[error("{0}")]
    Input(String),
    /// The host could not do what was asked.
    #[error("{0}")]
    Host(String),
    /// A stored run cannot be trusted.
    #[error("{0}")]
    Damaged(String),
    #[error("cannot write {}: {source}", path.display())]
    Write { path: PathBuf, source: io::Error },
}

impl Error {
    /// Whether the fault is in what the caller gave, and not in the host or a stored run.
    pub fn is_bad_input(&self) -> bool {
        matches!(self, Self::Config(_) | Self::Input(_))
    }

    pub(crate) fn writing(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Write { path: path.into(), source }
    }
}
