//! Named network profiles, and the user's own.

use std::path::{Path, PathBuf};

use crate::config::{find_keyword, text};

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

/// A name with a `/` or a `.` is a path.
pub(super) fn find(name: &str, folder: &Path) -> Result<(PathBuf, String), String> {
    if name.contains(['/', '.']) {
        let path = folder.join(name);
        return text::read(&path, crate::limits::MAX_CONFIG_MB).map(|text| (path, text));
    }
    let index = find_keyword(name, NAMES)
        .map_err(|why| format!("{why} (a profile of your own is a path, such as ./mine.toml)"))?;
    Ok((folder.join(NAMES[index]), TEXTS[index].into()))
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_shipped_profile_is_built_in_and_valid() {
        let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/profiles")).unwrap();
        assert_eq!(files.count(), super::NAMES.len());
        for name in super::NAMES {
            assert_eq!(crate::load_profile(name).unwrap().0.validate(), Ok(()), "{name}");
        }
    }
}
