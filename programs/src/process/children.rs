//! Waiting for children: for ours by whoever started each, and for the orphans that we adopt by one thread.

use std::collections::BTreeSet;
use std::io;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use nix::sys::wait::{Id, WaitPidFlag, waitid, waitpid};

static SPAWNED_PIDS: Mutex<BTreeSet<i32>> = Mutex::new(BTreeSet::new());

fn spawned_pids() -> MutexGuard<'static, BTreeSet<i32>> {
    SPAWNED_PIDS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// From now on a fork whose parent exits becomes our child, so it can still be found, and it leaves no zombie.
pub(super) fn adopt_orphans() -> io::Result<()> {
    nix::sys::prctl::set_child_subreaper(true)?;
    let reap = || loop {
        let ended =
            waitid(Id::All, WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT).ok().and_then(|status| status.pid());
        match ended.filter(|pid| !spawned_pids().contains(&pid.as_raw())) {
            Some(orphan) => _ = waitpid(orphan, Some(WaitPidFlag::WNOHANG)),
            None => std::thread::sleep(Duration::from_millis(10)),
        }
    };
    std::thread::Builder::new().name("orphans".into()).spawn(reap).map(|_: std::thread::JoinHandle<()>| ())
}

pub(super) fn spawn(command: &mut Command) -> io::Result<Child> {
    let mut spawned_pids = spawned_pids();
    command.spawn().inspect(|child| _ = spawned_pids.insert(child.id() as i32))
}

pub(super) fn wait(mut child: Child) -> io::Result<ExitStatus> {
    let status = child.wait();
    spawned_pids().remove(&(child.id() as i32));
    status
}
