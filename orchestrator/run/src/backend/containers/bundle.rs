//! Executables with the libraries that they link, laid out to run in any image.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use tickline_engine::FOLDER;

#[derive(Default)]
pub(super) struct Bundle(BTreeMap<String, PathBuf>);

impl Bundle {
    /// Gives the command that runs the program in a container. It brings its own loader, since the image's C
    /// library may be another or none.
    pub(super) fn add(&mut self, name: &str, program: &Path) -> Vec<String> {
        let known = self.0.iter().find(|(_, path)| *path == program).map(|(name, _)| name.clone());
        let name = known.unwrap_or_else(|| name.into());
        self.0.insert(name.clone(), program.into());
        // A static executable, or a script, has none.
        let listing =
            Command::new("ldd").arg(program).output().map(|output| output.stdout).unwrap_or_default();
        let mut command = Vec::new();
        for line in String::from_utf8_lossy(&listing)
            .lines()
            .filter_map(|line| Some(line.trim().rsplit_once(" (")?.0))
        {
            let (wanted, path) = line.split_once(" => ").unwrap_or((line, line));
            let Some(file) = Path::new(wanted).file_name().filter(|_| path.starts_with('/')) else {
                continue;
            };
            let file = format!("lib/{}", file.display());
            if wanted.starts_with('/') {
                command = vec![format!("{FOLDER}/{file}"), "--library-path".into(), format!("{FOLDER}/lib")];
            }
            self.0.insert(file, path.into());
        }
        command.push(format!("{FOLDER}/{name}"));
        command
    }

    pub(super) fn files(self) -> Vec<(String, PathBuf)> {
        self.0.into_iter().collect()
    }
}
