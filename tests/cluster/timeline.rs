//! A run records the faults that it really applied, and is judged by those.

use std::process::Stdio;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};
use tickline_orchestrator::{Plan, Run, Stage, StoredRun};

use crate::availability::has_backend;
use crate::harness::{CommandOutput, FinishedRun, MS, TestDir, count, pass, wait_for};
use crate::live::{LiveRun, WAIT_TIMEOUT};

const FAULTS: &str = "fault=[{kind='partition', at='50ms', for='50ms', groups=[['n0'], ['n1', 'n2']]}, \
    {kind='pause', at='150ms', for='50ms', node='n1'}]";

fn run_with_faults() -> FinishedRun {
    pass(&["workload.kind=mutex", "network.delay=1ms", "duration=300ms", FAULTS])
}

/// Checks the run again, with a changed list of faults in its record.
fn check_with(ran: &FinishedRun, change: impl Fn(&mut Value)) -> CommandOutput {
    let path = ran.dir.out().join("run.json");
    let original = std::fs::read(&path).unwrap();
    let mut record: Value = serde_json::from_slice(&original).unwrap();
    change(&mut record["faults"]);
    std::fs::write(&path, record.to_string()).unwrap();
    let output = ran.then("check", &[]);
    std::fs::write(&path, original).unwrap();
    output
}

#[test]
fn a_link_fault_keeps_its_planned_times_and_a_signal_has_the_time_at_which_it_was_sent() {
    let ran = run_with_faults();
    assert_eq!([ran.number("/faults/0/at_ns"), ran.number("/faults/0/until_ns")], [50 * MS, 100 * MS]);
    let phases = ran.link("n0", "n1")["phases"].as_array().unwrap();
    assert_eq!(
        phases.iter().map(|phase| count(&phase["from_ns"])).collect::<Vec<_>>(),
        [0, 50 * MS, 100 * MS]
    );
    assert!(ran.number("/faults/1/at_ns") > 150 * MS && ran.number("/faults/1/until_ns") > 200 * MS);
}

#[test]
fn the_judge_reads_the_record_and_not_the_config() {
    let ran = run_with_faults();
    let moved = json!({ "position": 1, "kind": "pause", "target": { "node": 2 }, "at_ns": 170 * MS, "until_ns": 280 * MS });
    check_with(&ran, |faults| faults[1] = moved.clone()).expect(0, "170 ms to 280 ms: pause n2");
    check_with(&ran, |faults| _ = faults.as_array_mut().unwrap().pop())
        .expect(3, "the fault \"pause n1\" was never applied");
    let late = json!({ "position": 1, "kind": "pause", "target": { "node": 1 }, "at_ns": 1200 * MS, "until_ns": 1250 * MS });
    check_with(&ran, |faults| faults[1] = late.clone()).expect(3, "began 1.05 s late and missed the load");
    check_with(&ran, |_| {}).expect(0, "PASS");
}

#[test]
fn recorded_faults_that_do_not_fit_the_config_are_refused() {
    let ran = run_with_faults();
    let changes = [
        ("/1/position", json!(2)),
        ("/1/position", json!(0)),
        ("/1/kind", json!("kill")),
        ("/1/target/node", json!(3)),
        ("/1/at_ns", json!(u64::MAX)),
        ("/1/target", json!({ "links": { "between": { "from": 0, "to": 1, "both": true } } })),
        ("/0/target", json!({ "links": { "between": { "from": 3, "to": null, "both": true } } })),
        ("/0/target/links/apart/groups_of", json!([[0], [1]])),
        ("/0/target/links/apart/groups_of/0/0", json!(u64::MAX)),
    ];
    for (pointer, value) in changes {
        check_with(&ran, |faults| *faults.pointer_mut(pointer).unwrap() = value.clone())
            .expect(3, "run.json and config.toml are from different runs");
    }
    for pointer in ["/0/until_ns", "/1/until_ns"] {
        check_with(&ran, |faults| *faults.pointer_mut(pointer).unwrap() = u64::MAX.into()).expect(0, "PASS");
    }
}

#[test]
fn an_interrupted_run_lists_only_the_faults_that_began_and_ends_them_with_the_run() {
    let faults = "fault=[{kind='network', delay='2ms'}, {kind='partition', at='500s', node='n0'}, \
        {kind='kill', at='500s', node='n1'}]";
    let ran = LiveRun::start(&[faults]).interrupt(Signal::SIGINT);
    let [fault] = ran.list("/faults") else { panic!("{}", ran.output.out) };
    assert_eq!(
        (&fault["text"], count(&fault["until_ns"])),
        (&json!("network all links"), ran.number("/load_ns"))
    );
    assert!(ran.output.out.contains("the run was interrupted") && !ran.output.out.contains("never applied"));
}

#[test]
fn a_pause_that_begins_late_still_lasts_its_whole_time() {
    let config = "duration = '1500ms'\nnetwork.shim = false\nworkload.kind = 'kv'\nworkload.rate = 300\n\
        fault = [{ kind = 'pause', node = 'n1', at = '100ms', for = '400ms' }]";
    let plan = Plan::parse(config, "late", &[]).unwrap();
    let dir = TestDir::of_text("");
    // The watcher runs on the orchestrator's own thread, so this holds it up until the pause should be over.
    let stall = |progress: &tickline_orchestrator::Progress| {
        if progress.stage == Stage::Loading {
            std::thread::sleep(Duration::from_millis(600).saturating_sub(progress.elapsed));
        }
    };
    let run = Run::new(&plan).node_program(env!("CARGO_BIN_EXE_tickline")).out(dir.out()).watch(stall);
    let pause = run.finish().unwrap().summary.faults.remove(0);
    assert!(pause.at_ns >= 600 * MS && pause.until_ns >= pause.at_ns + 400 * MS, "{pause:?}");
    // The node itself recorded nothing for that long. A signal may take a moment to stop a thread that is running.
    let stored = StoredRun::open(dir.out()).unwrap();
    let silent = pause.at_ns + 50 * MS..pause.until_ns;
    assert!(stored.history().logs()[1].events.iter().all(|event| !silent.contains(&event.at.0)));
    assert!(stored.history().logs()[1].events.iter().any(|event| event.at.0 > pause.until_ns));
}

#[test]
fn a_partition_that_the_shim_slept_through_is_no_pass() {
    if !has_backend("netns") {
        return;
    }
    let config = "duration = '4s'\nfault = [{ kind = 'partition', node = 'n0', at = '2s', for = '400ms' }]\n\
        [cluster]\nnodes = 2\nbackend = 'netns'\nprotocol = 'none'\ncommand = ['sh', '-c', 'echo up; sleep 60']";
    let dir = TestDir::of_text(config);
    let orchestrator = dir.command(&[]).stdout(Stdio::piped()).spawn().unwrap();
    let pid = Pid::from_raw(orchestrator.id() as i32);
    // With no readiness probe, the programs start as the load does.
    let has_begun =
        || std::fs::read_to_string(dir.out().join("logs/n1.log")).is_ok_and(|log| log.contains("up"));
    wait_for("the load", WAIT_TIMEOUT, has_begun);
    kill(pid, Signal::SIGSTOP).unwrap();
    std::thread::sleep(Duration::from_millis(2500));
    kill(pid, Signal::SIGCONT).unwrap();
    CommandOutput::from(orchestrator.wait_with_output().unwrap())
        .expect(3, "the shim was stalled for most of");
}

#[test]
fn a_killed_run_lists_no_fault_that_was_still_to_come() {
    let faults = "fault=[{kind='network', delay='2ms'}, {kind='pause', at='500s', node='n1'}]";
    let output = LiveRun::start(&[faults]).interrupt(Signal::SIGKILL).then("check", &[]);
    output.expect(3, "network all links");
    assert!(!output.out.contains("pause"), "{}", output.out);
}
