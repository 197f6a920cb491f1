//! Making images and listing containers, through the `docker` command.

use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::harness::CommandOutput;

pub(crate) fn docker(arguments: &[&str]) -> String {
    let output = CommandOutput::of(Command::new("docker").args(arguments));
    output.expect(0, "");
    output.out
}

/// A temporary image that holds some of this host's executables, at the same paths. No image is made for a
/// backend that uses none.
pub(crate) struct TestImage(Option<String>);

impl TestImage {
    pub(crate) fn with(backend: &str, programs: &[&str]) -> Self {
        static MADE: AtomicU32 = AtomicU32::new(0);
        if !(backend.contains("docker") || backend.contains("swarm")) {
            return Self(None);
        }
        let name =
            format!("tickline-test-base:{}-{}", std::process::id(), MADE.fetch_add(1, Ordering::Relaxed));
        let files = r#"for name; do path=$(env which "$name"); echo "$path"; ldd "$path" | grep -o '/[^ ]*'; done | sort -u"#;
        let script = format!("{files} | tar -ch --hard-dereference -T - | docker import - {name}");
        CommandOutput::of(Command::new("sh").args(["-c", &script, "sh"]).args(programs)).expect(0, "");
        Self(Some(name))
    }

    pub(crate) fn name(&self) -> &str {
        self.0.as_deref().unwrap_or("unused")
    }

    pub(crate) fn setting(&self) -> String {
        format!("cluster.image={}", self.name())
    }
}

impl Drop for TestImage {
    fn drop(&mut self) {
        let _ = self.0.as_ref().map(|name| Command::new("docker").args(["image", "rm", name]).output());
    }
}

/// Lists what the process `pid` has on the engine: the state of each container, then "network" for each
/// network and "volume" for each volume.
pub(crate) fn made_by(pid: u32) -> Vec<String> {
    let containers = docker(&["ps", "--all", "--format", r#"{{.Label "tickline.owner"}} {{.State}}"#]);
    let networks = docker(&["network", "ls", "--format", r#"{{.Label "tickline.owner"}} network"#]);
    let volumes = docker(&["volume", "ls", "--format", r#"{{.Label "tickline.owner"}} volume"#]);
    let own = containers
        .lines()
        .chain(networks.lines())
        .chain(volumes.lines())
        .filter(|line| line.starts_with(&format!("{pid} ")));
    own.map(|line| line.rsplit(' ').next().unwrap().into()).collect()
}
