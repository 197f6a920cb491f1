//! One module for each family of subcommands.

pub(crate) mod bench;
pub(crate) mod doctor;
pub(crate) mod netem;
pub(crate) mod run;
pub(crate) mod start;
pub(crate) mod stored;
pub(crate) mod sweep;

use std::path::{Path, PathBuf};

use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::exit::Failure;

/// The usual soft limit of 1,024 open files is too few for a large cluster or a busy proxy.
fn raise_file_limit() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

/// Nodes are this same executable, so that `cargo run` and `cargo install` both just work.
fn own_executable() -> Result<PathBuf, Failure> {
    std::env::current_exe()
        .map_err(|error| Failure::of_host(format_args!("cannot find this executable: {error}")))
}

/// Refuses a file that plainly cannot be written, before the work that would fill it.
fn check_destination(path: &Path) -> Result<(), Failure> {
    let has_folder = path.parent().is_some_and(|folder| folder.as_os_str().is_empty() || folder.is_dir());
    if has_folder && !path.is_dir() {
        return Ok(());
    }
    Err(Failure::bad_input(format_args!(
        "cannot write {}; name a file in a folder that exists",
        path.display()
    )))
}

fn write_file(path: &Path, text: &str) -> Result<(), Failure> {
    std::fs::write(path, text)
        .map_err(|error| Failure::of_host(format_args!("cannot write {}: {error}", path.display())))
}
