//! Reads text files, whatever their encoding and their line endings.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The name of the config in a run directory.
pub const CONFIG_FILE: &str = "config.toml";

/// Reads a text file of at most `max_mb` megabytes, which may be in UTF-8, UTF-16 or Windows-1252.
///
/// Each line ending becomes `\n`, and no other character changes. An error is a message for the user.
pub fn read_exactly(path: &Path, max_mb: u64) -> Result<String, String> {
    let max_bytes = max_mb << 20;
    let bytes = read_prefix(path, max_bytes + 1).map_err(|error| explain_io_error(path, &error))?;
    if bytes.len() as u64 > max_bytes {
        return Err(format!("{} is larger than the limit of {max_mb} MB", path.display()));
    }
    decode(&bytes).map_err(|error| format!("{}: {error}", path.display()))
}

/// Reads a text file of at most `max_mb` megabytes, which may be in UTF-8, UTF-16 or Windows-1252.
///
/// Each line ending becomes `\n`. Each no-break space, which comes with text that is pasted from a web page, becomes an
/// ordinary space. An error is a message for the user.
pub fn read(path: &Path, max_mb: u64) -> Result<String, String> {
    read_exactly(path, max_mb).map(|text| text.replace('\u{a0}', " "))
}

/// Decodes text of which only the ASCII matters, so that a code page that [`read`] would refuse is no error.
///
/// Line endings and no-break spaces change as in [`read`]. Other characters outside ASCII may come out wrong.
pub fn decode_lossily(bytes: &[u8]) -> String {
    let (text, ..) = guess_encoding(bytes).decode(bytes);
    text.replace("\r\n", "\n").replace('\r', "\n").replace('\u{a0}', " ")
}

fn read_prefix(path: &Path, max_bytes: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(max_bytes).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn explain_io_error(path: &Path, error: &io::Error) -> String {
    if path.join(CONFIG_FILE).is_file() {
        format!("{} is a run directory; `check` it with no --model, or `run` its config.toml", path.display())
    } else {
        format!("cannot read {}: {error}", path.display())
    }
}

fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        // A file that has any accent in UTF-8 is not Windows-1252. Otherwise one stray byte would turn all of its
        // accents into other letters.
        _ if bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii()) => WINDOWS_1252,
        _ => UTF_8,
    }
}

/// Invalid bytes are an error, since replacing them would make different values equal.
fn decode(bytes: &[u8]) -> Result<String, String> {
    // A byte-order mark overrules the guess.
    let (text, encoding, has_errors) = guess_encoding(bytes).decode(bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if has_errors {
        let line = text.lines().take_while(|line| !line.contains(char::REPLACEMENT_CHARACTER)).count() + 1;
        return Err(format!("line {line} is not valid {}; save the file as UTF-8", encoding.name()));
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        let saved: [Vec<u8>; 6] = [
            "São\n".into(),
            "\u{feff}São\r\n".into(),
            b"S\xe3o\r".into(),
            utf16("\u{feff}São\r\n", u16::to_le_bytes),
            utf16("\u{feff}São\n", u16::to_be_bytes),
            utf16("São\n", u16::to_le_bytes),
        ];
        for bytes in saved {
            assert_eq!(decode(&bytes).unwrap(), "São\n");
        }
    }

    #[test]
    fn what_is_not_text_in_its_own_encoding_is_refused() {
        assert!(decode(b"\xef\xbb\xbfa\r\xfe").unwrap_err().starts_with("line 2 is not valid UTF-8"));
        assert!(decode(b"S\xc3\xa3o\nS\xe3o").unwrap_err().starts_with("line 2 is not valid UTF-8"));
        assert!(decode(b"a\0\0\xd8b\0").unwrap_err().starts_with("line 1 is not valid UTF-16LE"));
    }
}
