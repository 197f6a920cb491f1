//! Finding and signalling all the descendants of a process, even those that have left its group or session.

use std::collections::{HashMap, HashSet};
use std::fs;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// Signalling gives up after this many passes, in case a program forks faster than it is signalled.
const MAX_PASSES: usize = 100;

// These are positions among the fields of `/proc/PID/stat` that follow the process's name.
const STATE_FIELD: usize = 0;
const PARENT_FIELD: usize = 1;
const THREADS_FIELD: usize = 17;

/// Returns the living descendants of `root`, parents first. An orphan is found only if `root` is a subreaper, and so
/// has become its parent.
pub(crate) fn descendants(root: Pid) -> Vec<Pid> {
    let mut children: HashMap<i32, Vec<i32>> = HashMap::new();
    for pid in all_pids() {
        if let Some(parent) = parent_if_alive(pid) {
            children.entry(parent).or_default().push(pid);
        }
    }
    let mut found = vec![root.as_raw()];
    let mut next = 0;
    while let Some(&parent) = found.get(next) {
        found.extend(children.remove(&parent).unwrap_or_default());
        next += 1;
    }
    found.into_iter().skip(1).map(Pid::from_raw).collect()
}

fn all_pids() -> Vec<i32> {
    let Ok(entries) = fs::read_dir("/proc") else { return Vec::new() };
    entries.flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect()
}

/// Returns the parent of a process, or `None` if the process has ended.
fn parent_if_alive(pid: i32) -> Option<i32> {
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    // The kernel cuts a name at 15 bytes, even in the middle of a character.
    let stat = String::from_utf8_lossy(&stat);
    let (_, after_name) = stat.rsplit_once(") ")?;
    let fields: Vec<_> = after_name.split(' ').collect();
    // A process whose main thread has exited shows as a zombie, even while its other threads run.
    let has_ended = fields[STATE_FIELD] == "Z" && fields.get(THREADS_FIELD) == Some(&"1");
    if has_ended {
        return None;
    }
    fields.get(PARENT_FIELD)?.parse().ok()
}

/// Sends `signal` once to each descendant of `root`, including any that are forked meanwhile.
pub fn signal_descendants(root: Pid, signal: Signal) {
    let mut signalled = HashSet::new();
    for _ in 0..MAX_PASSES {
        let mut found_new = false;
        for pid in descendants(root) {
            if signalled.insert(pid) {
                found_new = true;
                let _ = kill(pid, signal);
            }
        }
        if !found_new {
            return;
        }
    }
}
