//! `tickline netem` in front of a server on loopback.

use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::process::{Child, ChildStdout, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::harness::tickline;

pub(crate) struct Proxy {
    process: Child,
    output: BufReader<ChildStdout>,
    pub(crate) address: SocketAddr,
}

impl Proxy {
    pub(crate) fn start(server: SocketAddr, arguments: &[&str]) -> Self {
        let mut command = tickline();
        command.args([
            "netem",
            "--listen",
            "127.0.0.1:0",
            "--to",
            &server.to_string(),
            "--seed",
            "1",
            "--json",
        ]);
        let mut process =
            command.args(arguments).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut output = BufReader::new(process.stdout.take().unwrap());
        let mut line = String::new();
        output.read_line(&mut line).unwrap();
        let address = line
            .trim()
            .strip_prefix("listening on ")
            .unwrap_or_else(|| panic!("{arguments:?}"))
            .parse()
            .unwrap();
        Self { process, output, address }
    }

    pub(crate) fn open_files(&self) -> usize {
        std::fs::read_dir(format!("/proc/{}/fd", self.process.id())).unwrap().count()
    }

    /// Stops the proxy, and returns the statistics that it prints as it exits.
    pub(crate) fn stop(mut self) -> Value {
        kill(Pid::from_raw(self.process.id() as i32), Signal::SIGINT).unwrap();
        let mut text = String::new();
        self.output.read_to_string(&mut text).unwrap();
        assert_eq!(self.process.wait().unwrap().code(), Some(130));
        serde_json::from_str(&text).unwrap()
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
