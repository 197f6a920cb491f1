//! Waiting for child processes.
//!
//! A child that this process spawned is waited for by whoever spawned it. One thread reaps all the other children,
//! which are orphans that this process has adopted.

use std::collections::BTreeSet;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, thread};

use nix::sys::prctl::set_child_subreaper;
use nix::sys::wait::{Id, WaitPidFlag, waitid, waitpid};
use nix::unistd::Pid;

/// How long the reaper sleeps when it finds no orphan to reap.
const REAP_INTERVAL: Duration = Duration::from_millis(10);

/// The children that [`spawn`] has started and [`wait`] has not yet collected. The reaper leaves these alone.
static SPAWNED_PIDS: Mutex<BTreeSet<i32>> = Mutex::new(BTreeSet::new());

fn spawned_pids() -> MutexGuard<'static, BTreeSet<i32>> {
    SPAWNED_PIDS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Makes this process the parent of every descendant whose own parent exits. Such an orphan can then still be found,
/// and leaves no zombie.
pub(super) fn adopt_orphans() -> io::Result<()> {
    set_child_subreaper(true)?;
    thread::Builder::new().name("orphans".into()).spawn(reap_orphans)?;
    Ok(())
}

fn reap_orphans() {
    loop {
        if let Some(pid) = wait_without_reaping()
            && !spawned_pids().contains(&pid.as_raw())
        {
            let _ = waitpid(pid, Some(WaitPidFlag::WNOHANG));
        } else {
            thread::sleep(REAP_INTERVAL);
        }
    }
}

/// Waits until any child has exited, and leaves its status to be collected. Returns `None` if there are no children.
fn wait_without_reaping() -> Option<Pid> {
    waitid(Id::All, WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT).ok()?.pid()
}

/// Starts a child, which the caller must pass to [`wait`].
pub(super) fn spawn(command: &mut Command) -> io::Result<Child> {
    // The lock is taken first, or the reaper could mistake a child that exits at once for an orphan.
    let mut pids = spawned_pids();
    let child = command.spawn()?;
    pids.insert(child.id() as i32);
    Ok(child)
}

pub(super) fn wait(mut child: Child) -> io::Result<ExitStatus> {
    let status = child.wait();
    spawned_pids().remove(&(child.id() as i32));
    status
}
