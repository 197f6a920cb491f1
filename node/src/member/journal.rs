//! Every input of a node that will be killed, written before it is acted on.
//!
//! A member is a function of its inputs, so replaying them brings back its clocks, queues and state, and
//! the very messages that it had sent. Only the process dies, so the kernel's cache is durable enough.

use std::fs::{File, OpenOptions};
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use tickline_history::TrueTime;

use super::input::Input;
use crate::error::Error;

pub(super) struct Journal {
    file: File,
    entry: Vec<u8>,
}

impl Journal {
    /// Passes each whole entry to `replay`, and opens the file to add to them.
    pub(super) fn open(
        path: &Path,
        mut replay: impl FnMut(TrueTime, Input) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let file =
            OpenOptions::new().read(true).append(true).create(true).open(path).map_err(Error::Journal)?;
        let mut reader = BufReader::new(&file);
        let mut entry = Vec::new();
        let mut whole_bytes = 0;
        while read_entry(&mut reader, &mut entry).map_err(Error::Journal)? {
            let (now, input) =
                postcard::from_bytes(&entry).map_err(|error| Error::Journal(io::Error::other(error)))?;
            replay(now, input)?;
            whole_bytes += 4 + entry.len() as u64;
        }
        file.set_len(whole_bytes).map_err(Error::Journal)?;
        Ok(Self { file, entry })
    }

    pub(super) fn append(&mut self, now: TrueTime, input: &Input) -> Result<(), Error> {
        self.entry.clear();
        self.entry.extend([0; 4]);
        self.entry = postcard::to_extend(&(now, input), std::mem::take(&mut self.entry))?;
        let length = self.entry.len() as u32 - 4;
        self.entry[..4].copy_from_slice(&length.to_le_bytes());
        self.file.write_all(&self.entry).map_err(Error::Journal)
    }
}

fn read_entry(reader: &mut impl Read, entry: &mut Vec<u8>) -> io::Result<bool> {
    let mut length = [0; 4];
    match reader.read_exact(&mut length) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(false),
        other => other?,
    }
    let length = u32::from_le_bytes(length);
    entry.clear();
    Ok(reader.take(length.into()).read_to_end(entry)? == length as usize)
}
