//! A run that is under way, and would last ten minutes.

use std::process::{Child, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::harness::{FinishedRun, TestDir, wait_for};

pub(crate) const WAIT_TIMEOUT: Duration = Duration::from_secs(120);

pub(crate) struct LiveRun {
    pub(crate) dir: Option<TestDir>,
    orchestrator: Option<Child>,
    pub(crate) pid: u32,
    /// The ids of the orchestrator's child processes. Nodes in containers are not among them.
    pub(crate) nodes: Vec<u32>,
}

/// A process's state and parent, unless it has ended.
pub(crate) fn process_status(pid: u32) -> Option<(char, u32)> {
    let text = String::from_utf8_lossy(&std::fs::read(format!("/proc/{pid}/stat")).ok()?).into_owned();
    let mut fields = text.rsplit_once(") ")?.1.split(' ');
    Some((fields.next()?.parse().ok()?, fields.next()?.parse().ok()?)).filter(|(state, _)| *state != 'Z')
}

pub(crate) fn processes() -> impl Iterator<Item = u32> {
    std::fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
}

impl LiveRun {
    pub(crate) fn start(overrides: &[&str]) -> Self {
        let dir = TestDir::of_text("duration = '600s'\nnetwork.delay = '1ms'\nworkload.kind = 'mutex'");
        let orchestrator =
            dir.command(overrides).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let out = dir.out();
        let pid = orchestrator.id();
        let mut live = Self { dir: Some(dir), orchestrator: Some(orchestrator), pid, nodes: Vec::new() };
        let has_events =
            |node| out.join(format!("history/n{node}.events")).metadata().is_ok_and(|file| file.len() > 1000);
        wait_for("the load", WAIT_TIMEOUT, || (0..3).all(has_events) || process_status(pid).is_none());
        assert!(process_status(pid).is_some(), "{:?}", live.wait().output);
        live.nodes = processes()
            .filter(|child| process_status(*child).is_some_and(|(_, parent)| parent == pid))
            .collect();
        live
    }

    pub(crate) fn with_a_paused_node() -> Self {
        let live = Self::start(&["fault=[{kind='pause', at='1s', node='n1'}]"]);
        wait_for("the pause", WAIT_TIMEOUT, || {
            live.nodes.iter().any(|node| process_status(*node).is_some_and(|(state, _)| state == 'T'))
        });
        live
    }

    /// Signals one process, and asserts that every node ends within two seconds.
    pub(crate) fn end(mut self, pid: u32, signal: Signal) -> FinishedRun {
        kill(Pid::from_raw(pid as i32), signal).unwrap();
        wait_for("the nodes to go", Duration::from_secs(2), || {
            self.nodes.iter().all(|node| process_status(*node).is_none())
        });
        self.wait()
    }

    pub(crate) fn interrupt(self, signal: Signal) -> FinishedRun {
        let pid = self.pid;
        self.end(pid, signal)
    }

    pub(crate) fn wait(&mut self) -> FinishedRun {
        self.dir
            .take()
            .unwrap()
            .into_finished_run(self.orchestrator.take().unwrap().wait_with_output().unwrap().into())
    }
}

impl Drop for LiveRun {
    fn drop(&mut self) {
        if let Some(mut orchestrator) = self.orchestrator.take() {
            let _ = kill(Pid::from_raw(self.pid as i32), Signal::SIGTERM);
            let _ = orchestrator.wait();
        }
    }
}
