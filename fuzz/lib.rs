//! Makes history files from a fuzzer's bytes. A fuzzer cannot guess a checksum, so this crate fills those in.

/// Every history file starts with these bytes.
const MAGIC: &[u8] = b"TICKLINE";
/// The size of the magic bytes and the version, which come before a file's first block.
const PREAMBLE_BYTES: usize = 12;

/// Splits the bytes into history files, each of which starts at a `TICKLINE`. Returns the bytes before the first
/// file, and the files with valid checksums.
pub fn split_histories(bytes: &[u8]) -> (&[u8], Vec<Vec<u8>>) {
    let mut starts: Vec<usize> = (0..bytes.len()).filter(|at| bytes[*at..].starts_with(MAGIC)).collect();
    starts.push(bytes.len());
    let files = starts.array_windows().map(|[start, end]| fix_blocks(&bytes[*start..*end]));
    (&bytes[..starts[0]], files.collect())
}

/// Cuts each block's length down to the bytes that are there, and gives the block the right checksum.
fn fix_blocks(file: &[u8]) -> Vec<u8> {
    let (preamble, mut rest) = file.split_at(PREAMBLE_BYTES.min(file.len()));
    let mut fixed = preamble.to_vec();
    while let Some(([length @ .., _, _, _, _], body)) = rest.split_first_chunk::<8>() {
        let block;
        (block, rest) = body.split_at(body.len().min(u32::from_le_bytes(*length) as usize));
        let checksum = crc32fast::hash(&[&(fixed.len() as u64).to_le_bytes(), block].concat());
        fixed.extend((block.len() as u32).to_le_bytes());
        fixed.extend(checksum.to_le_bytes());
        fixed.extend(block);
    }
    fixed.extend(rest);
    fixed
}
