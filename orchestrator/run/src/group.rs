//! A child process and its forks.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::Pid;

use serde::{Deserialize, Serialize};

/// How a node's process ended.
#[derive(Serialize, Deserialize)]
pub(crate) struct Exit {
    /// Whether it exited with status zero.
    pub(crate) clean: bool,
    /// The status in words, such as "exit status: 1".
    pub(crate) how: String,
}

/// In a process group of its own, a node does not get the terminal's Ctrl-C, and its forks die with it.
///
/// The group's number cannot be used again until the child is waited for, and that happens only at the end.
pub(crate) struct ProcessGroup {
    child: Child,
    is_reaped: bool,
}

impl ProcessGroup {
    /// Also gives its standard input, if that is a pipe, and its standard output.
    pub(crate) fn spawn(command: &mut Command) -> io::Result<(Self, Option<ChildStdin>, ChildStdout)> {
        let mut group =
            Self { child: command.process_group(0).stdout(Stdio::piped()).spawn()?, is_reaped: false };
        let input = group.child.stdin.take();
        let output = group.child.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?;
        Ok((group, input, output))
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    /// Lets the shim and the orchestrator come first when cores are short. Without it, they only wait longer.
    pub(crate) fn lower_priority(&self) {
        const STEPS: i32 = 10;
        let own = rustix::process::getpriority_process(None).unwrap_or(0);
        let _ = rustix::process::setpriority_pgrp(
            Some(rustix::process::Pid::from_child(&self.child)),
            own + STEPS,
        );
    }

    pub(crate) fn set_paused(&self, paused: bool) -> io::Result<()> {
        self.signal(if paused { Signal::SIGSTOP } else { Signal::SIGCONT })
    }

    /// A user's program may have forks that left the group.
    fn signal(&self, signal: Signal) -> io::Result<()> {
        killpg(self.pid(), signal)?;
        tickline_programs::signal_descendants(self.pid(), signal);
        Ok(())
    }

    pub(crate) fn has_exited(&self) -> bool {
        let peek = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        waitid(Id::Pid(self.pid()), peek) != Ok(WaitStatus::StillAlive)
    }

    /// Kills whatever is left, and says how the child ended.
    pub(crate) fn reap(mut self) -> io::Result<Exit> {
        self.end()
    }

    fn end(&mut self) -> io::Result<Exit> {
        if !std::mem::replace(&mut self.is_reaped, true) {
            // Stopped first, so that it is there to lead to its descendants, and cannot see them die.
            if !self.has_exited() && self.signal(Signal::SIGSTOP).is_ok() {
                tickline_programs::signal_descendants(self.pid(), Signal::SIGKILL);
            }
            let _ = killpg(self.pid(), Signal::SIGKILL);
            // It may have left its group.
            let _ = self.child.kill();
        }
        self.child.wait().map(|status| Exit { clean: status.success(), how: status.to_string() })
    }
}

impl Drop for ProcessGroup {
    fn drop(&mut self) {
        let _ = self.end();
    }
}
