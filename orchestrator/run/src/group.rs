//! A child process and its descendants, which are paused and killed together.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::Pid;
use rustix::process::{getpriority_process, setpriority_pgrp};
use serde::{Deserialize, Serialize};
use tickline_programs::signal_descendants;

/// How much nicer than this process a group becomes when its priority is lowered.
const NICENESS_INCREMENT: i32 = 10;

/// How a node's process ended.
#[derive(Serialize, Deserialize)]
pub(crate) struct Exit {
    /// Whether the process exited with status zero.
    pub(crate) is_success: bool,
    /// The status in words, such as "exit status: 1".
    pub(crate) description: String,
}

/// A child in a process group of its own, so that it does not get the terminal's Ctrl-C and its forks die
/// with it. Dropping this value kills them all.
///
/// The child is waited for only after the last signal. Until then, the system cannot reuse the group's id.
pub(crate) struct ProcessGroup {
    child: Child,
    is_reaped: bool,
}

/// A process that has just started, with its standard streams.
pub(crate) struct Spawned {
    pub(crate) group: ProcessGroup,
    /// The child's standard input, if the command asked for a pipe.
    pub(crate) stdin: Option<ChildStdin>,
    pub(crate) stdout: ChildStdout,
}

impl ProcessGroup {
    /// Starts a command in a new process group, with a pipe as its standard output.
    pub(crate) fn spawn(command: &mut Command) -> io::Result<Spawned> {
        let child = command.process_group(0).stdout(Stdio::piped()).spawn()?;
        let mut group = Self { child, is_reaped: false };
        let stdin = group.child.stdin.take();
        let stdout = group.child.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?;
        Ok(Spawned { group, stdin, stdout })
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    /// Lets the shim and the orchestrator run first when there are too few cores. A failure is ignored,
    /// because it only makes them wait longer.
    pub(crate) fn lower_priority(&self) {
        let own_niceness = getpriority_process(None).unwrap_or(0);
        let group_id = rustix::process::Pid::from_child(&self.child);
        let _ = setpriority_pgrp(Some(group_id), own_niceness + NICENESS_INCREMENT);
    }

    pub(crate) fn set_paused(&self, paused: bool) -> io::Result<()> {
        self.signal(if paused { Signal::SIGSTOP } else { Signal::SIGCONT })
    }

    fn signal(&self, signal: Signal) -> io::Result<()> {
        killpg(self.pid(), signal)?;
        // A user's program may have forks that left the group.
        signal_descendants(self.pid(), signal);
        Ok(())
    }

    /// Whether the child has exited. This does not reap it.
    pub(crate) fn has_exited(&self) -> bool {
        let peek = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        waitid(Id::Pid(self.pid()), peek) != Ok(WaitStatus::StillAlive)
    }

    /// Kills every process that is left, and returns how the child ended.
    pub(crate) fn reap(mut self) -> io::Result<Exit> {
        self.kill_and_wait()
    }

    fn kill_and_wait(&mut self) -> io::Result<Exit> {
        if !self.is_reaped {
            self.is_reaped = true;
            // The child must be alive for its descendants to be found. It is stopped so that it cannot see
            // them die.
            if !self.has_exited() && self.signal(Signal::SIGSTOP).is_ok() {
                signal_descendants(self.pid(), Signal::SIGKILL);
            }
            let _ = killpg(self.pid(), Signal::SIGKILL);
            // The child itself may have left the group.
            let _ = self.child.kill();
        }
        let status = self.child.wait()?;
        Ok(Exit { is_success: status.success(), description: status.to_string() })
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        let _ = self.kill_and_wait();
    }
}
