//! How a program's end is described in the history.

use std::process::ExitStatus;

use tickline_history::{Fate, Kind};

use super::readiness::ReadinessStep;
use crate::process::{ProcessLog, ProcessRole};

/// How a program exited, or the state that it was in when the run ended.
pub(super) struct ProgramEnd {
    fate: Fate,
    /// Completes a sentence that begins "n1's program". Any further lines are the end of the process's log.
    how: String,
}

impl ProgramEnd {
    /// A program with no clients has exited with status 0.
    pub(super) fn succeeded(status: ExitStatus) -> Self {
        Self { fate: Fate::Succeeded, how: format!("ended with {status}") }
    }

    /// A process has crashed, or has exited although the program had clients to serve.
    pub(super) fn failed(role: ProcessRole, status: ExitStatus, has_clients: bool, log: &ProcessLog) -> Self {
        let summary = match role {
            ProcessRole::Program if has_clients => format!("ended unasked with {status}"),
            ProcessRole::Program => format!("ended with {status}"),
            ProcessRole::Adapter | ProcessRole::Probe => {
                format!("lost its {role}, which ended with {status}")
            }
        };
        let mut lines = vec![summary];
        lines.extend(log.last_lines());
        Self { fate: Fate::Failed, how: lines.join("\n") }
    }

    /// The run ended before a restarted program was ready.
    pub(super) fn not_ready(awaited: &ReadinessStep) -> Self {
        Self { fate: Fate::Overdue, how: format!("was not ready again by the end: it had yet to {awaited}") }
    }

    /// The run ended while the program was running.
    pub(super) fn still_running(must_exit: bool) -> Self {
        let fate = if must_exit { Fate::Overdue } else { Fate::Running };
        Self { fate, how: "was still running at the end".into() }
    }

    pub(super) fn into_event(self) -> Kind {
        Kind::Exit { fate: self.fate, how: self.how.into() }
    }
}
