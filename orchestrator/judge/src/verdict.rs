//! The rules of the verdict.
//!
//! A violation is a fail whatever else went wrong, because it really happened. A pass needs a sound testbed,
//! and every deciding check to have come out as expected. All else is inconclusive.

use tickline_history::{Outcome, Span, measure};
use tickline_netem::{Health, Unroutable};

use tickline_store::Ending;

use crate::evidence::Evidence;
use crate::summary::{Judged, Role, Summary, Verdict};

/// So many unanswered requests in a row are more than bad luck.
const NOTABLE_SILENCE: u64 = 10;

/// The verdict of several runs together. A fail outweighs all else, and no runs at all are not a pass.
pub fn worst_verdict(verdicts: impl IntoIterator<Item = Verdict>) -> Verdict {
    let severity = |verdict: &Verdict| match verdict {
        Verdict::Pass => 0,
        Verdict::Inconclusive => 1,
        Verdict::Fail => 2,
    };
    verdicts.into_iter().max_by_key(severity).unwrap_or(Verdict::Inconclusive)
}

#[derive(Default)]
pub(crate) struct Findings {
    violations: Vec<String>,
    /// Expectations that were not met. They count against the system only if the testbed was sound.
    pub(crate) shortfalls: Vec<String>,
    /// Faults of the testbed.
    pub(crate) errors: Vec<String>,
    /// Checks that could not tell.
    pub(crate) doubts: Vec<String>,
    pub(crate) warnings: Vec<String>,
}

impl Findings {
    pub(crate) fn of_testbed(evidence: &Evidence, health: Health) -> Self {
        let Evidence { record, history, .. } = evidence;
        let mut findings =
            Self { errors: record.errors.clone(), warnings: record.warnings.clone(), ..Self::default() };
        let cut_short = history.logs().iter().find(|log| record.has_lost_its_end(log));
        match (record.ending, cut_short) {
            (Ending::Interrupted, _) => findings.errors.push("the run was interrupted".into()),
            _ if !findings.errors.is_empty() => {}
            (_, Some(log)) => {
                findings.errors.push(format!("the history of {} is cut short", log.header.node))
            }
            (Ending::Broken, _) => findings.errors.push("the testbed broke down".into()),
            (Ending::TimedOut, _) => findings
                .warnings
                .push("the cluster had not gone quiet when the drain reached its limit".into()),
            (Ending::Drained, _) => {}
        }
        if history.logs().iter().any(|log| log.closing.is_some_and(|closing| closing.full)) {
            findings.errors.push(
                "the history reached its size limit, which ended the load early; shorten the run".into(),
            );
        }
        match health {
            Health::Good => {}
            Health::Strained(why) => findings.warnings.push(why),
            Health::Void(why) => findings.errors.push(why),
        }
        if let Some(audit) = &record.audit {
            findings.warnings.extend(audit.unroutable.iter().map(|stray| {
                let Unroutable { from, to, packets, .. } = stray;
                format!("n{from} sent packets to {to}, which is no node's IPv4 address; the shim dropped {packets}")
            }));
            findings.warnings.extend(
                audit.capture_error.iter().map(|why| format!("the packet capture is cut short: {why}")),
            );
        }
        findings
    }

    pub(crate) fn weigh(&mut self, summary: &Summary, evidence: &Evidence) {
        let history = evidence.history;
        for Judged { check, role } in &summary.checks {
            let name = check.name;
            match (role, check.result) {
                (Role::MustFail, Outcome::Violated) if check.malformed > 0 => self.violations.push(format!(
                    "{name} found a malformed reply, and that is not the failure that expect.violated asks for"
                )),
                (Role::Ignored, _)
                | (Role::MustHold, Outcome::Held)
                | (Role::MustFail, Outcome::Violated) => {}
                (Role::MustHold, Outcome::Violated) => self.violations.push(format!("{name} was violated")),
                (Role::MustFail, Outcome::Held) => {
                    self.shortfalls.push(format!("{name} held, and expect.violated says that it must fail"))
                }
                (_, Outcome::Unknown) => self
                    .doubts
                    .push(format!("{name} is unknown: {}", check.note.as_deref().unwrap_or_default())),
            }
        }
        if summary.checks.iter().all(|judged| judged.role == Role::Ignored)
            && !evidence.plan.expect.has_limits()
        {
            self.doubts.push("every check is ignored, so nothing was judged".into());
        }
        // After an error of the testbed, that is the reason why later faults are missing.
        if self.errors.is_empty()
            && let Some(fault) = evidence.first_unapplied_fault()
        {
            self.doubts.push(format!(
                "the fault \"{fault}\" was never applied, so the system was not tested under it"
            ));
        }
        let reached = summary.faults.iter().filter(|fault| fault.at_ns < summary.load_ns);
        let idle = reached.filter(|fault| fault.touched == Some(0));
        self.warnings.extend(
            idle.map(|fault| {
                format!("the fault \"{}\" at {} touched nothing", fault.text, Span(fault.at_ns))
            }),
        );
        let crate::summary::Operations { completed, failed, unknown, .. } = summary.operations;
        let informative = if failed > 0 { measure::informative_refusals(history) } else { 0 };
        if failed.saturating_sub(informative).saturating_add(unknown) > completed.saturating_add(informative)
        {
            let commonest = measure::commonest_error(history).unwrap_or_default();
            self.warnings.push(format!("most operations did not succeed, so little was examined; the commonest outcome was {commonest}"));
        }
        if unknown >= NOTABLE_SILENCE
            && let Some((count @ NOTABLE_SILENCE.., node)) = measure::longest_last_silence(history)
        {
            self.warnings.push(format!(
                "{node} gave no definite answer to its last {count} requests, so those were not judged"
            ));
        }
        if summary.operations.never_started > 0 {
            let count = summary.operations.never_started;
            self.warnings
                .push(format!("{count} operations fell due and never started, so the rate was not kept"));
        }
    }

    pub(crate) fn conclude(self, summary: &mut Summary) {
        summary.verdict = self.verdict();
        summary.reasons = [self.violations, self.errors, self.shortfalls, self.doubts].concat();
        summary.warnings = self.warnings;
    }

    fn verdict(&self) -> Verdict {
        if !self.violations.is_empty() || (!self.shortfalls.is_empty() && self.errors.is_empty()) {
            Verdict::Fail
        } else if self.errors.is_empty() && self.doubts.is_empty() {
            Verdict::Pass
        } else {
            Verdict::Inconclusive
        }
    }
}
