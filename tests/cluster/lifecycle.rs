//! Nothing outlives a run, and no death is a pass.

use std::process::{Child, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::harness::{Ran, Said, Site, wait_for};

const PATIENCE: Duration = Duration::from_secs(60);

/// A run that would last ten minutes.
struct Live {
    site: Site,
    orchestrator: Child,
    nodes: Vec<i32>,
}

/// A process's state and parent, unless it has ended.
fn status(pid: i32) -> Option<(char, u32)> {
    let text = std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let mut fields = text.rsplit_once(") ")?.1.split(' ');
    Some((fields.next()?.parse().ok()?, fields.next()?.parse().ok()?)).filter(|(state, _)| *state != 'Z')
}

impl Live {
    fn start(overrides: &[&str]) -> Self {
        let site = Site::of_text("duration = '600s'\nnetwork.delay = '1ms'\nworkload.kind = 'mutex'");
        let orchestrator =
            site.command(overrides).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let has_events = |node| {
            site.out().join(format!("history/n{node}.events")).metadata().is_ok_and(|file| file.len() > 1000)
        };
        wait_for("the load", PATIENCE, || (0..3).all(has_events));
        let pids = std::fs::read_dir("/proc")
            .unwrap()
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        let nodes: Vec<i32> =
            pids.filter(|pid| status(*pid).is_some_and(|(_, parent)| parent == orchestrator.id())).collect();
        assert_eq!(nodes.len(), 3);
        Self { site, orchestrator, nodes }
    }

    fn with_a_paused_node() -> Self {
        let live = Self::start(&["fault=[{kind='pause', at='1s', node='n1'}]"]);
        wait_for("the pause", PATIENCE, || {
            live.nodes.iter().any(|node| status(*node).is_some_and(|(state, _)| state == 'T'))
        });
        live
    }

    /// Signals one process, and sees every node go within two seconds.
    fn end(self, pid: u32, signal: Signal) -> Ran {
        kill(Pid::from_raw(pid as i32), signal).unwrap();
        wait_for("the nodes to go", Duration::from_secs(2), || {
            self.nodes.iter().all(|node| status(*node).is_none())
        });
        self.site.ended(self.orchestrator.wait_with_output().unwrap().into())
    }

    fn interrupt(self, signal: Signal) -> Ran {
        let pid = self.orchestrator.id();
        self.end(pid, signal)
    }
}

#[test]
fn an_interrupt_keeps_and_summarizes_what_was_recorded() {
    for (signal, status) in [(Signal::SIGINT, 130), (Signal::SIGTERM, 143)] {
        let ran = Live::with_a_paused_node().interrupt(signal);
        ran.said.expect(status, "INCONCLUSIVE the run was interrupted");
        assert!(ran.number("/operations/completed") > 0 && ran.check("mutual-exclusion")["result"] == "held");
        ran.then("check", &[]).expect(3, "the run was interrupted");
    }
}

#[test]
fn a_killed_orchestrator_leaves_no_node_and_a_run_that_can_be_checked() {
    let ran = Live::with_a_paused_node().interrupt(Signal::SIGKILL);
    ran.then("check", &[]).expect(3, "mutual-exclusion held");
}

#[test]
fn a_node_that_dies_unasked_ends_the_run_with_its_last_words() {
    let live = Live::start(&[]);
    let node = live.nodes[1] as u32;
    let ran = live.end(node, Signal::SIGKILL);
    ran.said.expect(3, "exited unasked (signal: 9 (SIGKILL)). Its log ends:");
    ran.said.expect(3, "serving from");
    assert_eq!(ran.summary["verdict"], "inconclusive");
}

#[test]
fn a_program_that_is_no_node_is_named_and_leaves_nothing() {
    let cases = [
        (
            "sleep 600 & echo $! >> \"$0.pids\"; echo no config >&2; exit 7",
            "exited unasked (exit status: 7). Its log ends: no config",
        ),
        (
            "sleep 600 & echo $! >> \"$0.pids\"; echo hello; wait",
            "does not speak as a tickline node; it said \"hello\"",
        ),
    ];
    for (script, words) in cases {
        let site = Site::of_text("cluster.binary = 'node.sh'\nworkload.kind = 'kv'");
        // Written by another process, or a fork of this one could hold it open and make it "busy".
        let mut install = std::process::Command::new("install");
        install
            .arg(site.write("draft", &format!("#!/bin/sh\n{script}\n")))
            .arg(site.folder.path().join("node.sh"));
        Said::by(&mut install).expect(0, "");
        let ran = site.run(&[]);
        ran.said.expect(3, words);
        let forks = std::fs::read_to_string(ran.site.folder.path().join("node.sh.pids")).unwrap();
        wait_for("the forks to go", Duration::from_secs(2), || {
            forks.lines().all(|pid| status(pid.parse().unwrap()).is_none())
        });
    }
}
