//! Finds the executables that a run needs, before anything starts.

use std::env;
use std::ffi::OsString;
use std::os::unix::fs::PermissionsExt;
use std::path::{self, Path, PathBuf};

use tickline_plan::{BackendKind, Plan};
use tickline_programs::Probe;
use tickline_store::Error;

/// The paths of tickline's own executables that a run needs.
pub struct Executables {
    /// The executable that each node runs.
    pub(crate) node: PathBuf,
    /// A `tickline` executable, which sets up namespaces and containers.
    pub helper: PathBuf,
}

impl Executables {
    /// Finds the executables for a plan, and checks that the user's own commands exist.
    ///
    /// `chosen` is the `tickline` executable that the caller prefers, as for
    /// [`find_helper`](Self::find_helper).
    pub fn find(plan: &Plan, chosen: Option<&Path>) -> Result<Self, Error> {
        let configured = match &plan.cluster.binary {
            Some(path) => Some(require_executable("cluster.binary", path)?),
            None => None,
        };
        let helper = match &configured {
            // The process backend never runs the helper, so it must not fail for lack of one.
            Some(binary) if plan.cluster.backend == BackendKind::Process => binary.clone(),
            Some(_) | None => Self::find_helper(chosen)?,
        };
        for node in 0..plan.nodes {
            check_user_commands(plan, node)?;
        }
        let node = configured.unwrap_or_else(|| helper.clone());
        Ok(Self { node, helper })
    }

    /// Finds a `tickline` or `tickline-node` executable.
    ///
    /// The first choice is `chosen`, then `TICKLINE_NODE`, then one beside the running program or test, and
    /// then one on the `PATH`.
    pub fn find_helper(chosen: Option<&Path>) -> Result<PathBuf, Error> {
        if let Some(path) = chosen {
            return require_executable("the node program", path);
        }
        if let Some(path) = env::var_os("TICKLINE_NODE") {
            return require_executable("TICKLINE_NODE", path.as_ref());
        }
        let running = env::current_exe().unwrap_or_default();
        // Cargo puts a test in `deps`, one folder below the binaries, so two folders are searched.
        let nearby_folders = running.ancestors().skip(1).take(2).map(PathBuf::from);
        let search_path = env::var_os("PATH").unwrap_or_default();
        for folder in nearby_folders.chain(env::split_paths(&search_path)) {
            for name in ["tickline", "tickline-node"] {
                let path = folder.join(name);
                if path.is_absolute() && is_executable(&path) {
                    return Ok(path);
                }
            }
        }
        Err(Error::Input(
            "found no program to run as a node; install tickline, or set TICKLINE_NODE or cluster.binary"
                .into(),
        ))
    }
}

fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

/// Returns the absolute path of an executable. `source` names the setting that gave the path, for the error.
fn require_executable(source: &str, path: &Path) -> Result<PathBuf, Error> {
    if let Ok(absolute) = path::absolute(path)
        && is_executable(&absolute)
    {
        return Ok(absolute);
    }
    let fix = "give the path of a tickline or tickline-node binary";
    Err(Error::Input(format!("{source}: {} is not an executable file; {fix}", path.display())))
}

/// Checks that a node's program, adapter and readiness probe exist.
fn check_user_commands(plan: &Plan, node: u16) -> Result<(), Error> {
    let Some(setup) = plan.program(node, Path::new("")) else { return Ok(()) };
    // A program in a container has no directory on this host, and cannot be looked for until it starts.
    let Some(directory) = &setup.directory else { return Ok(()) };
    if !directory.is_dir() {
        return Err(Error::Input(format!("cluster.directory: {} is not a folder", directory.display())));
    }
    let check = |key: &str, command: &[String]| match command.first() {
        Some(program) if !can_run(program, directory) => {
            let advice = advise_on_missing(program, directory);
            Err(Error::Input(format!("{key}, for n{node}: there is no executable `{program}` {advice}")))
        }
        Some(_) | None => Ok(()),
    };
    check(&plan.command_key(node), &setup.command)?;
    if let Some(adapter) = &setup.adapter {
        check("cluster.adapter", adapter)?;
    }
    match &setup.probe {
        Some(Probe::Command(probe)) => check("cluster.ready", probe),
        Some(Probe::Port(_)) | None => Ok(()),
    }
}

/// Whether a process that runs in `directory` would find `program`.
fn can_run(program: &str, directory: &Path) -> bool {
    // An empty search path has one empty entry, which stands for `directory` itself.
    let search_path =
        if program.contains('/') { OsString::new() } else { env::var_os("PATH").unwrap_or_default() };
    env::split_paths(&search_path).any(|folder| is_executable(&directory.join(folder).join(program)))
}

/// Says where a missing program was looked for, and the likely fix.
fn advise_on_missing(program: &str, directory: &Path) -> String {
    let path = directory.join(program);
    if path.is_file() && !is_executable(&path) {
        "here; name its interpreter first, or `chmod +x` it".into()
    } else if program.contains(' ') {
        "here; give each word of the command as an item of its own".into()
    } else if program.contains('/') {
        format!("from {}", directory.display())
    } else {
        "on the path; for one beside the config, start with ./".into()
    }
}
