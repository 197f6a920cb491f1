//! The names of a run's files, and how they are written and read.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use tickline_history::{FileError, History, NodeId, NodeLog};
use tickline_plan::{CONFIG_FILE, Fault, Plan};

use crate::error::{Error, write_error};
use crate::record::Record;

const RECORD_FILE: &str = "run.json";
const LOG_TAIL_BYTES: u64 = 2000;
const LOG_TAIL_LINES: usize = 8;
/// A generated folder name includes at most this much of the run's name.
const MAX_NAME_CHARS: usize = 40;

/// The folder of one run, or of a sweep.
#[derive(Debug)]
pub struct RunDirectory {
    /// The path as the user gave it, for messages.
    pub display_path: PathBuf,
    /// The absolute path, which stays valid in a process that has another working directory.
    root: PathBuf,
}

impl RunDirectory {
    fn at(path: &Path) -> Self {
        Self { display_path: path.into(), root: std::path::absolute(path).unwrap_or_else(|_| path.into()) }
    }

    /// Opens the directory of a run that has ended. An error says why `path` is not one.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let directory = Self::at(path);
        let shown = directory.display_path.display();
        if directory.root.join("sweep.csv").is_file() {
            return Err(Error::Input(format!(
                "{shown} holds a sweep; give one of its runs, such as {shown}/runs/0001"
            )));
        }
        for required in [CONFIG_FILE, "history"] {
            if !directory.root.join(required).exists() {
                return Err(Error::Input(format!(
                    "{shown} is not a run directory: it has no {required}; give one that `tickline run` made"
                )));
            }
        }
        Ok(directory)
    }

    /// Makes the directory of a new run, and writes its config there.
    pub fn create(out: Option<&Path>, plan: &Plan) -> Result<Self, Error> {
        let files = plan.files()?;
        let directory = Self::reserve(out, plan.name(), &["history", "logs"])?;
        for (name, text) in files {
            directory.write(name, |out| out.write_all(text.as_bytes()))?;
        }
        Ok(directory)
    }

    /// Reserves a directory, and creates the subfolders `folders` in it.
    ///
    /// The directory is `out`, which must be new or empty. Without `out`, it is a new folder under `runs`,
    /// named after the time and `name`.
    pub fn reserve(out: Option<&Path>, name: &str, folders: &[&str]) -> Result<Self, Error> {
        let directory = match out {
            Some(out) => Self::at(out),
            None => Self::at(&create_dated_folder(name)?),
        };
        let in_use = || {
            Error::Input(format!(
                "{} is in use, and a run never overwrites; give a new or empty folder",
                directory.display_path.display()
            ))
        };
        if directory.root.is_file() || has_entries(&directory.root) {
            return Err(in_use());
        }
        fs::create_dir_all(&directory.root).map_err(write_error(&directory.display_path))?;
        // If two runs race for one directory, only one of them can create the subfolders.
        for folder in folders {
            match fs::create_dir(directory.root.join(folder)) {
                Ok(()) => {}
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => return Err(in_use()),
                Err(error) => return Err(write_error(&directory.display_path)(error)),
            }
        }
        Ok(directory)
    }

    /// The path of a node's history.
    pub fn history(&self, node: u16) -> PathBuf {
        self.root.join(format!("history/n{node}.events"))
    }

    /// The path of a node's log.
    pub fn log(&self, node: u16) -> PathBuf {
        self.root.join(format!("logs/n{node}.log"))
    }

    /// The path of the folder for files that outlive the restart of a node, and are removed after the run.
    pub fn scratch(&self) -> PathBuf {
        self.root.join("scratch")
    }

    /// The path of the packet capture.
    pub fn capture(&self) -> PathBuf {
        self.root.join("packets.pcap")
    }

    /// The path of the TLS keys that decrypt the capture.
    pub fn key_log(&self) -> PathBuf {
        self.root.join("keys.log")
    }

    /// Returns the last lines of a node's log, or no lines if the log cannot be read.
    pub fn log_tail(&self, node: u16) -> Vec<String> {
        let mut bytes = Vec::new();
        let _ = read_tail(&self.log(node), &mut bytes);
        let lines: Vec<String> = String::from_utf8_lossy(&bytes).lines().map(String::from).collect();
        let first = lines.len().saturating_sub(LOG_TAIL_LINES);
        lines[first..].to_vec()
    }

    /// Writes the file `name` with the contents that `fill` produces. The file appears whole, or not at all.
    pub fn write(
        &self,
        name: impl AsRef<Path>,
        fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<(), Error> {
        let path = self.root.join(&name);
        let draft = path.with_extension("part");
        let written = write_and_rename(&draft, &path, fill);
        if written.is_err() {
            let _ = fs::remove_file(&draft);
        }
        written.map_err(write_error(&self.display_path.join(name)))
    }

    /// Writes a value to the file `name`, as indented JSON.
    pub fn write_json(&self, name: &str, value: &impl Serialize) -> Result<(), Error> {
        self.write(name, |out| {
            serde_json::to_writer_pretty(&mut *out, value)?;
            out.write_all(b"\n")
        })
    }

    /// Writes `run.json`.
    pub fn write_record(&self, record: &Record) -> Result<(), Error> {
        self.write_json(RECORD_FILE, record)
    }

    /// Reads `run.json`. A run that has none did not finish, and its record says so.
    pub fn read_record(&self) -> Result<Record, Error> {
        Record::read(&self.display_path.join(RECORD_FILE))
    }

    /// Reads the stored config, and makes its plan.
    pub fn read_plan(&self) -> Result<Plan, Error> {
        Ok(Plan::load(&self.display_path.join(CONFIG_FILE), &[])?)
    }

    /// Returns the faults that the run really applied, each with its effect from the plan.
    pub fn read_faults(&self, plan: &Plan, record: &Record) -> Result<Vec<Fault>, Error> {
        record.resolve_faults(plan).map_err(|why| {
            Error::Damaged(format!(
                "{}: {RECORD_FILE} and {CONFIG_FILE} are from different runs: {why}",
                self.display_path.display()
            ))
        })
    }

    /// Reads the history of every node, and checks that they all belong to the run that `record` describes.
    pub fn read_history(&self, nodes: u16, record: &Record) -> Result<History, Error> {
        let logs = (0..nodes).map(|node| self.read_node_log(node, nodes)).collect::<Result<_, _>>()?;
        let damaged = |why: &dyn Display| Error::Damaged(format!("{}: {why}", self.display_path.display()));
        let history = History::assemble(logs).map_err(|damage| damaged(&damage))?;
        if let Some(log) = history.logs().iter().find(|log| record.is_from_another_run(log)) {
            let node = log.header.node;
            return Err(damaged(&format_args!(
                "the history of {node} and {RECORD_FILE} are from different runs"
            )));
        }
        Ok(history.with_time_error(record.time_error_ns()))
    }

    /// Reads one node's history. A node that never began to write one gets an empty, truncated history.
    fn read_node_log(&self, node: u16, nodes: u16) -> Result<NodeLog, Error> {
        let path = self.history(node);
        let empty = || NodeLog::new(NodeId(node), nodes);
        match NodeLog::read(&path) {
            Ok(log) => Ok(log),
            Err(FileError::Io(error)) if error.kind() == io::ErrorKind::NotFound => Ok(empty()),
            Err(FileError::Empty) => Ok(empty()),
            Err(error) => Err(Error::Damaged(format!("cannot read {}: {error}", path.display()))),
        }
    }
}

fn has_entries(folder: &Path) -> bool {
    fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some())
}

/// Appends the last [`LOG_TAIL_BYTES`] of a file to `bytes`.
fn read_tail(path: &Path, bytes: &mut Vec<u8>) -> io::Result<()> {
    let mut file = File::open(path)?;
    let start = file.metadata()?.len().saturating_sub(LOG_TAIL_BYTES);
    file.seek(SeekFrom::Start(start))?;
    file.take(LOG_TAIL_BYTES).read_to_end(bytes)?;
    Ok(())
}

fn write_and_rename(
    draft: &Path,
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> io::Result<()> {
    let mut out = BufWriter::new(File::create(draft)?);
    fill(&mut out)?;
    out.flush()?;
    fs::rename(draft, path)
}

/// Creates the folder `runs/DATE-TIME-NAME`. If that exists already, a number is added to the name.
fn create_dated_folder(name: &str) -> Result<PathBuf, Error> {
    let runs = Path::new("runs");
    fs::create_dir_all(runs).map_err(write_error(runs))?;
    let to_safe = |letter: char| if letter.is_alphanumeric() { letter } else { '-' };
    let safe_name: String = name.chars().take(MAX_NAME_CHARS).map(to_safe).collect();
    let stem = format!("{}-{safe_name}", jiff::Timestamp::now().strftime("%Y%m%d-%H%M%S"));
    let mut path = runs.join(&stem);
    for number in 2..10_000 {
        match fs::create_dir(&path) {
            Ok(()) => return Ok(path),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                path = runs.join(format!("{stem}-{number}"));
            }
            Err(error) => return Err(write_error(&path)(error)),
        }
    }
    Err(write_error(&path)(io::ErrorKind::AlreadyExists.into()))
}
