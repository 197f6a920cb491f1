//! The rules of the verdict.
//!
//! A violation is a fail whatever else went wrong, because it really happened. A pass needs a sound testbed,
//! and every deciding check to have come out as expected. All else is inconclusive.

use crate::summary::{Summary, Verdict};

/// Returns the verdict of several runs together. A fail outweighs all else, and an empty list is inconclusive.
pub fn worst_verdict(verdicts: impl IntoIterator<Item = Verdict>) -> Verdict {
    let severity = |verdict: &Verdict| match verdict {
        Verdict::Pass => 0,
        Verdict::Inconclusive => 1,
        Verdict::Fail => 2,
    };
    verdicts.into_iter().max_by_key(severity).unwrap_or(Verdict::Inconclusive)
}

/// All that counts against a pass, and the warnings. Each entry is a message for the user.
#[derive(Default)]
pub(crate) struct Findings {
    /// The rules that the system broke.
    pub(crate) violations: Vec<String>,
    /// The expectations that were not met. They count against the system only if the testbed was sound.
    pub(crate) shortfalls: Vec<String>,
    /// What went wrong with the testbed itself.
    pub(crate) errors: Vec<String>,
    /// The reasons why the run does not show whether the system is correct.
    pub(crate) doubts: Vec<String>,
    /// What the user should know, but does not affect the verdict.
    pub(crate) warnings: Vec<String>,
}

impl Findings {
    /// Writes the verdict, its reasons and the warnings into the summary.
    pub(crate) fn conclude(self, summary: &mut Summary) {
        summary.verdict = self.verdict();
        summary.reasons = [self.violations, self.errors, self.shortfalls, self.doubts].concat();
        summary.warnings = self.warnings;
    }

    fn verdict(&self) -> Verdict {
        let is_testbed_sound = self.errors.is_empty();
        if !self.violations.is_empty() || (is_testbed_sound && !self.shortfalls.is_empty()) {
            Verdict::Fail
        } else if is_testbed_sound && self.doubts.is_empty() {
            Verdict::Pass
        } else {
            Verdict::Inconclusive
        }
    }
}
