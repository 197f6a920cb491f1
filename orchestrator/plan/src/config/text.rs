//! Text files, however they were saved.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The name of the config in a run directory.
pub const CONFIG_FILE: &str = "config.toml";

/// Reads a file of at most `max_mb` megabytes, with each line ending in `\n`.
pub fn read_exactly(path: &Path, max_mb: u64) -> Result<String, String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take((max_mb << 20) + 1).read_to_end(&mut bytes));
    match read {
        Err(_) if path.join(CONFIG_FILE).is_file() => Err(format!(
            "{} is a run directory; `check` it with no --model, or `run` its config.toml",
            path.display()
        )),
        Err(error) => Err(format!("cannot read {}: {error}", path.display())),
        Ok(length) if length as u64 > max_mb << 20 => {
            Err(format!("{} is larger than the limit of {max_mb} MB", path.display()))
        }
        Ok(_) => decode(&bytes).map_err(|why| format!("{}: {why}", path.display())),
    }
}

/// Also mends the no-break spaces that come with text pasted from a page.
pub fn read(path: &Path, max_mb: u64) -> Result<String, String> {
    read_exactly(path, max_mb).map(|text| text.replace('\u{a0}', " "))
}

/// Bytes that mean nothing are refused, since replacing them would make different values equal.
fn decode(bytes: &[u8]) -> Result<String, String> {
    let guess: &Encoding = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        // One stray byte among UTF-8's accents must not turn them all into other letters.
        _ if bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii()) => WINDOWS_1252,
        _ => UTF_8,
    };
    // A byte-order mark overrules the guess.
    let (text, encoding, has_errors) = guess.decode(bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if has_errors {
        let line = text.lines().take_while(|line| !line.contains(char::REPLACEMENT_CHARACTER)).count() + 1;
        return Err(format!("line {line} is not valid {}; save the file as UTF-8", encoding.name()));
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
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
            assert_eq!(super::decode(&bytes).unwrap(), "São\n");
        }
    }

    #[test]
    fn what_is_not_text_in_its_own_encoding_is_refused() {
        assert!(super::decode(b"\xef\xbb\xbfa\r\xfe").unwrap_err().starts_with("line 2 is not valid UTF-8"));
        assert!(super::decode(b"S\xc3\xa3o\nS\xe3o").unwrap_err().starts_with("line 2 is not valid UTF-8"));
        assert!(super::decode(b"a\0\0\xd8b\0").unwrap_err().starts_with("line 1 is not valid UTF-16LE"));
    }
}
