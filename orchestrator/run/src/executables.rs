//! Finding the executables of a run.

use std::env;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tickline_plan::{BackendKind, Plan};
use tickline_programs::Probe;
use tickline_store::Error;

/// The executables of tickline's own that a run needs.
pub struct Executables {
    pub(crate) node: PathBuf,
    /// A `tickline` executable, which sets up namespaces and containers.
    pub helper: PathBuf,
}

impl Executables {
    /// Finds them, and checks that the user's own commands exist. `chosen` is the caller's choice of `tickline`.
    pub fn find(plan: &Plan, chosen: Option<&Path>) -> Result<Self, Error> {
        let own = plan.cluster.binary.as_deref().map(|path| named("cluster.binary", path)).transpose()?;
        let helper = match &own {
            Some(own) if plan.cluster.backend == BackendKind::Process => own.clone(),
            _ => Self::find_helper(chosen)?,
        };
        (0..plan.nodes).try_for_each(|node| find_commands(plan, node))?;
        Ok(Self { node: own.unwrap_or_else(|| helper.clone()), helper })
    }

    /// The caller's choice, or else `TICKLINE_NODE`, or else one beside a test or on the path.
    pub fn find_helper(chosen: Option<&Path>) -> Result<PathBuf, Error> {
        if let Some(path) = chosen {
            return named("the node program", path);
        } else if let Some(path) = env::var_os("TICKLINE_NODE") {
            return named("TICKLINE_NODE", path.as_ref());
        }
        // Cargo puts a test in `deps`, one folder below the binaries.
        let own = env::current_exe().unwrap_or_default();
        let search = env::var_os("PATH").unwrap_or_default();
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

fn is_executable(path: &Path) -> bool {
    path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

fn named(source: &str, path: &Path) -> Result<PathBuf, Error> {
    let fix = "give the path of a tickline or tickline-node binary";
    let absolute = std::path::absolute(path).ok().filter(|path| is_executable(path));
    absolute
        .ok_or_else(|| Error::Input(format!("{source}: {} is not an executable file; {fix}", path.display())))
}

/// Only on this host can a missing program be found before anything starts.
fn find_commands(plan: &Plan, node: u16) -> Result<(), Error> {
    let Some(setup) = plan.program(node, Path::new("")) else { return Ok(()) };
    let Some(directory) = &setup.directory else { return Ok(()) };
    if !directory.is_dir() {
        return Err(Error::Input(format!("cluster.directory: {} is not a folder", directory.display())));
    }
    let probe =
        setup.probe.and_then(|probe| if let Probe::Command(words) = probe { Some(words) } else { None });
    let commands = [
        (plan.command_key(node), Some(setup.command)),
        ("cluster.adapter".into(), setup.adapter),
        ("cluster.ready".into(), probe),
    ];
    for (key, words) in commands {
        let Some(program) = words.as_ref().and_then(|words| words.first()) else { continue };
        let search = env::var_os("PATH").filter(|_| !program.contains('/')).unwrap_or_default();
        if !env::split_paths(&search).any(|folder| is_executable(&directory.join(folder).join(program))) {
            let place = match directory.join(program) {
                path if path.is_file() && !is_executable(&path) => {
                    "here; name its interpreter first, or `chmod +x` it".into()
                }
                _ if program.contains(' ') => {
                    "here; give each word of the command as an item of its own".into()
                }
                _ if program.contains('/') => format!("from {}", directory.display()),
                _ => "on the path; for one beside the config, start with ./".to_owned(),
            };
            return Err(Error::Input(format!(
                "{key}, for n{node}: there is no executable `{program}` {place}"
            )));
        }
    }
    Ok(())
}
