//! Why a program cannot be run any further.

use std::io;

use tickline_history::FileError;

/// An error that ends the node, and makes the run inconclusive.
///
/// A crash of a program that has become ready is not an error. It goes in the history, where a check finds it.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The program never started, broke the protocol, or passed a limit.
    #[error("{0}")]
    Program(String),
    /// The history file could not be read or written.
    #[error("cannot write the history: {0}")]
    History(FileError),
    /// A system call failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}
