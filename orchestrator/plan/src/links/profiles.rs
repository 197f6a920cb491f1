//! Finds the text of a network profile, which is either built in or a file of the user's.

use std::path::{Path, PathBuf};

use crate::config::{find_keyword, text};
use crate::limits::MAX_CONFIG_MB;

/// Declares the names of the built-in profiles, and embeds their files in the same order.
macro_rules! built_in {
    ($($name:literal),*) => {
        const NAMES: &[&str] = &[$($name),*];
        const TEXTS: &[&str] = &[$(include_str!(concat!("../../profiles/", $name, ".toml"))),*];
    };
}

built_in!(
    "perfect",
    "datacenter",
    "lan",
    "wifi",
    "wan",
    "intercontinental",
    "lte",
    "3g",
    "lossy",
    "leo",
    "satellite"
);

/// Returns a profile's path, for messages, and its text. A name with a `/` or a `.` is a path within `folder`.
pub(super) fn find(name: &str, folder: &Path) -> Result<(PathBuf, String), String> {
    if name.contains(['/', '.']) {
        let path = folder.join(name);
        let text = text::read(&path, MAX_CONFIG_MB)?;
        return Ok((path, text));
    }
    let index = find_keyword(name, NAMES)
        .map_err(|error| format!("{error} (a profile of your own is a path, such as ./mine.toml)"))?;
    Ok((folder.join(NAMES[index]), TEXTS[index].into()))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::NAMES;
    use crate::load_profile;

    #[test]
    fn every_shipped_profile_is_built_in_and_valid() {
        let files = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/profiles")).unwrap();
        assert_eq!(files.count(), NAMES.len());
        for name in NAMES {
            let (conditions, _) = load_profile(name).unwrap();
            assert_eq!(conditions.validate(), Ok(()), "{name}");
        }
    }
}
