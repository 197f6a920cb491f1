//! The evidence for a violation.

use serde::Serialize;

use crate::EventId;

/// The evidence for one violation, which is usually the first that the check found.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Witness {
    /// What went wrong, in full sentences.
    pub text: String,
    /// The events that show the violation, if any do. A run's summary puts them in order of time.
    pub events: Vec<EventId>,
}

impl Witness {
    pub(crate) fn new(text: String, events: impl IntoIterator<Item = EventId>) -> Self {
        Self { text, events: events.into_iter().collect() }
    }
}
