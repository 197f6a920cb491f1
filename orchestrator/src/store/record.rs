//! What the orchestrator saw of a run, which the nodes' histories cannot tell.

use std::io::{self, BufReader};
use std::path::Path;

use serde::{Deserialize, Serialize};
use tickline_history::{History, NodeLog, TrueTime};
use tickline_netem::Audit;
use tickline_node::control::ConnectionFigures;

use crate::Error;
use crate::summary::Machine;

const FORMAT: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Ending {
    Drained,
    /// The drain reached its limit.
    TimedOut,
    Interrupted,
    /// The testbed could not go on.
    Broken,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Extent {
    events: usize,
    end_ns: TrueTime,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record {
    format: u32,
    pub(crate) ending: Ending,
    /// In true time. Absent if the run never began, or nobody saw it end.
    pub(crate) ended_ns: Option<u64>,
    /// In true time, when the cluster was first seen to be quiet. What happened later was not waited for.
    #[serde(default)]
    pub(crate) quiet_ns: Option<u64>,
    /// What went wrong with the testbed.
    pub(crate) troubles: Vec<String>,
    /// From the nodes.
    pub(crate) warnings: Vec<String>,
    /// For each node, whether it was dead at the end because a fault had killed it.
    pub(crate) killed: Vec<bool>,
    /// Of each node's history, when the run was first judged.
    #[serde(default)]
    extents: Vec<Extent>,
    pub(crate) audit: Option<Audit>,
    /// By node.
    pub(crate) connections: Vec<Vec<ConnectionFigures>>,
    /// Empty if the nodes ran on the orchestrator's own kernel.
    pub(crate) machines: Vec<Machine>,
}

impl Record {
    pub(crate) fn new(ending: Ending) -> Self {
        Self {
            format: FORMAT,
            ending,
            ended_ns: None,
            quiet_ns: None,
            troubles: Vec::new(),
            warnings: Vec::new(),
            killed: Vec::new(),
            extents: Vec::new(),
            audit: None,
            connections: Vec::new(),
            machines: Vec::new(),
        }
    }

    /// In format 1 a program's messages travelled in QUIC packets, and it was asked nothing to show that it had
    /// recovered. Such a run keeps the figures and the checks that it had.
    pub(crate) fn is_format_1(&self) -> bool {
        self.format == 1
    }

    pub(crate) fn note_extents(&mut self, history: &History) {
        let extent = |log: &NodeLog| Extent { events: log.events.len(), end_ns: log.end() };
        self.extents = history.logs().iter().map(extent).collect();
    }

    /// Whether a history is neither the one that this run recorded, nor a beginning of it.
    pub(super) fn disowns(&self, log: &NodeLog) -> bool {
        self.extents.get(log.header.node.index()).is_some_and(|extent| {
            let ends_elsewhere = log.closing.is_some_and(|closing| closing.at != extent.end_ns);
            ends_elsewhere || log.events.len() > extent.events || log.end() > extent.end_ns
        })
    }

    /// Whether a history is cut short that nobody asked to be. That of a node that was killed for good has no
    /// closing record, so only its length can tell.
    pub(crate) fn has_lost_its_end(&self, log: &NodeLog) -> bool {
        let node = log.header.node.index();
        let is_as_killed = self.killed.get(node) == Some(&true)
            && self.extents.get(node).is_none_or(|extent| log.events.len() >= extent.events);
        log.closing.is_none() && !is_as_killed
    }

    /// The most by which the true times of two nodes can disagree.
    pub(crate) fn time_error_ns(&self) -> u64 {
        let mut errors: Vec<u64> = self
            .machines
            .iter()
            .filter(|machine| !machine.nodes.is_empty())
            .map(|machine| machine.error_ns)
            .collect();
        errors.sort_unstable();
        errors.last_chunk().map_or(0, |[second, first]| second.saturating_add(*first))
    }

    pub(super) fn read(path: &Path) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }

        let damaged =
            |why: &dyn std::fmt::Display| Error::Damaged(format!("cannot read {}: {why}", path.display()));
        let open = || std::fs::File::open(path).map(BufReader::new);
        let file = match open() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let troubles = vec!["the run has no run.json, so it did not finish".to_owned()];
                return Ok(Self { troubles, ..Self::new(Ending::Broken) });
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
