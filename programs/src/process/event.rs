//! What a node's processes do, as the threads that watch them report it.

use std::process::ExitStatus;
use std::{fmt, io};

use super::log::ProcessLog;

/// Which of a node's processes is meant.
#[derive(Clone, Copy)]
pub(crate) enum ProcessRole {
    Program,
    /// The process that speaks Maelstrom's protocol on behalf of a program that does not.
    Adapter,
    Probe,
}

impl fmt::Display for ProcessRole {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Program => "program",
            Self::Adapter => "adapter",
            Self::Probe => "readiness probe",
        })
    }
}

/// Something that one of a node's processes did. Pass it to
/// [`ProgramHost::handle_process_event`](crate::ProgramHost::handle_process_event).
pub struct ProcessEvent(pub(crate) ProcessEventKind);

impl ProcessEvent {
    /// Whether the event is the exit of a process.
    pub fn is_exit(&self) -> bool {
        matches!(self.0, ProcessEventKind::Exited { .. })
    }
}

pub(crate) enum ProcessEventKind {
    /// The program or its adapter has printed a line. A line that is too long is cut just past the limit.
    Line(Vec<u8>),
    /// The readiness probe has succeeded.
    Ready,
    /// A process has exited. The status is an error if the process could not be run or waited for.
    Exited { role: ProcessRole, status: io::Result<ExitStatus>, log: ProcessLog },
}
