//! Gathers executables and the libraries that they link, so that they run in any image.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use tickline_engine::FOLDER;

/// The files to copy into an image.
#[derive(Default)]
pub(super) struct Bundle {
    /// The path of each file on this host, by its name under [`FOLDER`] in the image.
    files: BTreeMap<String, PathBuf>,
}

impl Bundle {
    /// Adds a program and its libraries, and returns the command that runs the program in a container.
    ///
    /// The command uses this host's dynamic loader, because the image may have another C library or none.
    pub(super) fn add(&mut self, name: &str, program: &Path) -> Vec<String> {
        let name = self.name_of(program).unwrap_or(name).to_owned();
        self.files.insert(name.clone(), program.into());
        let mut command = Vec::new();
        for library in linked_libraries(program) {
            if library.is_loader {
                let loader = format!("{FOLDER}/{}", library.name);
                command = vec![loader, "--library-path".into(), format!("{FOLDER}/lib")];
            }
            self.files.insert(library.name, library.path);
        }
        command.push(format!("{FOLDER}/{name}"));
        command
    }

    /// The name of a file that is already in the bundle.
    fn name_of(&self, file: &Path) -> Option<&str> {
        let (name, _) = self.files.iter().find(|(_, path)| *path == file)?;
        Some(name)
    }

    /// Returns each file's name in the image, and its path on this host.
    pub(super) fn into_files(self) -> Vec<(String, PathBuf)> {
        self.files.into_iter().collect()
    }
}

/// A shared library that a program needs.
struct Library {
    /// The library's name in the bundle.
    name: String,
    /// The library's path on this host.
    path: PathBuf,
    /// Whether this is the dynamic loader, which a program names by its absolute path.
    is_loader: bool,
}

/// Lists a program's libraries with `ldd`. A static executable or a script has none.
fn linked_libraries(program: &Path) -> Vec<Library> {
    let Ok(output) = Command::new("ldd").arg(program).output() else { return Vec::new() };
    String::from_utf8_lossy(&output.stdout).lines().filter_map(parse_ldd_line).collect()
}

/// Parses `NAME => PATH (ADDRESS)` or `PATH (ADDRESS)`. Returns `None` for a library that has no file.
fn parse_ldd_line(line: &str) -> Option<Library> {
    let (entry, _address) = line.trim().rsplit_once(" (")?;
    let (requested, path) = entry.split_once(" => ").unwrap_or((entry, entry));
    if !path.starts_with('/') {
        return None;
    }
    let file_name = Path::new(requested).file_name()?;
    Some(Library {
        name: format!("lib/{}", file_name.display()),
        path: path.into(),
        is_loader: requested.starts_with('/'),
    })
}
