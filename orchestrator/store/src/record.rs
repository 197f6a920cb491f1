//! What the orchestrator saw of a run, which the nodes' histories cannot tell.

use std::collections::BTreeMap;
use std::io::{self, BufReader};
use std::path::Path;

use serde::{Deserialize, Serialize};
use tickline_history::{History, NodeLog, TrueTime};
use tickline_netem::Audit;
use tickline_node::control::ConnectionFigures;
use tickline_plan::{AppliedFault, Fault, Plan};

use crate::error::Error;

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

/// The length of one node's history.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Extent {
    events: usize,
    end_ns: TrueTime,
}

/// A machine that ran containers.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MachineRecord {
    /// Its host name.
    pub name: String,
    /// The nodes that ran on it.
    pub nodes: Vec<String>,
    /// How far its monotonic clock was ahead of the orchestrator's.
    pub offset_ns: i64,
    /// The most by which that offset was wrong during the run.
    pub error_ns: u64,
    /// The round trip to each other machine, over the real network.
    pub round_trips_ns: BTreeMap<String, u64>,
}

/// The contents of `run.json`. All times are true times.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    format: u32,
    /// How the run ended.
    pub ending: Ending,
    /// When the nodes were told to stop. It is absent if the run never began, or nobody saw it end.
    pub ended_ns: Option<u64>,
    /// When the cluster was first seen to be quiet. What happened later was not waited for.
    #[serde(default)]
    pub quiet_ns: Option<u64>,
    /// What went wrong with the testbed.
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
    /// What the shim counted, if there was one.
    pub audit: Option<Audit>,
    /// For each node, what QUIC saw of its path to each peer.
    pub connections: Vec<Vec<ConnectionFigures>>,
    /// The machines that ran containers. It is empty on the other backends.
    pub machines: Vec<MachineRecord>,
}

impl Record {
    /// A record with nothing in it but the ending.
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

    /// The faults that happened. A record that does not have them is taken to have followed its plan.
    pub(crate) fn resolve_faults(&self, plan: &Plan) -> Result<Vec<Fault>, String> {
        match &self.faults {
            Some(applied) => plan.resolve_faults(applied),
            None => Ok(plan.faults.clone()),
        }
    }

    /// In format 1 a program's messages travelled in QUIC packets, and it was asked nothing to show that it had
    /// recovered. Such a run keeps the figures and the checks that it had.
    pub fn is_format_1(&self) -> bool {
        self.format == 1
    }

    /// Stores the length of each history, so that a later change to one can be detected.
    pub fn note_extents(&mut self, history: &History) {
        let extent = |log: &NodeLog| Extent { events: log.events.len(), end_ns: log.end() };
        self.extents = history.logs().iter().map(extent).collect();
    }

    /// Whether a history is neither the one that this run recorded, nor a beginning of it.
    pub(crate) fn disowns(&self, log: &NodeLog) -> bool {
        self.extents.get(log.header.node.index()).is_some_and(|extent| {
            let ends_elsewhere = log.closing.is_some_and(|closing| closing.at != extent.end_ns);
            ends_elsewhere || log.events.len() > extent.events || log.end() > extent.end_ns
        })
    }

    /// Whether a history is cut short that nobody asked to be. That of a node that was killed for good has no
    /// closing record, so only its length can tell.
    pub fn has_lost_its_end(&self, log: &NodeLog) -> bool {
        let node = log.header.node.index();
        let is_as_killed = self.killed.get(node) == Some(&true)
            && self.extents.get(node).is_none_or(|extent| log.events.len() >= extent.events);
        log.closing.is_none() && !is_as_killed
    }

    /// The most by which the true times of two nodes can disagree.
    pub fn time_error_ns(&self) -> u64 {
        let mut errors: Vec<u64> = self
            .machines
            .iter()
            .filter(|machine| !machine.nodes.is_empty())
            .map(|machine| machine.error_ns)
            .collect();
        errors.sort_unstable();
        errors.last_chunk().map_or(0, |[second, first]| second.saturating_add(*first))
    }

    pub(crate) fn read(path: &Path) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }

        let damaged =
            |why: &dyn std::fmt::Display| Error::Damaged(format!("cannot read {}: {why}", path.display()));
        let open = || std::fs::File::open(path).map(BufReader::new);
        let file = match open() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let errors = vec!["the run has no run.json, so it did not finish".to_owned()];
                return Ok(Self { errors, ..Self::new(Ending::Broken) });
            }
            other => other.map_err(|error| damaged(&error))?,
        };
        let Versioned { format } = serde_json::from_reader(file).map_err(|error| damaged(&error))?;
        if !(1..=FORMAT).contains(&format) {
            return Err(damaged(&format_args!(
                "it has format {format}, and this tickline reads up to format {FORMAT}; upgrade tickline"
            )));
        }
        serde_json::from_reader(open().map_err(|error| damaged(&error))?).map_err(|error| damaged(&error))
    }
}
