//! `doctor` says what works on this host.

use tickline_orchestrator::doctor::examine;

use super::process::own_executable;
use crate::exit::{Failure, Status};
use crate::terminal;

/// Only the default backend decides the status, since few hosts have them all.
pub(crate) fn doctor() -> Result<Status, Failure> {
    let findings = examine(Some(&own_executable()?))?;
    let mut text = String::new();
    for finding in &findings {
        text += &terminal::finding(&finding.subject, finding.is_good, &finding.text);
    }
    terminal::print(&text)?;
    let default_backend_works = findings.first().is_some_and(|finding| finding.is_good);
    Ok(if default_backend_works { Status::Passed } else { Status::Inconclusive })
}
