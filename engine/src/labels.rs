//! The labels on all that a run makes. They say which run made it, and which process owns that run.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

pub(crate) const RUN: &str = "tickline.run";
/// The kernel's boot and the PID namespace, within which a process id means something.
pub(crate) const HOST: &str = "tickline.host";
/// The process's id and its start time, since ids are used again.
pub(crate) const OWNER: &str = "tickline.owner";
pub(crate) const CREATED: &str = "tickline.created";

pub(crate) fn host_identity() -> String {
    let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let namespace =
        |kind| std::fs::read_link(format!("/proc/self/ns/{kind}")).unwrap_or_default().display().to_string();
    // A time namespace shifts the start times that /proc shows.
    format!("{} {} {}", boot.trim(), namespace("pid"), namespace("time"))
}

/// Nothing, once the process has ended.
pub(crate) fn process_identity(pid: &str) -> Option<String> {
    const STARTED: usize = 19;
    let status = std::fs::read_to_string(format!("/proc/{}/stat", pid.parse::<u32>().ok()?)).ok()?;
    let fields: Vec<&str> = status.rsplit_once(") ")?.1.split(' ').collect();
    fields.get(STARTED).filter(|_| fields[0] != "Z").map(|started| format!("{pid} {started}"))
}

pub(crate) fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

pub(crate) fn for_run(run: &str) -> HashMap<String, String> {
    let owner = process_identity(&std::process::id().to_string()).unwrap_or_default();
    let labels = [
        (RUN, run.into()),
        (HOST, host_identity()),
        (OWNER, owner),
        (CREATED, unix_time().as_secs().to_string()),
    ];
    labels.into_iter().map(|(key, value)| (key.into(), value)).collect()
}

pub(crate) fn run_filter(run: &str) -> Option<HashMap<String, Vec<String>>> {
    Some(HashMap::from([("label".into(), vec![format!("{RUN}={run}")])]))
}
