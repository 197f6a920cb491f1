//! Writing a file that the user named. An existing file is replaced only by one of the same kind.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::exit::Failure;

#[derive(Clone, Copy)]
pub(super) struct FileKind {
    name: &'static str,
    /// Every file of this kind starts with this text.
    start: &'static str,
}

pub(super) const JUNIT: FileKind = FileKind { name: "JUnit XML", start: "<?xml" };
pub(super) const PAGE: FileKind = FileKind { name: "a page", start: "<!doctype html>" };
pub(super) const RESULTS: FileKind = FileKind { name: "JSON", start: "{" };

impl FileKind {
    /// Refuses a file that plainly cannot be written, before the work that would fill it.
    pub(super) fn check(self, path: &Path) -> Result<(), Failure> {
        let has_folder = path.parent().is_some_and(|folder| folder.as_os_str().is_empty() || folder.is_dir());
        let why = if !has_folder || path.is_dir() {
            "name a file in a folder that exists".into()
        } else if self.would_destroy(path) {
            format!("it holds something other than {}, so remove it or name another file", self.name)
        } else {
            return Ok(());
        };
        Err(Failure::bad_input(format_args!("cannot write {}; {why}", path.display())))
    }

    pub(super) fn write(self, path: &Path, text: &str) -> Result<(), Failure> {
        let failed = |why: &dyn std::fmt::Display| {
            Failure::host(format_args!("cannot write {}: {why}", path.display()))
        };
        if self.would_destroy(path) {
            return Err(failed(&format_args!("it now holds something other than {}", self.name)));
        }
        std::fs::write(path, text).map_err(|error| failed(&error))
    }

    /// Whether `path` holds a file of another kind, which writing would destroy.
    fn would_destroy(self, path: &Path) -> bool {
        // A device, a pipe or this process's own output holds nothing to lose.
        let is_own_output = ["/dev/stdout", "/dev/stderr", "/dev/fd"].iter().any(|own| path.starts_with(own));
        if !path.is_file() || is_own_output {
            return false;
        }
        let Ok(file) = File::open(path) else { return false };
        let mut start = Vec::new();
        if file.take(self.start.len() as u64).read_to_end(&mut start).is_err() {
            return false;
        }
        !self.start.as_bytes().starts_with(&start)
    }
}
