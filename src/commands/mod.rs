//! One module for each family of subcommands.

pub(crate) mod netem;
pub(crate) mod run;
pub(crate) mod stored;

use nix::sys::resource::{Resource, getrlimit, setrlimit};

/// The usual soft limit of 1,024 open files is too few for a large cluster or a busy proxy.
fn raise_file_limit() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}
