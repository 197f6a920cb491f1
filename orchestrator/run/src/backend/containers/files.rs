//! The orchestrator's copies of the files that a keeper sends.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use tickline_store::RunDirectory;

use crate::agent::protocol::KeeperFile;

/// The copies of one keeper's files. A copy is created only when its first chunk arrives.
pub(super) struct FileCopies {
    history: FileCopy,
    log: FileCopy,
    capture: FileCopy,
}

impl FileCopies {
    /// Prepares to copy into the run directory. Only a node's keeper sends a history and a log, and only a
    /// shim's keeper sends a capture.
    pub(super) fn new(directory: &RunDirectory, node: u16) -> Self {
        Self {
            history: FileCopy::new(directory.history(node)),
            log: FileCopy::new(directory.log(node)),
            capture: FileCopy::new(directory.capture()),
        }
    }

    /// Writes a chunk of one file. An offset of zero starts the file afresh.
    pub(super) fn write(&mut self, file: KeeperFile, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let copy = match file {
            KeeperFile::History => &mut self.history,
            KeeperFile::Log => &mut self.log,
            KeeperFile::Capture => &mut self.capture,
        };
        let written = copy.write(offset, bytes);
        written.map_err(|error| io::Error::other(format!("cannot write {}: {error}", copy.path.display())))
    }
}

struct FileCopy {
    path: PathBuf,
    file: Option<File>,
}

impl FileCopy {
    fn new(path: PathBuf) -> Self {
        Self { path, file: None }
    }

    fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let file = match &self.file {
            Some(file) if offset > 0 => file,
            Some(_) | None => self.file.insert(File::create(&self.path)?),
        };
        file.write_all_at(bytes, offset)
    }
}
