//! The three answers that a check can give.

use std::fmt;

use serde::Serialize;

/// Says whether a property held in a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// The check examined something, found no violation, and has no reason for doubt.
    Held,
    /// The check found at least one violation.
    Violated,
    /// The check found no violation, but the history does not show that the property held.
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
