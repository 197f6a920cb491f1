//! Bad input starts nothing and loses nothing.

use crate::harness::{CommandOutput, TestDir, example, test_program, tickline};

#[test]
fn a_bad_config_is_exit_2_and_makes_no_directory() {
    let cases = [
        (
            "[workload]\nkind = 'mutex'\nhodl = '1ms'",
            "test.toml:3: unknown key `workload.hodl`; did you mean `hold`?",
        ),
        ("", "workload.kind: it is missing"),
        ("workload.kind = 'kv'\ncluster.binary = 'absent'", "absent is not an executable file"),
    ];
    for (text, words) in cases {
        let ran = TestDir::of_text(text).run(&[]);
        ran.output.expect(2, words);
        assert!(ran.output.out.is_empty() && !ran.dir.out().exists());
    }
    TestDir::of_file("absent.toml".into()).run(&[]).output.expect(2, "cannot read absent.toml");
    TestDir::of_file("/dev/zero".into()).run(&[]).output.expect(2, "larger than the limit");
}

#[test]
fn an_earlier_run_is_never_overwritten() {
    let dir = TestDir::of_file(example("kv"));
    std::fs::create_dir(dir.out()).unwrap();
    let kept = dir.write("run/summary.json", "1");
    let ran = dir.run(&[]);
    ran.output.expect(2, "a run never overwrites");
    assert_eq!(
        (std::fs::read_to_string(kept).unwrap().as_str(), std::fs::read_dir(ran.dir.out()).unwrap().count()),
        ("1", 1)
    );
}

#[test]
fn an_output_replaces_only_a_file_of_its_own_kind() {
    let text = "duration = '100ms'\nworkload.kind = 'kv'";
    let dir = TestDir::of_text(text);
    let config = dir.folder.path().join("test.toml");
    CommandOutput::of(dir.command(&[]).arg("--junit").arg(&config))
        .expect(2, "something other than JUnit XML");
    for flag in ["--json", "--html"] {
        CommandOutput::of(tickline().args(["bench", flag]).arg(&config)).expect(2, "something other than");
    }
    assert_eq!(std::fs::read_to_string(config).unwrap(), text);
    let junit = dir.write("junit.xml", "");
    for _ in 0..2 {
        CommandOutput::of(TestDir::of_text(text).command(&[]).arg("--junit").arg(&junit)).expect(0, "PASS");
    }
}

#[test]
fn with_no_out_each_run_gets_a_folder_under_runs_and_names_stay_text() {
    let folder = tempfile::tempdir().unwrap();
    for _ in 0..2 {
        let mut command = tickline();
        command.current_dir(folder.path()).arg("run").arg(example("kv"));
        let output =
            CommandOutput::of(command.args(["--set", "duration=100ms", "--set", r#"name="../\u001b[2J""#]));
        output.expect(0, r"../\u{1b}[2J: kv");
    }
    assert_eq!(std::fs::read_dir(folder.path().join("runs")).unwrap().count(), 2);
}

#[test]
fn validate_prints_a_config_that_validates_to_itself() {
    let first =
        CommandOutput::of(tickline().arg("validate").arg(example("faults/random")).args(["--seed", "9"]));
    first.expect(0, "seed = 9");
    let dir = TestDir::of_text("");
    assert_eq!(
        CommandOutput::of(tickline().arg("validate").arg(dir.write("again.toml", &first.out))).out,
        first.out
    );
}

#[test]
fn output_that_cannot_be_written_is_no_pass() {
    let dir = TestDir::of_file(example("kv"));
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    CommandOutput::of(dir.command(&["duration=100ms"]).stdout(full))
        .expect(3, "cannot write to standard output");
}

#[test]
fn a_junit_file_that_cannot_be_written_spoils_a_pass_and_does_not_hide_a_failure() {
    for (limit, status) in [("expect.min_throughput=0", 3), ("expect.min_throughput=1e12", 1)] {
        let dir = TestDir::of_file(example("kv"));
        CommandOutput::of(dir.command(&["duration=100ms", limit]).args(["--junit", "/dev/full"]))
            .expect(status, "cannot write /dev/full");
    }
}

#[test]
fn a_report_that_cannot_be_written_spoils_a_pass_and_does_not_hide_a_failure() {
    // The node puts a folder where a file is to go: in the run's own directory, or in that of its sweep.
    for (command, up) in [("run", "../../.."), ("sweep", "../../../../..")] {
        for (limit, status) in [("expect.min_throughput=0", 3), ("expect.min_throughput=1e12", 1)] {
            let dir = TestDir::of_text("");
            let script = format!("mkdir -p \"$1/{up}/report.html\"; exec \"$0\" \"$1\"");
            let node = test_program("reference-node");
            let config = format!(
                "duration = '100ms'\nworkload.kind = 'echo'\ncluster.command = ['sh', '-c', '{script}', '{node}', '{{data}}']"
            );
            let mut tickline = tickline();
            tickline
                .arg(command)
                .arg(dir.write("echo.toml", &config))
                .args(["--set", limit, "--out"])
                .arg(dir.out());
            CommandOutput::of(&mut tickline).expect(status, "report.html: Is a directory");
        }
    }
}
