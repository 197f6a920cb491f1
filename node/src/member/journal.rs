//! The journal of a node that will be killed. Every input is written here before the member acts on it.
//!
//! A member is a function of its inputs, so replaying them restores its clocks, queues and state, and even the
//! messages that it had sent. Only the process dies, so the kernel's cache is durable enough.
//!
//! An entry is a little-endian `u32` length, and then a time and an input in postcard.

use std::fs::{File, OpenOptions};
use std::io::{self, BufReader, Read, Write};
use std::mem;
use std::path::Path;

use tickline_history::TrueTime;

use super::input::Input;
use crate::error::Error;

const LENGTH_BYTES: usize = size_of::<u32>();

pub(super) struct Journal {
    file: File,
    /// A buffer that is reused for every entry.
    entry: Vec<u8>,
}

impl Journal {
    /// Opens the journal for appending, after passing each complete entry to `replay`. An entry that the kill cut
    /// short is removed.
    pub(super) fn open(
        path: &Path,
        mut replay: impl FnMut(TrueTime, Input) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let file =
            OpenOptions::new().read(true).append(true).create(true).open(path).map_err(Error::Journal)?;
        let mut reader = BufReader::new(&file);
        let mut entry = Vec::new();
        let mut complete_bytes = 0;
        while read_entry(&mut reader, &mut entry).map_err(Error::Journal)? {
            let (now, input) =
                postcard::from_bytes(&entry).map_err(|error| Error::Journal(io::Error::other(error)))?;
            replay(now, input)?;
            complete_bytes += (LENGTH_BYTES + entry.len()) as u64;
        }
        file.set_len(complete_bytes).map_err(Error::Journal)?;
        Ok(Self { file, entry })
    }

    pub(super) fn append(&mut self, now: TrueTime, input: &Input) -> Result<(), Error> {
        self.entry.clear();
        self.entry.extend([0; LENGTH_BYTES]);
        self.entry = postcard::to_extend(&(now, input), mem::take(&mut self.entry))?;
        let length = (self.entry.len() - LENGTH_BYTES) as u32;
        self.entry[..LENGTH_BYTES].copy_from_slice(&length.to_le_bytes());
        self.file.write_all(&self.entry).map_err(Error::Journal)
    }
}

/// Reads the next entry, without its length, into `entry`. Returns false if the file has no complete entry left.
fn read_entry(reader: &mut impl Read, entry: &mut Vec<u8>) -> io::Result<bool> {
    let mut length = [0; LENGTH_BYTES];
    match reader.read_exact(&mut length) {
        Ok(()) => {}
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(false),
        Err(error) => return Err(error),
    }
    let length = u32::from_le_bytes(length);
    entry.clear();
    let read_bytes = reader.take(length.into()).read_to_end(entry)?;
    Ok(read_bytes == length as usize)
}
