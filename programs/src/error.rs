//! Why a program cannot be run any further.

use std::io;

use tickline_history::FileError;

/// Ends the node, and makes the run inconclusive. A crash of the program is not one: that goes in the history.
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
