//! No process outlives a run, and a run in which a process dies unexpectedly does not pass.

use std::time::Duration;

use nix::sys::signal::Signal;

use crate::harness::{TestDir, wait_for};
use crate::live::{LiveRun, process_status};

#[test]
fn an_interrupt_keeps_and_summarizes_what_was_recorded() {
    for (signal, status) in [(Signal::SIGINT, 130), (Signal::SIGTERM, 143)] {
        let ran = LiveRun::with_a_paused_node().interrupt(signal);
        ran.output.expect(status, "INCONCLUSIVE the run was interrupted");
        assert!(ran.number("/operations/completed") > 0 && ran.check("mutual-exclusion")["result"] == "held");
        ran.then("check", &[]).expect(3, "the run was interrupted");
    }
}

#[test]
fn a_killed_orchestrator_leaves_no_node_and_a_run_that_can_be_checked() {
    let ran = LiveRun::with_a_paused_node().interrupt(Signal::SIGKILL);
    ran.then("check", &[]).expect(3, "mutual-exclusion held");
}

#[test]
fn a_node_that_dies_unasked_ends_the_run_with_its_last_words() {
    let live = LiveRun::start(&[]);
    let node = live.nodes[1];
    let ran = live.end(node, Signal::SIGKILL);
    ran.output.expect(3, "exited unasked (signal: 9 (SIGKILL)). Its log ends:");
    ran.output.expect(3, "serving from");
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
        let dir = TestDir::of_text("cluster.binary = 'node.sh'\nworkload.kind = 'kv'");
        dir.write_script("node.sh", &format!("#!/bin/sh\n{script}\n"));
        let ran = dir.run(&[]);
        ran.output.expect(3, words);
        let forks = std::fs::read_to_string(ran.dir.folder.path().join("node.sh.pids")).unwrap();
        wait_for("the forks to go", Duration::from_secs(2), || {
            forks.lines().all(|pid| process_status(pid.parse().unwrap()).is_none())
        });
    }
}
