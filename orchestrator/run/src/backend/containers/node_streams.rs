//! The standard input and output of a node in a container, which travel over its keeper's channel.

use std::io::{self, Cursor, Read, Write};
use std::sync::mpsc;

use bytes::Bytes;

use super::requests::WeakRequestSender;
use crate::agent::protocol::KeeperRequest;

/// The standard input of one incarnation of a node.
pub(super) struct RemoteStdin {
    pub(super) requests: WeakRequestSender,
    pub(super) incarnation: u32,
}

impl Write for RemoteStdin {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let request =
            KeeperRequest::Input { incarnation: self.incarnation, bytes: Bytes::copy_from_slice(bytes) };
        self.requests.send(&request)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The standard output of one incarnation of a node. It ends when the sender of its chunks is dropped.
pub(super) struct RemoteStdout {
    chunks: mpsc::Receiver<Bytes>,
    /// The chunk that is being read.
    chunk: Cursor<Bytes>,
}

impl RemoteStdout {
    pub(super) fn new(chunks: mpsc::Receiver<Bytes>) -> Self {
        Self { chunks, chunk: Cursor::default() }
    }
}

impl Read for RemoteStdout {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_chunk_used_up = self.chunk.position() == self.chunk.get_ref().len() as u64;
        if is_chunk_used_up {
            self.chunk = Cursor::new(self.chunks.recv().unwrap_or_default());
        }
        self.chunk.read(buffer)
    }
}
