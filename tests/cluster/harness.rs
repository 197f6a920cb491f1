//! Runs `tickline` as a user would.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

pub(crate) const MS: u64 = 1_000_000;

pub(crate) fn tickline() -> Command {
    Command::new(env!("CARGO_BIN_EXE_tickline"))
}

pub(crate) fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("configs/{name}.toml"))
}

/// The path of one of the programs in `tests/programs`.
pub(crate) fn test_program(name: &str) -> String {
    let path = Path::new(env!("CARGO_BIN_EXE_tickline")).with_file_name("examples").join(name);
    assert!(path.exists(), "{name} is not built; run `cargo build --examples`, or the whole of `cargo test`");
    path.to_str().unwrap().into()
}

/// Reads a whole number, and panics if it is missing. Otherwise a comparison with a missing field could pass.
#[track_caller]
pub(crate) fn count(field: &Value) -> u64 {
    field.as_u64().unwrap_or_else(|| panic!("{field} is not a count"))
}

/// The seeds that a test tries. `TICKLINE_SEEDS=50` makes every seeded test try 50.
pub(crate) fn seeds(by_default: u64) -> impl Iterator<Item = u64> {
    1..=std::env::var("TICKLINE_SEEDS").map_or(by_default, |count| count.parse().unwrap())
}

pub(crate) fn wait_for(what: &str, timeout: Duration, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < timeout, "waited {timeout:?} for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[derive(Debug)]
pub(crate) struct CommandOutput {
    pub(crate) status: Option<i32>,
    pub(crate) out: String,
    pub(crate) err: String,
}

impl From<Output> for CommandOutput {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }
}

impl CommandOutput {
    pub(crate) fn of(command: &mut Command) -> Self {
        command.output().unwrap().into()
    }

    /// Asserts the exit status, and that the output has these words. They may be on either stream, and wrapped.
    #[track_caller]
    pub(crate) fn expect(&self, status: i32, words: &str) {
        let all = format!("{} {}", self.out, self.err).split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(
            self.status == Some(status) && all.contains(words),
            "wanted {status} and {words:?}; got {:?}\n{}{}",
            self.status,
            self.out,
            self.err
        );
    }
}

/// A folder for one run, with its config.
pub(crate) struct TestDir {
    pub(crate) folder: TempDir,
    config: PathBuf,
}

impl TestDir {
    pub(crate) fn of_file(config: PathBuf) -> Self {
        Self { folder: tempfile::Builder::new().prefix("tickline test ").tempdir().unwrap(), config }
    }

    pub(crate) fn of_text(text: &str) -> Self {
        let mut dir = Self::of_file(PathBuf::new());
        dir.config = dir.write("test.toml", text);
        dir
    }

    pub(crate) fn write(&self, name: &str, text: &str) -> PathBuf {
        let path = self.folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        path
    }

    /// Writes an executable file through another process. If this process wrote the file, a fork by another test
    /// could hold it open, and running it would fail with "text file busy".
    pub(crate) fn write_script(&self, name: &str, text: &str) -> PathBuf {
        let path = self.folder.path().join(name);
        CommandOutput::of(Command::new("install").arg(self.write("draft", text)).arg(&path)).expect(0, "");
        path
    }

    pub(crate) fn out(&self) -> PathBuf {
        self.folder.path().join("run")
    }

    pub(crate) fn command(&self, overrides: &[&str]) -> Command {
        let mut command = tickline();
        command.arg("run").arg(&self.config).arg("--out").arg(self.out());
        command.args(overrides.iter().flat_map(|setting| ["--set", setting]));
        command
    }

    pub(crate) fn run(self, overrides: &[&str]) -> FinishedRun {
        let output = CommandOutput::of(&mut self.command(overrides));
        self.into_finished_run(output)
    }

    pub(crate) fn into_finished_run(self, output: CommandOutput) -> FinishedRun {
        let summary = std::fs::read(self.out().join("summary.json"))
            .map_or(Value::Null, |bytes| serde_json::from_slice(&bytes).unwrap());
        FinishedRun { dir: self, output, summary }
    }
}

pub(crate) struct FinishedRun {
    pub(crate) dir: TestDir,
    pub(crate) output: CommandOutput,
    pub(crate) summary: Value,
}

/// Runs an empty config with these overrides, and expects a pass.
#[track_caller]
pub(crate) fn pass(overrides: &[&str]) -> FinishedRun {
    TestDir::of_text("").run(overrides).passed()
}

#[track_caller]
pub(crate) fn pass_example(name: &str, overrides: &[&str]) -> FinishedRun {
    TestDir::of_file(example(name)).run(overrides).passed()
}

impl FinishedRun {
    #[track_caller]
    pub(crate) fn passed(self) -> Self {
        self.output.expect(0, "PASS");
        assert_eq!(self.summary["verdict"], "pass");
        self
    }

    #[track_caller]
    pub(crate) fn number(&self, pointer: &str) -> u64 {
        self.summary
            .pointer(pointer)
            .and_then(Value::as_u64)
            .unwrap_or_else(|| panic!("no {pointer} in\n{}", self.output.out))
    }

    pub(crate) fn list(&self, pointer: &str) -> &[Value] {
        self.summary.pointer(pointer).unwrap().as_array().unwrap()
    }

    #[track_caller]
    pub(crate) fn check(&self, name: &str) -> &Value {
        self.list("/checks").iter().find(|check| check["name"] == name).unwrap()
    }

    pub(crate) fn link(&self, from: &str, to: &str) -> &Value {
        self.list("/links").iter().find(|link| link["from"] == from && link["to"] == to).unwrap()
    }

    /// Runs another `tickline` command on this run's directory.
    pub(crate) fn then(&self, command: &str, arguments: &[&str]) -> CommandOutput {
        CommandOutput::of(tickline().arg(command).arg(self.dir.out()).args(arguments))
    }

    pub(crate) fn log(&self, node: &str) -> String {
        String::from_utf8_lossy(&std::fs::read(self.dir.out().join(format!("logs/{node}.log"))).unwrap())
            .into()
    }

    pub(crate) fn events(&self) -> Vec<Value> {
        self.then("export", &["--format", "jsonl"])
            .out
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}
