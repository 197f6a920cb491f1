//! The errors that end a node.

use std::io;

use tickline_history::FileError;
use tickline_proto::{NodeId, TimestampTooLarge};

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error("{0}; a node is started by `tickline run`, which must be of the same version")]
    Control(String),
    #[error("this node has no state machine of its own; build it with `tickline_node::replicate`")]
    NoStateMachine,
    #[error(transparent)]
    Program(#[from] tickline_programs::Error),
    #[error("cannot write the history: {0}")]
    History(FileError),
    #[error("cannot use the journal: {0}")]
    Journal(io::Error),
    #[error("cannot set up TLS: {0}")]
    Tls(String),
    #[error("{0} broke the protocol: {1}")]
    Peer(NodeId, String),
    #[error("{0} has been away for so long that its messages no longer fit in the buffer")]
    Backlog(NodeId),
    #[error("cannot encode a message: {0}")]
    Encode(#[from] postcard::Error),
    #[error(transparent)]
    Timestamp(#[from] TimestampTooLarge),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Error {
    /// The error for a command that is out of order, or is meant for another kind of node.
    pub(crate) fn unexpected_command() -> Self {
        Self::Control("the expected command did not come".into())
    }

    /// The error for a write to the history that failed.
    pub(crate) fn history_write(error: io::Error) -> Self {
        Self::History(error.into())
    }
}
