//! The names of a run's files, and how they are written and read.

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

/// The folder of one run, or of a sweep.
#[derive(Debug)]
pub struct RunDirectory {
    /// The path as the user gave it, for messages.
    pub shown: PathBuf,
    root: PathBuf,
}

impl RunDirectory {
    fn at(path: &Path) -> Self {
        Self { shown: path.into(), root: std::path::absolute(path).unwrap_or_else(|_| path.into()) }
    }

    /// Takes the directory of a run that has ended. An error says why `path` is not one.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let directory = Self::at(path);
        let shown = directory.shown.display();
        if directory.root.join("sweep.csv").is_file() {
            return Err(Error::Input(format!(
                "{shown} holds a sweep; give one of its runs, such as {shown}/runs/0001"
            )));
        }
        if let Some(missing) =
            [CONFIG_FILE, "history"].into_iter().find(|name| !directory.root.join(name).exists())
        {
            return Err(Error::Input(format!(
                "{shown} is not a run directory: it has no {missing}; give one that `tickline run` made"
            )));
        }
        Ok(directory)
    }

    /// Makes the directory of a new run, and writes its config there.
    pub fn create(out: Option<&Path>, plan: &Plan) -> Result<Self, Error> {
        let files = plan.files()?;
        let directory = Self::claim(out, plan.name(), &["history", "logs"])?;
        for (name, text) in files {
            directory.write(name, |out| out.write_all(text.as_bytes()))?;
        }
        Ok(directory)
    }

    /// Takes `out` if it is new or empty, and otherwise makes a new folder under `runs`.
    pub fn claim(out: Option<&Path>, name: &str, folders: &[&str]) -> Result<Self, Error> {
        let directory = Self::at(&out.map_or_else(|| fresh_folder(name), |out| Ok(out.into()))?);
        let taken = || {
            Error::Input(format!(
                "{} is in use, and a run never overwrites; give a new or empty folder",
                directory.shown.display()
            ))
        };
        if directory.root.is_file()
            || fs::read_dir(&directory.root).is_ok_and(|mut entries| entries.next().is_some())
        {
            return Err(taken());
        }
        fs::create_dir_all(&directory.root).map_err(write_error(&directory.shown))?;
        // Of two runs that race for one folder, only one can make these.
        for folder in folders {
            match fs::create_dir(directory.root.join(folder)) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => return Err(taken()),
                other => other.map_err(write_error(&directory.shown))?,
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

    /// A folder for files that outlive the restart of a node, and are removed after the run.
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

    /// The last lines of a node's log.
    pub fn log_tail(&self, node: u16) -> Vec<String> {
        let mut bytes = Vec::new();
        let _ = File::open(self.log(node)).and_then(|mut file| {
            file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(LOG_TAIL_BYTES)))?;
            file.take(LOG_TAIL_BYTES).read_to_end(&mut bytes)
        });
        let lines: Vec<String> = String::from_utf8_lossy(&bytes).lines().map(String::from).collect();
        lines[lines.len().saturating_sub(LOG_TAIL_LINES)..].to_vec()
    }

    /// The file appears whole, or not at all.
    pub fn write(
        &self,
        name: impl AsRef<Path>,
        fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<(), Error> {
        let path = self.root.join(&name);
        let draft = path.with_extension("part");
        let written = File::create(&draft).map(BufWriter::new).and_then(|mut out| {
            fill(&mut out)?;
            out.flush()?;
            fs::rename(&draft, &path)
        });
        written.inspect_err(|_| drop(fs::remove_file(&draft))).map_err(write_error(&self.shown.join(name)))
    }

    /// Writes a value as indented JSON.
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
        Record::read(&self.shown.join(RECORD_FILE))
    }

    /// Plans the stored config.
    pub fn read_plan(&self) -> Result<Plan, Error> {
        Ok(Plan::load(self.shown.join(CONFIG_FILE), &[])?)
    }

    /// The faults that the run really applied, each with its effect from the plan.
    pub fn read_faults(&self, plan: &Plan, record: &Record) -> Result<Vec<Fault>, Error> {
        record.resolve_faults(plan).map_err(|why| {
            Error::Damaged(format!(
                "{}: {RECORD_FILE} and {CONFIG_FILE} are from different runs: {why}",
                self.shown.display()
            ))
        })
    }

    /// A node that never got as far as its history has an empty one that is cut short.
    pub fn read_history(&self, nodes: u16, record: &Record) -> Result<History, Error> {
        let read = |node| {
            let path = self.history(node);
            match NodeLog::read(&path) {
                Err(FileError::Io(error)) if error.kind() == io::ErrorKind::NotFound => {
                    Ok(NodeLog::new(NodeId(node), nodes))
                }
                Err(FileError::Empty) => Ok(NodeLog::new(NodeId(node), nodes)),
                other => {
                    other.map_err(|error| Error::Damaged(format!("cannot read {}: {error}", path.display())))
                }
            }
        };
        let logs = (0..nodes).map(read).collect::<Result<_, _>>()?;
        let damaged =
            |why: &dyn std::fmt::Display| Error::Damaged(format!("{}: {why}", self.shown.display()));
        let history = History::assemble(logs).map_err(|damage| damaged(&damage))?;
        match history.logs().iter().find(|log| record.disowns(log)) {
            Some(log) => Err(damaged(&format_args!(
                "the history of {} and {RECORD_FILE} are from different runs",
                log.header.node
            ))),
            None => Ok(history.with_time_error(record.time_error_ns())),
        }
    }
}

fn fresh_folder(name: &str) -> Result<PathBuf, Error> {
    let runs = Path::new("runs");
    fs::create_dir_all(runs).map_err(write_error(runs))?;
    let safe: String =
        name.chars().take(40).map(|letter| if letter.is_alphanumeric() { letter } else { '-' }).collect();
    let stem = format!("{}-{safe}", jiff::Timestamp::now().strftime("%Y%m%d-%H%M%S"));
    let mut path = runs.join(&stem);
    for number in 2..10_000 {
        match fs::create_dir(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                path = runs.join(format!("{stem}-{number}"))
            }
            other => return other.map_err(write_error(&path)).map(|()| path.clone()),
        }
    }
    Err(write_error(&path)(io::ErrorKind::AlreadyExists.into()))
}
