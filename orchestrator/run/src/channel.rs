//! The two ends of a connection to a node or a keeper.

use std::io::{Read, Write};

/// A stream in each direction. For a node, they are its standard input and output.
pub(crate) struct Channel {
    pub(crate) commands: Box<dyn Write + Send>,
    pub(crate) reports: Box<dyn Read + Send>,
}
