//! Finding the executable that runs as a node.

use std::env;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use crate::{Error, Plan};

const NAMES: [&str; 2] = ["tickline-node", "tickline"];

fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

/// `cluster.binary`, or else the caller's choice, or else `TICKLINE_NODE`, or else one beside a test or on the path.
pub(crate) fn find_program(plan: &Plan, chosen: Option<&Path>) -> Result<PathBuf, Error> {
    let named = [
        ("cluster.binary", plan.config.cluster.binary.clone()),
        ("the node program", chosen.map(PathBuf::from)),
        ("TICKLINE_NODE", env::var_os("TICKLINE_NODE").map(PathBuf::from)),
    ];
    if let Some((source, path)) = named.into_iter().find_map(|(source, path)| Some((source, path?))) {
        let absolute = std::path::absolute(&path).ok().filter(|path| is_executable(path));
        let mend = "give the path of a tickline or tickline-node binary";
        return absolute.ok_or_else(|| {
            Error::Input(format!("{source}: {} is not an executable file; {mend}", path.display()))
        });
    }
    // Cargo puts a test in `deps`, one folder below the binaries.
    let own = env::current_exe().unwrap_or_default();
    let search = env::var_os("PATH").unwrap_or_default();
    let folders = own.ancestors().skip(1).take(2).map(PathBuf::from).chain(env::split_paths(&search));
    let mut candidates = folders.flat_map(|folder| NAMES.map(|name| folder.join(name)));
    candidates.find(|path| path.is_absolute() && is_executable(path)).ok_or_else(|| {
        Error::Input(
            "found no program to run as a node; install tickline, or set TICKLINE_NODE or cluster.binary"
                .into(),
        )
    })
}
