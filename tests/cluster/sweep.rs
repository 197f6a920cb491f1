//! One config across values and seeds.

use std::process::Command;
use std::sync::atomic::Ordering;

use tickline_orchestrator::Verdict;
use tickline_orchestrator::sweep::Sweep;

use crate::harness::{CommandOutput, TestDir, example, tickline};

fn sweep(dir: &TestDir, arguments: &[&str]) -> CommandOutput {
    CommandOutput::of(
        tickline()
            .arg("sweep")
            .arg(example("kv"))
            .arg("--out")
            .arg(dir.out())
            .args(["--set", "duration=100ms"])
            .args(arguments),
    )
}

#[test]
fn every_combination_is_a_row_and_each_failure_has_its_command() {
    let dir = TestDir::of_text("");
    let output = sweep(
        &dir,
        &["--vary", "name==SUM(A1),b", "--vary", "expect.max_p99=1h,1ns", "--seeds", "2", "--seed", "7"],
    );
    output.expect(1, "FAIL");
    let csv = std::fs::read_to_string(dir.out().join("sweep.csv")).unwrap();
    let starts: Vec<String> =
        csv.lines().map(|line| line.split(',').take(4).collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(
        starts[..4],
        [
            "name expect.max_p99 seed verdict",
            "'=SUM(A1) 1h 7 pass",
            "'=SUM(A1) 1h 8 pass",
            "'=SUM(A1) 1ns 7 fail"
        ]
    );
    let commands: Vec<_> = output.out.lines().filter_map(|line| line.strip_prefix("  tickline ")).collect();
    assert_eq!((starts.len(), commands.len()), (9, 4));
    let mut shell = Command::new("sh");
    shell.current_dir(dir.folder.path()).args([
        "-c",
        &format!("\"$0\" {}", commands[1]),
        env!("CARGO_BIN_EXE_tickline"),
    ]);
    CommandOutput::of(&mut shell).expect(1, "seed 8");
}

#[test]
fn one_bad_value_starts_nothing() {
    let dir = TestDir::of_text("");
    sweep(&dir, &["--vary", "network.delay=1ms,2"])
        .expect(2, "override network.delay=2: network.delay: 2 has no unit");
    sweep(&dir, &["--vary", "seed=1,2", "--seed", "5"]).expect(2, "seed is given twice");
    sweep(&dir, &["--seeds", "10001"]).expect(2, "the limit is 10000");
    assert!(!dir.out().exists());
}

#[test]
fn a_sweep_that_is_interrupted_between_two_runs_does_not_pass() {
    for (interrupt_before, verdict) in [(1, Verdict::Inconclusive), (2, Verdict::Pass)] {
        let dir = TestDir::of_text("");
        let mut sweep = Sweep::default();
        sweep.config = example("kv");
        sweep.overrides = vec!["duration=100ms".into()];
        sweep.seeds = 2;
        sweep.out = Some(dir.out());
        sweep.node_program = Some(env!("CARGO_BIN_EXE_tickline").into());
        let interrupt =
            |done: usize, _, _: &str| sweep.interrupt.store(done >= interrupt_before, Ordering::Relaxed);
        let table = sweep.finish(interrupt).unwrap();
        assert_eq!((table.rows.len(), table.verdict()), (interrupt_before, verdict));
        assert!(table.rows.iter().all(|row| row.verdict == Verdict::Pass));
    }
}
