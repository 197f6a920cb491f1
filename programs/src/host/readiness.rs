//! The wait for a program to become ready.

use std::fmt;
use std::time::{Duration, Instant};

/// Patience is spent in steps of about this size, so that the time during which the node is paused does not count.
pub(super) const READINESS_CHECK_INTERVAL: Duration = Duration::from_millis(50);

/// A program may need its peers in order to answer `init`, so their messages wait no longer than this.
const MAX_HOLD: Duration = Duration::from_secs(1);

pub(super) enum ReadinessStep {
    Probe,
    /// To an introduction of this type.
    Answer(serde_json::Value),
}

impl fmt::Display for ReadinessStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Probe => f.write_str("pass its readiness probe"),
            Self::Answer(kind) => write!(f, "answer {kind}"),
        }
    }
}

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

    /// Whether messages from other nodes must wait. None may come before `init`. After a restart the others are
    /// already at work, and a program expects `topology` before their broadcasts.
    pub(super) fn holds_messages(&self, is_restart: bool) -> bool {
        match self.awaited {
            ReadinessStep::Probe => true,
            ReadinessStep::Answer(_) => is_restart && self.waited < MAX_HOLD,
        }
    }

    /// Fails once the timeout is spent.
    pub(super) fn check_timeout(&mut self) -> Result<(), String> {
        self.waited += std::mem::replace(&mut self.checked_at, Instant::now())
            .elapsed()
            .min(READINESS_CHECK_INTERVAL * 2);
        if self.waited <= self.timeout {
            return Ok(());
        }
        let flush = match self.awaited {
            ReadinessStep::Probe => "",
            ReadinessStep::Answer(_) => "flush its output after each line, or ",
        };
        Err(format!(
            "the program did not {} within {:?}; {flush}raise cluster.ready_timeout if it is only slow",
            self.awaited, self.timeout
        ))
    }
}
