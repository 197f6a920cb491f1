//! The wait for a program to become ready.

use std::fmt;
use std::time::{Duration, Instant};

use serde_json::Value;

/// How often the host checks whether a starting program has run out of time.
pub(super) const READINESS_CHECK_INTERVAL_NS: u64 = 50_000_000;
/// A longer gap between two checks counts as only this much, so that a pause of the node does not use up the timeout.
const MAX_COUNTED_GAP: Duration = Duration::from_nanos(2 * READINESS_CHECK_INTERVAL_NS);
/// A program may need its peers in order to answer `init`, so their messages wait no longer than this.
const MAX_HOLD: Duration = Duration::from_secs(1);

/// Something that a program must do before it is ready.
pub(super) enum ReadinessStep {
    /// The program must pass its readiness probe.
    Probe,
    /// The program must answer the introduction whose `type` is this value.
    Answer(Value),
}

impl fmt::Display for ReadinessStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Probe => f.write_str("pass its readiness probe"),
            Self::Answer(message_type) => write!(f, "answer {message_type}"),
        }
    }
}

/// What a starting program has yet to do, and how long it has taken so far.
pub(super) struct ReadinessWait {
    pub(super) awaited: ReadinessStep,
    timeout: Duration,
    waited: Duration,
    checked_at: Instant,
}

impl ReadinessWait {
    pub(super) fn new(timeout: Duration) -> Self {
        Self { awaited: ReadinessStep::Probe, timeout, waited: Duration::ZERO, checked_at: Instant::now() }
    }

    /// Whether messages from other nodes must wait. None may come before `init`. After a restart the other nodes are
    /// already at work, and a program expects the workload's introductions before their messages.
    pub(super) fn holds_messages(&self, is_restart: bool) -> bool {
        match self.awaited {
            ReadinessStep::Probe => true,
            ReadinessStep::Answer(_) => is_restart && self.waited < MAX_HOLD,
        }
    }

    /// Counts the time since the last call. Once the timeout has passed, the error says what the program did not do.
    pub(super) fn check_timeout(&mut self) -> Result<(), String> {
        let now = Instant::now();
        self.waited += now.duration_since(self.checked_at).min(MAX_COUNTED_GAP);
        self.checked_at = now;
        if self.waited <= self.timeout {
            return Ok(());
        }
        let flush_advice = match self.awaited {
            ReadinessStep::Probe => "",
            ReadinessStep::Answer(_) => "flush its output after each line, or ",
        };
        Err(format!(
            "the program did not {} within {:?}; {flush_advice}raise cluster.ready_timeout if it is only slow",
            self.awaited, self.timeout
        ))
    }
}
