//! What one check found.

use serde::Serialize;

use super::{CheckName, Outcome, Witness};

/// The result of running one check on a history.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Check {
    /// Which check ran.
    pub name: CheckName,
    /// Whether the property held.
    pub result: Outcome,
    /// How many things the check examined. A check that examined none never holds.
    pub examined: u64,
    /// What `examined` counts, such as `events` or `grants`.
    pub unit: &'static str,
    /// How many violations the check found.
    pub violations: u64,
    /// How many of the violations are replies in the wrong form. They show nothing about the property itself.
    pub malformed: u64,
    /// The evidence for one of the violations, if there are any.
    pub witness: Option<Witness>,
    /// Why the result is unknown, or what else the check saw.
    pub note: Option<String>,
}

impl Check {
    /// Returns the result of a check that could not run, with `why` as its note.
    pub fn unknown(name: CheckName, why: impl Into<String>) -> Self {
        Self {
            name,
            result: Outcome::Unknown,
            examined: 0,
            unit: name.unit(),
            violations: 0,
            malformed: 0,
            witness: None,
            note: Some(why.into()),
        }
    }

    /// Adds a note, unless the check has one already.
    pub(crate) fn noted(self, note: String) -> Self {
        Self { note: self.note.or(Some(note)), ..self }
    }

    /// Calls [`Self::doubted`] if there is a reason for doubt.
    pub(crate) fn doubted_if(self, why: Option<String>) -> Self {
        match why {
            Some(why) => self.doubted(why),
            None => self,
        }
    }

    /// Makes the result unknown, with `why` as its note. A violation stands whatever else is in doubt.
    pub(crate) fn doubted(self, why: String) -> Self {
        match self.result {
            Outcome::Violated => self,
            Outcome::Held | Outcome::Unknown => Self { result: Outcome::Unknown, note: Some(why), ..self },
        }
    }
}
