//! A `tickline netem` that a test can change while it runs.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, ChildStdout, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::probe::TICKLINE;
use crate::harness::{CommandOutput, tickline};

pub(super) struct Netem {
    process: Child,
    output: BufReader<ChildStdout>,
    /// The last word of its first line, which is an address for a relay.
    pub(super) subject: String,
    pub(super) folder: TempDir,
}

impl Netem {
    /// Starts `netem` as the last arguments of `wrapper`, and waits until it is in force.
    pub(super) fn under(wrapper: &[&str], arguments: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let mut command = Command::new("env");
        command.args(wrapper).args([TICKLINE, "netem", "--json", "--seed", "1"]).args(arguments);
        command.arg("--control").arg(folder.path().join("control"));
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut output = BufReader::new(process.stdout.take().unwrap());
        let mut line = String::new();
        output.read_line(&mut line).unwrap();
        let subject = line.split_whitespace().last().unwrap_or_default().into();
        let mut netem = Self { process, output, subject, folder };
        assert!(!line.is_empty(), "{:?}", netem.wait());
        netem
    }

    pub(super) fn relay(server_port: &str, arguments: &[&str]) -> Self {
        let server = format!("127.0.0.1:{server_port}");
        Self::under(&[], &[&["--listen", "127.0.0.1:0", "--to", &server], arguments].concat())
    }

    pub(super) fn pid(&self) -> u32 {
        self.process.id()
    }

    pub(super) fn set(&self, change: &[&str]) -> CommandOutput {
        CommandOutput::of(
            tickline().arg("set").arg("--control").arg(self.folder.path().join("control")).args(change),
        )
    }

    pub(super) fn signal(&mut self, signal: Signal) -> CommandOutput {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
        self.wait()
    }

    pub(super) fn wait(&mut self) -> CommandOutput {
        let mut output = CommandOutput { status: None, out: String::new(), err: String::new() };
        self.output.read_to_string(&mut output.out).unwrap();
        self.process.stderr.as_mut().unwrap().read_to_string(&mut output.err).unwrap();
        output.status = self.process.wait().unwrap().code();
        output
    }

    /// Stops it with Ctrl-C, and gives its statistics.
    pub(super) fn stop(mut self) -> serde_json::Value {
        let output = self.signal(Signal::SIGINT);
        output.expect(130, "");
        serde_json::from_str(&output.out).unwrap()
    }
}

impl Drop for Netem {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
