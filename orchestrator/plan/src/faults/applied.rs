//! Faults as a run records them.

use std::mem::discriminant;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::effect::FaultTarget;
use super::fault::Fault;
use crate::config::FaultKind;

/// Which planned fault was applied, to what, and when. The config has the fault's effect.
///
/// A run's record stores it, so its serialized form must not change.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AppliedFault {
    /// The position of the fault's table among the config's faults.
    position: usize,
    kind: FaultKind,
    target: FaultTarget,
    at_ns: u64,
    until_ns: u64,
}

impl From<&Fault> for AppliedFault {
    fn from(fault: &Fault) -> Self {
        Self {
            position: fault.position,
            kind: fault.kind,
            target: fault.target.clone(),
            at_ns: fault.at.as_nanos() as u64,
            until_ns: fault.until.as_nanos() as u64,
        }
    }
}

impl AppliedFault {
    /// Whether this could be a record of the planned fault, in a cluster of this size.
    fn matches(&self, planned: &Fault, nodes: u16) -> bool {
        let is_in_cluster = match &self.target {
            FaultTarget::Node(node) => *node < nodes,
            FaultTarget::Links(links) => links.is_valid_for(nodes),
        };
        let is_same_kind =
            self.kind == planned.kind && discriminant(&self.target) == discriminant(&planned.target);
        is_in_cluster && is_same_kind && self.at_ns <= self.until_ns
    }

    fn resolve(&self, planned: &[Fault], nodes: u16) -> Result<Fault, String> {
        match planned.get(self.position) {
            Some(planned) if self.matches(planned, nodes) => Ok(Fault {
                target: self.target.clone(),
                at: Duration::from_nanos(self.at_ns),
                until: Duration::from_nanos(self.until_ns),
                ..planned.clone()
            }),
            Some(_) | None => Err(format!(
                "it has a {} that does not match fault.{} of the config",
                self.kind, self.position
            )),
        }
    }
}

/// Joins each applied fault to its planned effect. The applied faults come from a file, so they are validated.
pub(crate) fn resolve_applied(
    applied: &[AppliedFault],
    planned: &[Fault],
    nodes: u16,
) -> Result<Vec<Fault>, String> {
    if !applied.is_sorted_by(|earlier, later| earlier.position < later.position) {
        return Err("its faults are out of order".into());
    }
    applied.iter().map(|fault| fault.resolve(planned, nodes)).collect()
}
