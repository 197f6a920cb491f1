//! The record of a run: what the orchestrator saw, and the nodes' histories do not show.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use serde::{Deserialize, Serialize};
use tickline_history::{History, NodeLog, TrueTime};
use tickline_netem::Audit;
use tickline_node::control::ConnectionFigures;
use tickline_plan::{AppliedFault, Fault, Plan};

use crate::error::Error;

/// The format of `run.json` that this version writes. It also reads every earlier format.
const FORMAT: u32 = 3;

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    /// The cluster became quiet after the load.
    Drained,
    /// The drain reached its timeout.
    TimedOut,
    /// The user stopped the run.
    Interrupted,
    /// The testbed could not continue.
    Broken,
}

impl Ending {
    /// Whether the run got through its load and its drain.
    pub fn is_complete(self) -> bool {
        match self {
            Self::Drained | Self::TimedOut => true,
            Self::Interrupted | Self::Broken => false,
        }
    }
}

/// The length of one node's history, in events and in time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Extent {
    events: usize,
    end_ns: TrueTime,
}

/// A machine that ran containers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MachineRecord {
    /// The machine's host name.
    pub name: String,
    /// The names of the nodes that ran on the machine.
    pub nodes: Vec<String>,
    /// How far the machine's monotonic clock was ahead of the orchestrator's.
    pub offset_ns: i64,
    /// The maximum error of `offset_ns` during the run.
    pub error_ns: u64,
    /// The median round trip over the real network to each other machine, by that machine's name.
    pub round_trips_ns: BTreeMap<String, u64>,
}

/// The contents of `run.json`. All times are true times.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    format: u32,
    /// How the run ended.
    pub ending: Ending,
    /// When the nodes were told to stop. It is absent if the load never began, or the run did not finish.
    pub ended_ns: Option<u64>,
    /// When the cluster was first seen to be quiet. The run did not wait for anything that happened later.
    #[serde(default)]
    pub quiet_ns: Option<u64>,
    /// The failures of the testbed itself, as opposed to those of the system under test.
    #[serde(rename = "troubles")]
    pub errors: Vec<String>,
    /// The warnings of the nodes and of the backend.
    pub warnings: Vec<String>,
    /// The faults that were really applied, in the order of the config. Formats 1 and 2 do not have them.
    #[serde(default)]
    pub faults: Option<Vec<AppliedFault>>,
    /// For each node, whether it was dead at the end because a fault had killed it.
    pub killed: Vec<bool>,
    /// The length of each node's history when the run was first judged.
    #[serde(default)]
    extents: Vec<Extent>,
    /// The shim's counts of what happened on each link, if the run had a shim.
    pub audit: Option<Audit>,
    /// For each node, what QUIC saw of its path to each peer.
    pub connections: Vec<Vec<ConnectionFigures>>,
    /// The machines that ran containers. It is empty on the other backends.
    pub machines: Vec<MachineRecord>,
}

impl Record {
    /// Makes a record that has nothing in it but the ending.
    pub fn new(ending: Ending) -> Self {
        Self {
            format: FORMAT,
            ending,
            ended_ns: None,
            quiet_ns: None,
            errors: Vec::new(),
            warnings: Vec::new(),
            faults: None,
            killed: Vec::new(),
            extents: Vec::new(),
            audit: None,
            connections: Vec::new(),
            machines: Vec::new(),
        }
    }

    /// Returns the faults that were applied. If the record does not list them, the run is assumed to have
    /// followed its plan.
    pub(crate) fn resolve_faults(&self, plan: &Plan) -> Result<Vec<Fault>, String> {
        match &self.faults {
            Some(applied) => plan.resolve_faults(applied),
            None => Ok(plan.faults.clone()),
        }
    }

    /// Whether the record has format 1, whose runs are judged with the figures and checks of their own
    /// version.
    ///
    /// In that format, a program's messages travelled in QUIC packets, and no final requests tested its
    /// recovery.
    pub fn is_format_1(&self) -> bool {
        self.format == 1
    }

    /// Whether the run left no `run.json`, so that this record only stands in for one.
    pub fn is_missing(&self) -> bool {
        self.format == FORMAT && self.faults.is_none()
    }

    /// Stores the length of each history, so that a later change to one can be detected.
    pub fn store_history_lengths(&mut self, history: &History) {
        let extent = |log: &NodeLog| Extent { events: log.events.len(), end_ns: log.end() };
        self.extents = history.logs().iter().map(extent).collect();
    }

    /// Whether a history is neither the one that this run recorded, nor a prefix of it.
    pub(crate) fn is_from_another_run(&self, log: &NodeLog) -> bool {
        let Some(extent) = self.extents.get(log.header.node.index()) else { return false };
        let closes_at_another_time = log.closing.is_some_and(|closing| closing.at != extent.end_ns);
        let is_longer = log.events.len() > extent.events || log.end() > extent.end_ns;
        closes_at_another_time || is_longer
    }

    /// Whether a node's history is truncated, and no fault explains it.
    ///
    /// A complete history ends with a closing record. A node that a fault killed for good never writes one,
    /// so its history counts as truncated only if it is shorter than when the run was first judged.
    pub fn is_truncated(&self, log: &NodeLog) -> bool {
        let node = log.header.node.index();
        let was_killed = self.killed.get(node) == Some(&true);
        let has_shrunk = self.extents.get(node).is_some_and(|extent| log.events.len() < extent.events);
        log.closing.is_none() && (!was_killed || has_shrunk)
    }

    /// The maximum by which the true times of two nodes can disagree. It is zero if all ran on one machine.
    pub fn time_error_ns(&self) -> u64 {
        let with_nodes = self.machines.iter().filter(|machine| !machine.nodes.is_empty());
        let mut errors_ns: Vec<u64> = with_nodes.map(|machine| machine.error_ns).collect();
        errors_ns.sort_unstable();
        let Some([second_largest, largest]) = errors_ns.last_chunk() else { return 0 };
        second_largest.saturating_add(*largest)
    }

    /// Reads a record. If the file does not exist, returns the record of a run that did not finish.
    pub(crate) fn read(path: &Path) -> Result<Self, Error> {
        /// The one field that every format has.
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }

        let damaged = |why: &dyn Display| Error::Damaged(format!("cannot read {}: {why}", path.display()));
        let open = || File::open(path).map(BufReader::new);
        let file = match open() {
            Ok(file) => file,
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let errors = vec!["the run has no run.json, so it did not finish".to_owned()];
                return Ok(Self { errors, ..Self::new(Ending::Broken) });
            }
            Err(error) => return Err(damaged(&error)),
        };
        // The format is read first, so that a newer file gets advice to upgrade and not a parse error.
        let Versioned { format } = serde_json::from_reader(file).map_err(|error| damaged(&error))?;
        if !(1..=FORMAT).contains(&format) {
            return Err(damaged(&format_args!(
                "it has format {format}, and this tickline reads up to format {FORMAT}; upgrade tickline"
            )));
        }
        let file = open().map_err(|error| damaged(&error))?;
        serde_json::from_reader(file).map_err(|error| damaged(&error))
    }
}
