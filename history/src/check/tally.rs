//! The counts that a checker keeps while it runs.

use super::{Check, CheckName, Outcome, Witness};

/// Builds a [`Check`]. Only `finish` can make one that holds, so none holds without having examined something.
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

    /// Counts a violation. Only the first one has its witness built.
    pub(crate) fn violation(&mut self, witness: impl FnOnce() -> Witness) {
        self.violations += 1;
        self.witness.get_or_insert_with(witness);
    }

    pub(crate) fn has_violations(&self) -> bool {
        self.violations > 0
    }

    /// Counts a reply that is not in the form that the protocol asks for. Such a reply is also a violation.
    pub(crate) fn malformed(&mut self, witness: impl FnOnce() -> Witness) {
        self.violations += 1;
        self.malformed += 1;
        self.first_malformed.get_or_insert_with(witness);
    }

    pub(crate) fn finish(self) -> Check {
        let Self { name, examined, violations, mut witness, malformed, first_malformed } = self;
        let unit = name.unit();
        let mut note = None;
        let result = if violations > 0 {
            Outcome::Violated
        } else if examined > 0 {
            Outcome::Held
        } else {
            note = Some(format!("the history has no {unit} to examine"));
            Outcome::Unknown
        };
        // A violation of the property itself is the better witness, and leaves a malformed reply to the note.
        if witness.is_none() {
            witness = first_malformed;
        } else if let Some(reply) = first_malformed {
            note = Some(reply.text);
        }
        Check { name, result, examined, unit, violations, malformed, witness, note }
    }
}
