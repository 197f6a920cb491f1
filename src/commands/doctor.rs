//! `doctor`: what works on this host.

use tickline_orchestrator::doctor::examine;

use crate::exit::{Failure, Status};
use crate::terminal;

/// Only the default backend decides the status, since few hosts have them all.
pub(crate) fn doctor() -> Result<Status, Failure> {
    let findings = examine(Some(&super::own_executable()?))?;
    let lines =
        findings.iter().map(|finding| terminal::finding(&finding.subject, finding.is_good, &finding.text));
    terminal::print(&lines.collect::<String>())?;
    Ok(if findings.first().is_some_and(|process| process.is_good) {
        Status::Passed
    } else {
        Status::Inconclusive
    })
}
