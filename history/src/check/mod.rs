//! The checkers. Each reads the history and nothing else.

mod agreement;
mod clock_condition;
pub mod digests;
mod linearizable;
mod local_state;
mod mutual_exclusion;
pub mod programs;
mod progress;
mod request_order;
mod snapshot_consistency;
mod stable_property;
mod strong_clock_condition;

use std::fmt;

use serde::Serialize;

pub use agreement::agreement;
pub use clock_condition::clock_condition;
pub use linearizable::linearizable;
pub use local_state::Application;
pub use mutual_exclusion::mutual_exclusion;
pub use progress::{Ending, progress};
pub use request_order::request_order;
pub use snapshot_consistency::snapshot_consistency;
pub use stable_property::stable_property;
pub use strong_clock_condition::strong_clock_condition;

use crate::EventId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(into = "&str")]
#[non_exhaustive]
pub enum CheckName {
    ClockCondition,
    MutualExclusion,
    RequestOrder,
    Progress,
    Agreement,
    Linearizable,
    ClockSkew,
    Resynchronization,
    HybridBound,
    StrongClockCondition,
    SnapshotConsistency,
    StableProperty,
    Echo,
    UniqueIds,
    Broadcast,
    ExitStatus,
    Recovery,
}

impl CheckName {
    /// Each check with its name, and what it counts as examined.
    const TABLE: &[(Self, &str, &str)] = &[
        (Self::ClockCondition, "clock-condition", "events"),
        (Self::MutualExclusion, "mutual-exclusion", "grants"),
        (Self::RequestOrder, "request-order", "grants"),
        (Self::Progress, "progress", "operations"),
        (Self::Agreement, "agreement", "commands"),
        (Self::Linearizable, "linearizable", "operations"),
        (Self::ClockSkew, "clock-skew", "sync messages"),
        (Self::Resynchronization, "resynchronization", "rounds"),
        (Self::HybridBound, "hybrid-bound", "events"),
        (Self::StrongClockCondition, "strong-clock-condition", "calls"),
        (Self::SnapshotConsistency, "snapshot-consistency", "snapshots"),
        (Self::StableProperty, "stable-property", "decisions"),
        (Self::Echo, "echo", "replies"),
        (Self::UniqueIds, "unique-ids", "ids"),
        (Self::Broadcast, "broadcast", "broadcasts"),
        (Self::ExitStatus, "exit-status", "programs"),
        (Self::Recovery, "recovery", "nodes"),
    ];

    pub fn all() -> impl Iterator<Item = Self> {
        Self::TABLE.iter().map(|(name, ..)| *name)
    }

    pub fn as_str(self) -> &'static str {
        Self::TABLE[self as usize].1
    }
}

impl From<CheckName> for &str {
    fn from(name: CheckName) -> Self {
        name.as_str()
    }
}

impl fmt::Display for CheckName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Held,
    Violated,
    /// The history does not tell.
    Unknown,
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Held => "held",
            Self::Violated => "violated",
            Self::Unknown => "unknown",
        })
    }
}

/// The first violation that a check found. In a summary, its events are in order of time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Witness {
    pub text: String,
    pub events: Vec<EventId>,
}

impl Witness {
    pub(crate) fn new(text: String, events: impl IntoIterator<Item = EventId>) -> Self {
        Self { text, events: events.into_iter().collect() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Check {
    pub name: CheckName,
    pub result: Outcome,
    pub examined: u64,
    /// What `examined` counts.
    pub unit: &'static str,
    pub violations: u64,
    /// How many of the violations are replies in the wrong form. They show nothing about the property itself.
    pub malformed: u64,
    pub witness: Option<Witness>,
    /// Why the result is unknown, or what else the check saw.
    pub note: Option<String>,
}

impl Check {
    pub fn unknown(name: CheckName, why: impl Into<String>) -> Self {
        Tally::new(name).finish().doubted(why.into())
    }

    pub(crate) fn noted(self, note: String) -> Self {
        Self { note: self.note.or(Some(note)), ..self }
    }

    pub(crate) fn doubted_if(self, why: Option<String>) -> Self {
        match why {
            Some(why) => self.doubted(why),
            None => self,
        }
    }

    /// Withdraws a `held`. A violation stands whatever else is in doubt.
    pub(crate) fn doubted(self, why: String) -> Self {
        if self.result == Outcome::Violated {
            self
        } else {
            Self { result: Outcome::Unknown, note: Some(why), ..self }
        }
    }
}

/// A check in the making. Every check ends here, so none can hold without having examined something.
pub(crate) struct Tally {
    name: CheckName,
    pub(crate) examined: u64,
    violations: u64,
    witness: Option<Witness>,
    malformed: u64,
    first_malformed: Option<Witness>,
}

impl Tally {
    pub(crate) fn new(name: CheckName) -> Self {
        Self { name, examined: 0, violations: 0, witness: None, malformed: 0, first_malformed: None }
    }

    pub(crate) fn violation(&mut self, witness: impl FnOnce() -> Witness) {
        self.violations += 1;
        self.witness.get_or_insert_with(witness);
    }

    pub(crate) fn has_violations(&self) -> bool {
        self.violations > 0
    }

    /// A reply that is not in the form that the protocol asks for.
    pub(crate) fn malformed(&mut self, witness: impl FnOnce() -> Witness) {
        self.violations += 1;
        self.malformed += 1;
        self.first_malformed.get_or_insert_with(witness);
    }

    pub(crate) fn finish(self) -> Check {
        let Self { name, examined, violations, witness, malformed, first_malformed } = self;
        let unit = CheckName::TABLE[name as usize].2;
        let (result, note) = match (violations, examined) {
            (0, 0) => (Outcome::Unknown, Some(format!("the history has no {unit} to examine"))),
            (0, _) => (Outcome::Held, None),
            _ => (Outcome::Violated, None),
        };
        let (witness, note) = match (witness, first_malformed) {
            (Some(witness), Some(reply)) => (Some(witness), Some(reply.text)),
            (witness, reply) => (witness.or(reply), note),
        };
        Check { name, result, examined, unit, violations, malformed, witness, note }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_table_of_names_is_in_the_order_of_the_enum() {
        assert!(super::CheckName::all().enumerate().all(|(index, name)| name as usize == index));
    }
}
