//! A node's log on disk.
//!
//! The file is `TICKLINE`, a format version, and blocks. A block is its length, a CRC-32, and postcard
//! records. All three numbers are little-endian `u32`s. The checksum also covers the block's position, so
//! blocks cannot be dropped or swapped unnoticed. A file that ends inside a block was cut short, and is
//! good up to there.

use std::fs::{File, OpenOptions};
use std::io::{self, BufReader, Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::{Closing, Digest, Event, Header, Kind, NodeLog, Reset, TrueTime};

const MAGIC: &[u8; 8] = b"TICKLINE";
const VERSION: u32 = 1;
const PREAMBLE_BYTES: u64 = 12;
const BLOCK_HEADER_BYTES: usize = 8;
const TARGET_BLOCK_BYTES: usize = 64 << 10;
const MAX_BLOCK_BYTES: usize = 256 << 20;
const MAX_FILE_BYTES: u64 = 4 << 30;

/// Why a log file cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    /// The operating system reported an error.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file does not start with `TICKLINE`.
    #[error("it is not a tickline history")]
    NotAHistory,
    /// The file ends before its header is complete.
    #[error("it ends before its first record")]
    Empty,
    /// The file has this format version, which this crate does not read.
    #[error("it has format {0}, and this tickline reads format {VERSION}; upgrade tickline")]
    Version(u32),
    /// The block that starts at this byte has a wrong length, a wrong checksum or an invalid record.
    #[error("it is damaged at byte {0}")]
    Damaged(u64),
    /// The file is larger than 4 GiB.
    #[error("it is larger than the limit of {} GB", MAX_FILE_BYTES >> 30)]
    TooLarge,
    /// There is not enough memory for the file's events.
    #[error("its events do not fit in memory; each takes about 80 bytes to check")]
    OutOfMemory,
}

/// One entry of a block. An event's time and clock are stored as wrapping differences from the event before.
#[derive(Serialize, Deserialize)]
enum Record<K> {
    Header(Header),
    Event { at: u64, clock: u64, kind: K },
    Reset(Reset),
    Closing(Closing),
    Digest(Box<Digest>),
}

fn checksum(position: u64, block: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&position.to_le_bytes());
    hasher.update(block);
    hasher.finalize()
}

/// Appends records to a log file, a block at a time.
#[derive(Debug)]
pub struct Writer {
    file: File,
    position: u64,
    block: Vec<u8>,
    last_at: TrueTime,
    last_clock: u64,
    /// How many of the next records are in the file already, after a `resume`.
    to_skip: u64,
}

impl Writer {
    /// Starts a log with its header, replacing any file at `path`.
    pub fn create(path: &Path, header: Header) -> io::Result<Self> {
        let mut file = File::create(path)?;
        file.write_all(&[MAGIC.as_slice(), &VERSION.to_le_bytes()].concat())?;
        let mut writer = Self::at_position(file, PREAMBLE_BYTES, 0);
        writer.append(&Record::Header(header))?;
        writer.flush()?;
        Ok(writer)
    }

    /// Opens a log that was cut short. The caller gives every record again from the first, and those that
    /// the file already has are passed over.
    pub fn resume(path: &Path) -> Result<Self, FileError> {
        let mut records = 0;
        let whole_bytes = scan(path, |record| {
            records += u64::from(!matches!(record, Record::Header(_)));
            true
        })?;
        let file = OpenOptions::new().append(true).open(path)?;
        file.set_len(whole_bytes)?;
        Ok(Self::at_position(file, whole_bytes, records))
    }

    fn at_position(file: File, position: u64, to_skip: u64) -> Self {
        Self {
            file,
            position,
            block: vec![0; BLOCK_HEADER_BYTES],
            last_at: TrueTime(0),
            last_clock: 0,
            to_skip,
        }
    }

    /// Appends an event. Like every record, it reaches the file when its block is full or flushed.
    pub fn event(&mut self, at: TrueTime, clock: u64, kind: &Kind) -> io::Result<()> {
        let last_at = std::mem::replace(&mut self.last_at, at);
        let last_clock = std::mem::replace(&mut self.last_clock, clock);
        self.append(&Record::Event {
            at: at.0.wrapping_sub(last_at.0),
            clock: clock.wrapping_sub(last_clock),
            kind,
        })
    }

    /// Appends a step of the physical clock. Its place in the file stands for its `events_before`.
    pub fn reset(&mut self, reset: Reset) -> io::Result<()> {
        self.append(&Record::Reset(reset))
    }

    /// Appends the digest of the events that were not kept.
    pub fn digest(&mut self, digest: Digest) -> io::Result<()> {
        self.append(&Record::Digest(Box::new(digest)))
    }

    /// Appends the last record and flushes, which marks the log as complete.
    pub fn close(&mut self, closing: Closing) -> io::Result<()> {
        self.append(&Record::Closing(closing))?;
        self.flush()
    }

    fn append(&mut self, record: &Record<&Kind>) -> io::Result<()> {
        if self.to_skip > 0 {
            self.to_skip -= 1;
            return Ok(());
        }
        self.block =
            postcard::to_extend(record, std::mem::take(&mut self.block)).map_err(io::Error::other)?;
        if self.block.len() >= TARGET_BLOCK_BYTES { self.flush() } else { Ok(()) }
    }

    /// Hands all records to the kernel, where they outlive this process.
    pub fn flush(&mut self) -> io::Result<()> {
        let Some((header, records)) = self.block.split_first_chunk_mut::<BLOCK_HEADER_BYTES>() else {
            return Ok(());
        };
        if records.is_empty() {
            return Ok(());
        }
        header[..4].copy_from_slice(&(records.len() as u32).to_le_bytes());
        header[4..].copy_from_slice(&checksum(self.position, records).to_le_bytes());
        self.file.write_all(&self.block)?;
        self.position += self.block.len() as u64;
        self.block.truncate(BLOCK_HEADER_BYTES);
        Ok(())
    }
}

/// Reads up to `bytes` into `buffer`, and says whether they were all there.
fn read_up_to(reader: &mut impl Read, buffer: &mut Vec<u8>, bytes: usize) -> io::Result<bool> {
    buffer.clear();
    Ok(reader.take(bytes as u64).read_to_end(buffer)? == bytes)
}

fn read_u32(bytes: &[u8]) -> u32 {
    bytes.first_chunk().map_or(0, |word| u32::from_le_bytes(*word))
}

fn check_preamble(reader: &mut impl Read) -> Result<(), FileError> {
    let mut preamble = Vec::new();
    let is_whole = read_up_to(reader, &mut preamble, PREAMBLE_BYTES as usize)?;
    if preamble.iter().zip(MAGIC).any(|(found, expected)| found != expected) {
        return Err(FileError::NotAHistory);
    }
    if !is_whole {
        return Err(FileError::Empty);
    }
    let version = read_u32(&preamble[MAGIC.len()..]);
    if version == VERSION { Ok(()) } else { Err(FileError::Version(version)) }
}

/// Passes each record of the complete blocks to `accept`, and returns the position at which those blocks end. If
/// `accept` returns false, the file counts as damaged.
fn scan(path: &Path, mut accept: impl FnMut(Record<Kind>) -> bool) -> Result<u64, FileError> {
    let mut reader = BufReader::new(File::open(path)?);
    let mut buffer = Vec::new();
    if reader.get_ref().metadata()?.len() > MAX_FILE_BYTES {
        return Err(FileError::TooLarge);
    }
    check_preamble(&mut reader)?;
    let mut position = PREAMBLE_BYTES;
    while read_up_to(&mut reader, &mut buffer, BLOCK_HEADER_BYTES)? {
        let length = read_u32(&buffer) as usize;
        let expected = read_u32(&buffer[4..]);
        if length > MAX_BLOCK_BYTES {
            return Err(FileError::Damaged(position));
        }
        if !read_up_to(&mut reader, &mut buffer, length)? {
            break;
        }
        if checksum(position, &buffer) != expected {
            return Err(FileError::Damaged(position));
        }
        let mut rest = buffer.as_slice();
        while !rest.is_empty() {
            let (record, after) =
                postcard::take_from_bytes(rest).map_err(|_| FileError::Damaged(position))?;
            if !accept(record) {
                return Err(FileError::Damaged(position));
            }
            rest = after;
        }
        position += (BLOCK_HEADER_BYTES + length) as u64;
    }
    Ok(position)
}

impl NodeLog {
    /// Reads a log up to its last whole block.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let mut log: Option<Self> = None;
        let mut has_room = true;
        let scanned = scan(path, |record| {
            if let Some(log) = &mut log {
                has_room = log.reserve_event();
                return has_room && log.add_record(record);
            }
            let Record::Header(header) = record else { return false };
            log = Some(Self { header, ..Self::new(header.node, header.nodes) });
            true
        });
        if !has_room {
            return Err(FileError::OutOfMemory);
        }
        scanned?;
        log.ok_or(FileError::Empty)
    }

    /// Makes room for one more event, and returns false if there is no memory for it.
    fn reserve_event(&mut self) -> bool {
        if self.events.len() < self.events.capacity() {
            return true;
        }
        // The list grows by an eighth, since doubling would ask for far more than a large history needs.
        self.events.try_reserve_exact(self.events.len() / 8 + 64).is_ok()
    }

    /// Adds a record that follows the header, and returns false if no such record can come here.
    fn add_record(&mut self, record: Record<Kind>) -> bool {
        if self.closing.is_some() {
            return false;
        }
        match record {
            Record::Header(_) => return false,
            Record::Event { at, clock, kind } => {
                let last = self.events.last();
                let at = last.map_or(0, |last| last.at.0).wrapping_add(at);
                let clock = last.map_or(0, |last| last.clock).wrapping_add(clock);
                self.events.push(Event::new(TrueTime(at), clock, kind));
            }
            Record::Reset(reset) => {
                self.resets.push(Reset { events_before: self.events.len() as u32, ..reset })
            }
            Record::Digest(digest) => self.digest = Some(*digest),
            Record::Closing(closing) => self.closing = Some(closing),
        }
        true
    }

    /// Writes the whole log, replacing any file at `path`.
    pub fn write(&self, path: &Path) -> io::Result<()> {
        let mut writer = Writer::create(path, self.header)?;
        let mut resets = self.resets.iter().peekable();
        for (event, written) in self.events.iter().zip(0..) {
            while let Some(reset) = resets.next_if(|reset| reset.events_before <= written) {
                writer.reset(*reset)?;
            }
            writer.event(event.at, event.clock, &event.kind)?;
        }
        for reset in resets {
            writer.reset(*reset)?;
        }
        if let Some(digest) = &self.digest {
            writer.digest(digest.clone())?;
        }
        match self.closing {
            Some(closing) => writer.close(closing),
            None => writer.flush(),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{NodeId, ResetCause};

    /// Writes `count` events, one to a block. Their clocks fall, as those of a faulty node may.
    fn write_events(writer: &mut Writer, count: u32) {
        for number in 0..count {
            writer
                .event(TrueTime(u64::from(number) * 10), 100 - u64::from(number), &Kind::Submit { number })
                .unwrap();
            writer.flush().unwrap();
        }
    }

    fn sample(path: &Path) -> (NodeLog, Vec<u8>) {
        let mut writer = Writer::create(path, NodeLog::new(NodeId(0), 1).header).unwrap();
        write_events(&mut writer, 5);
        writer.close(Closing::default()).unwrap();
        (NodeLog::read(path).unwrap(), std::fs::read(path).unwrap())
    }

    #[test]
    fn a_file_cut_anywhere_gives_a_prefix_that_is_not_closed() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let (whole, bytes) = sample(file.path());
        assert_eq!(whole.events[4], Event::new(TrueTime(40), 96, Kind::Submit { number: 4 }));
        let mut longest = 0;
        for length in 0..bytes.len() {
            std::fs::write(file.path(), &bytes[..length]).unwrap();
            if let Ok(log) = NodeLog::read(file.path()) {
                assert!(log.closing.is_none() && whole.events.starts_with(&log.events));
                longest = log.events.len();
            }
        }
        assert_eq!(longest, 5);
    }

    #[test]
    fn no_flipped_bit_leaves_a_log_that_looks_whole() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let (_, bytes) = sample(file.path());
        for bit in 0..bytes.len() * 8 {
            let mut damaged = bytes.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            std::fs::write(file.path(), damaged).unwrap();
            assert!(!NodeLog::read(file.path()).is_ok_and(|log| log.closing.is_some()), "bit {bit}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_block_with_a_good_checksum_is_refused_or_reads_back(block in prop::collection::vec(0..16u8, 1..40)) {
            let file = tempfile::NamedTempFile::new().unwrap();
            let mut writer = Writer::create(file.path(), NodeLog::new(NodeId(0), 2).header).unwrap();
            writer.block.extend(block);
            writer.flush().unwrap();
            match NodeLog::read(file.path()) {
                Ok(log) => {
                    log.write(file.path()).unwrap();
                    prop_assert_eq!(NodeLog::read(file.path()).unwrap(), log);
                }
                Err(error) => prop_assert!(matches!(error, FileError::Damaged(_))),
            }
        }
    }

    #[test]
    fn a_reset_keeps_its_place_among_the_events() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let (mut log, _) = sample(file.path());
        let reset = |events_before| Reset {
            at: TrueTime(0),
            before: 0,
            after: 1,
            cause: ResetCause::Jump,
            events_before,
        };
        log.resets = [0, 2, 2, 4, 5].map(reset).into();
        log.write(file.path()).unwrap();
        assert_eq!(NodeLog::read(file.path()).unwrap(), log);
    }

    #[test]
    fn a_resumed_log_is_the_one_that_was_never_interrupted() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let (whole, bytes) = sample(file.path());
        std::fs::write(file.path(), &bytes[..bytes.len() - 30]).unwrap();
        let mut writer = Writer::resume(file.path()).unwrap();
        write_events(&mut writer, 5);
        writer.close(Closing::default()).unwrap();
        assert_eq!(NodeLog::read(file.path()).unwrap(), whole);
    }
}
