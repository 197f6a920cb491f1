//! All the processes that stem from one, wherever their groups and sessions have gone.

use std::collections::HashMap;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// A program that forks faster than it is signalled is given up on after this many passes.
const MAX_PASSES: usize = 100;

/// The living ones. An orphan is found only if `root` is a subreaper, and so has become its parent.
pub(crate) fn descendants(root: Pid) -> Vec<Pid> {
    let mut children: HashMap<i32, Vec<i32>> = HashMap::new();
    let processes = std::fs::read_dir("/proc")
        .into_iter()
        .flatten()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse::<i32>().ok());
    for pid in processes {
        const THREADS: usize = 17;
        // The kernel cuts a name at 15 bytes, even in the middle of a character.
        let status = std::fs::read(format!("/proc/{pid}/stat")).unwrap_or_default();
        let status = String::from_utf8_lossy(&status);
        let fields: Vec<_> = status.rsplit_once(") ").map_or("", |(_, fields)| fields).split(' ').collect();
        if let Some(Ok(parent)) = fields.get(1).map(|parent| parent.parse())
            && (fields[0] != "Z" || fields.get(THREADS) != Some(&"1"))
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
    for _ in 0..MAX_PASSES {
        let new: Vec<_> = descendants(root).into_iter().filter(|pid| signalled.insert(*pid)).collect();
        if new.is_empty() {
            return;
        }
        new.into_iter().for_each(|pid| _ = kill(pid, signal));
    }
}
