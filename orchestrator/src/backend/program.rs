//! Finding the executables of a run.

use std::env;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use crate::config::values::BackendKind;
use crate::{Error, Plan};

pub(crate) struct Programs {
    pub(crate) node: PathBuf,
    /// A `tickline` executable, which sets up namespaces and containers.
    pub(crate) helper: PathBuf,
}

impl Programs {
    pub(crate) fn find(plan: &Plan, chosen: Option<&Path>) -> Result<Self, Error> {
        let own =
            plan.config.cluster.binary.as_deref().map(|path| named("cluster.binary", path)).transpose()?;
        let helper = match &own {
            Some(own) if plan.config.cluster.backend == BackendKind::Process => own.clone(),
            _ => Self::find_helper(chosen)?,
        };
        Ok(Self { node: own.unwrap_or_else(|| helper.clone()), helper })
    }

    /// The caller's choice, or else `TICKLINE_NODE`, or else one beside a test or on the path.
    pub(crate) fn find_helper(chosen: Option<&Path>) -> Result<PathBuf, Error> {
        if let Some(path) = chosen {
            return named("the node program", path);
        } else if let Some(path) = env::var_os("TICKLINE_NODE") {
            return named("TICKLINE_NODE", path.as_ref());
        }
        // Cargo puts a test in `deps`, one folder below the binaries.
        let (own, search) = (env::current_exe().unwrap_or_default(), env::var_os("PATH").unwrap_or_default());
        let folders = own.ancestors().skip(1).take(2).map(PathBuf::from).chain(env::split_paths(&search));
        let mut candidates =
            folders.flat_map(|folder| ["tickline", "tickline-node"].map(|name| folder.join(name)));
        candidates.find(|path| path.is_absolute() && is_executable(path)).ok_or_else(|| {
            Error::Input(
                "found no program to run as a node; install tickline, or set TICKLINE_NODE or cluster.binary"
                    .into(),
            )
        })
    }
}

pub(crate) fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

fn named(source: &str, path: &Path) -> Result<PathBuf, Error> {
    let mend = "give the path of a tickline or tickline-node binary";
    let absolute = std::path::absolute(path).ok().filter(|path| is_executable(path));
    absolute.ok_or_else(|| {
        Error::Input(format!("{source}: {} is not an executable file; {mend}", path.display()))
    })
}
