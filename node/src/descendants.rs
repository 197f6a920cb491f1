//! All the processes that stem from one, wherever their groups and sessions have gone.

use std::collections::HashMap;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// A program that forks faster than it is signalled is given up on after this many passes.
const MOST_PASSES: usize = 100;

/// The living ones. An orphan is found only if `root` is a subreaper, and so has become its parent.
pub(crate) fn descendants(root: Pid) -> Vec<Pid> {
    let mut children: HashMap<i32, Vec<i32>> = HashMap::new();
    let processes = std::fs::read_dir("/proc")
        .into_iter()
        .flatten()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse::<i32>().ok());
    for pid in processes {
        let status = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
        let mut fields = status.rsplit_once(") ").map_or("", |(_, fields)| fields).split(' ');
        if let (Some(state), Some(Ok(parent))) = (fields.next(), fields.next().map(str::parse))
            && state != "Z"
        {
            children.entry(parent).or_default().push(pid);
        }
    }
    let (mut found, mut next) = (vec![root.as_raw()], 0);
    while let Some(parent) = found.get(next).copied() {
        found.extend(children.remove(&parent).unwrap_or_default());
        next += 1;
    }
    found.into_iter().skip(1).map(Pid::from_raw).collect()
}

/// Signals each descendant once, including any that are forked meanwhile.
pub fn signal_descendants(root: Pid, signal: Signal) {
    let mut signalled = std::collections::HashSet::new();
    for _ in 0..MOST_PASSES {
        let new: Vec<_> = descendants(root).into_iter().filter(|pid| signalled.insert(*pid)).collect();
        if new.is_empty() {
            return;
        }
        new.into_iter().for_each(|pid| _ = kill(pid, signal));
    }
}
