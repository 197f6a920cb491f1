//! Drives `link-probe`, wherever it runs.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use crate::harness::{CommandOutput, MS, test_program, wait_for};

pub(super) const TICKLINE: &str = env!("CARGO_BIN_EXE_tickline");
pub(super) const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Probe {
    process: Option<Child>,
    pub(super) pid: u32,
    answers: BufReader<ChildStdout>,
}

impl Probe {
    /// Starts a probe as the last argument of `wrapper`, and waits until it runs.
    pub(super) fn under(wrapper: &[&str]) -> Self {
        let mut command = Command::new("env");
        command.args(wrapper).arg(test_program("link-probe"));
        let mut process =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let answers = BufReader::new(process.stdout.take().unwrap());
        let mut probe = Self { pid: process.id(), process: Some(process), answers };
        probe.number("resets");
        probe
    }

    /// Starts an echo server on this host's loopback, and gives its port.
    pub(super) fn server() -> (Self, String) {
        let mut server = Self::under(&[]);
        let port = server.number("serve 127.0.0.1").to_string();
        (server, port)
    }

    pub(super) fn ask(&mut self, request: &str) -> String {
        let mut answer = String::new();
        let _ = writeln!(self.process.as_mut().unwrap().stdin.as_mut().unwrap(), "{request}");
        self.answers.read_line(&mut answer).unwrap();
        assert!(!answer.is_empty(), "no answer to {request}: {:?}", self.finish());
        answer.trim().into()
    }

    #[track_caller]
    pub(super) fn number(&mut self, request: &str) -> u64 {
        let answer = self.ask(request);
        answer
            .strip_prefix("ok ")
            .and_then(|number| number.parse().ok())
            .unwrap_or_else(|| panic!("{request}: {answer}"))
    }

    /// Runs a shell command beside the probe, expects it to succeed, and gives its output.
    #[track_caller]
    pub(super) fn sh(&mut self, script: &str) -> String {
        let answer = self.ask(&format!("sh {script}"));
        answer.strip_prefix("ok 0").unwrap_or_else(|| panic!("{script}: {answer}")).trim().into()
    }

    #[track_caller]
    pub(super) fn connect(&mut self, server: &str) -> u64 {
        self.number(&format!("aim {server}"));
        self.number("connect")
    }

    /// Asserts that the fastest of a few round trips takes this long. The slack is for a busy host.
    #[track_caller]
    pub(super) fn expect_round_trip(&mut self, request: &str, expected_ms: u64) {
        let ns = self.number(request);
        assert!(
            (expected_ms * MS..(expected_ms + 25) * MS).contains(&ns),
            "{request}: {ns} ns for {expected_ms} ms"
        );
    }

    /// Waits until the server has seen this many of its connections reset.
    pub(super) fn expect_resets(&mut self, count: u64) {
        wait_for("the server to see the reset", TIMEOUT, || self.number("resets") == count);
    }

    /// Closes the probe's input, at which it exits.
    pub(super) fn finish(&mut self) -> CommandOutput {
        self.process.take().unwrap().wait_with_output().unwrap().into()
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }
}

/// The most memory that a process has had, in megabytes.
pub(super) fn peak_memory_mb(pid: u32) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let line = status.lines().find(|line| line.starts_with("VmHWM:")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() / 1024
}
