//! One end of a connection between the orchestrator and a node or a keeper.

use std::io::{Read, Write};

/// A byte stream in each direction. At the orchestrator's end of a node's channel, these are the node's
/// standard input and output.
pub(crate) struct Channel {
    pub(crate) writer: Box<dyn Write + Send>,
    pub(crate) reader: Box<dyn Read + Send>,
}
