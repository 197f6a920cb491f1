//! Sends a keeper's files to the orchestrator, a chunk at a time.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use super::events::EventSender;
use crate::agent::protocol::{KeeperEvent, KeeperFile};

const MAX_CHUNK_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct FileSender {
    /// How much of each file has been sent, in the order of [`KeeperFile::ALL`].
    sent_bytes: [u64; KeeperFile::ALL.len()],
}

impl FileSender {
    /// Makes the next chunk of a file start from its beginning.
    pub(super) fn rewind(&mut self, file: KeeperFile) {
        self.sent_bytes[file as usize] = 0;
    }

    /// Sends the next chunk of a file. Returns false if the file has nothing new, or cannot be opened.
    pub(super) fn send_chunk(&mut self, file: KeeperFile, events: &EventSender) -> io::Result<bool> {
        let offset = self.sent_bytes[file as usize];
        let Ok(source) = File::open(file.path()) else { return Ok(false) };
        let unsent_bytes = source.metadata()?.len().saturating_sub(offset) as usize;
        let mut bytes = vec![0; unsent_bytes.min(MAX_CHUNK_BYTES)];
        let length = source.read_at(&mut bytes, offset)?;
        if length == 0 {
            return Ok(false);
        }
        bytes.truncate(length);
        events.send(&KeeperEvent::FileChunk { file, offset, bytes: bytes.into() })?;
        self.sent_bytes[file as usize] += length as u64;
        Ok(true)
    }

    /// Sends all of a file that has not been sent yet.
    pub(super) fn send_rest(&mut self, file: KeeperFile, events: &EventSender) -> io::Result<()> {
        while self.send_chunk(file, events)? {}
        Ok(())
    }
}
