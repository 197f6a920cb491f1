//! This process's own limits and executable.

use std::path::PathBuf;

use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::exit::Failure;

/// The usual soft limit of 1,024 open files is too few for a large cluster or a busy proxy.
pub(super) fn raise_file_limit() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

/// Nodes are this same executable, so that `cargo run` and `cargo install` both just work.
pub(super) fn own_executable() -> Result<PathBuf, Failure> {
    std::env::current_exe()
        .map_err(|error| Failure::host(format_args!("cannot find this executable: {error}")))
}
