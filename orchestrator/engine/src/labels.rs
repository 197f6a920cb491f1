//! The labels on all that a run makes. They say which run made it, and which process owns that run.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

/// This label holds the name of the run's deployment.
pub(crate) const RUN: &str = "tickline.run";
/// This label holds the [`host_identity`] of the process that started the run.
pub(crate) const HOST: &str = "tickline.host";
/// This label holds the [`process_identity`] of the process that started the run.
pub(crate) const OWNER: &str = "tickline.owner";
/// This label holds the time of creation, in seconds since the Unix epoch.
pub(crate) const CREATED: &str = "tickline.created";

/// Identifies the kernel's boot and this process's namespaces. A process id means something only within those.
pub(crate) fn host_identity() -> String {
    let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let namespace = |kind| std::fs::read_link(format!("/proc/self/ns/{kind}")).unwrap_or_default();
    // A time namespace shifts the start times that /proc shows.
    format!("{} {} {}", boot.trim(), namespace("pid").display(), namespace("time").display())
}

/// Identifies a process by its id and its start time, since ids are reused. Returns `None` if it has ended.
pub(crate) fn process_identity(pid: &str) -> Option<String> {
    // These are positions among the fields of /proc/PID/stat that follow the process's name.
    const STATE: usize = 0;
    const START_TIME: usize = 19;
    let number: u32 = pid.parse().ok()?;
    let stat = std::fs::read_to_string(format!("/proc/{number}/stat")).ok()?;
    let (_, after_name) = stat.rsplit_once(") ")?;
    let fields: Vec<&str> = after_name.split(' ').collect();
    let start_time = fields.get(START_TIME)?;
    let is_zombie = fields[STATE] == "Z";
    if is_zombie { None } else { Some(format!("{pid} {start_time}")) }
}

pub(crate) fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// The labels to put on something that this process makes for `run`.
pub(crate) fn for_run(run: &str) -> HashMap<String, String> {
    let owner = process_identity(&std::process::id().to_string()).unwrap_or_default();
    HashMap::from([
        (RUN.into(), run.into()),
        (HOST.into(), host_identity()),
        (OWNER.into(), owner),
        (CREATED.into(), unix_time().as_secs().to_string()),
    ])
}

/// The filter that makes the engine list only what belongs to `run`.
pub(crate) fn run_filter(run: &str) -> Option<HashMap<String, Vec<String>>> {
    Some(HashMap::from([("label".into(), vec![format!("{RUN}={run}")])]))
}
