//! The error for a file that is not a client history.

/// Why a text cannot be read as a client history.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{why}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
#[non_exhaustive]
pub struct Unreadable {
    /// The line that has the problem, counted from 1. It is `None` for a problem of the whole text.
    pub line: Option<usize>,
    /// What is wrong, as a clause such as "it has no operations".
    pub why: String,
}

impl Unreadable {
    pub(super) fn at(line: usize, why: impl Into<String>) -> Self {
        Self { line: Some(line), why: why.into() }
    }
}
