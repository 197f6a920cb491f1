//! How a run ended, which decides whether unfinished work is a violation.

use crate::TrueTime;

/// How a run came to its end. The drain is the time after the load in which the cluster may finish its work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// Among the living nodes, every message had arrived and no timer was left.
    Quiet,
    /// The drain reached its limit.
    TimedOut {
        /// A cluster that finished some work after this time was slow, not stuck.
        stuck_since: TrueTime,
    },
    /// The drain reached its limit, and a healthy cluster might have needed longer for its next step.
    Hurried,
    /// The run was not given its drain.
    Aborted,
    /// The drain reached its limit on a network that was not the one asked for, which may be what held it up.
    Disturbed,
}

impl Ending {
    /// Says why work that is unfinished at the end does not count against the system, or `None` if it does count.
    /// `last_step` is when the system last made progress. A longer drain is advised only where it could help.
    pub(crate) fn excuse(self, last_step: TrueTime) -> Option<&'static str> {
        match self {
            Self::TimedOut { stuck_since } if last_step > stuck_since => {
                Some("the cluster was still working; raise `drain`")
            }
            Self::Quiet | Self::TimedOut { .. } => None,
            Self::Hurried => Some("the drain was too short to tell; raise `drain`"),
            Self::Aborted => Some("the run ended early"),
            Self::Disturbed => Some("the network was not the one that was asked for"),
        }
    }
}
