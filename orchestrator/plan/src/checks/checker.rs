//! The checkers that a run can have.

use tickline_history::CheckName;
use tickline_history::check::Application;
use tickline_programs::ClientCheck;

/// The code behind one check. Each variant but `Client` is a checker of `tickline-history`.
#[derive(Clone, Copy, Debug)]
pub enum Checker {
    /// This checks [`CheckName::ClockCondition`].
    ClockCondition,
    /// This checks [`CheckName::MutualExclusion`].
    MutualExclusion,
    /// This checks [`CheckName::RequestOrder`].
    RequestOrder,
    /// This checks [`CheckName::Progress`].
    Progress,
    /// This checks [`CheckName::Agreement`].
    Agreement,
    /// This checks [`CheckName::Linearizable`].
    Linearizable,
    /// This checks [`CheckName::ClockSkew`].
    ClockSkew,
    /// This checks [`CheckName::Resynchronization`].
    Resynchronization,
    /// This checks [`CheckName::HybridBound`].
    HybridBound,
    /// This checks [`CheckName::StrongClockCondition`].
    StrongClockCondition,
    /// This checks [`CheckName::SnapshotConsistency`] for the given application.
    SnapshotConsistency(Application),
    /// This checks [`CheckName::StableProperty`] for the given application.
    StableProperty(Application),
    /// This checks [`CheckName::ExitStatus`].
    ExitStatus,
    /// This checks [`CheckName::Recovery`].
    Recovery,
    /// This is a checker that a client workload brings with it.
    Client(&'static ClientCheck),
}

impl Checker {
    /// Returns the name that the check has in configs and in the summary.
    pub fn name(self) -> CheckName {
        match self {
            Self::ClockCondition => CheckName::ClockCondition,
            Self::MutualExclusion => CheckName::MutualExclusion,
            Self::RequestOrder => CheckName::RequestOrder,
            Self::Progress => CheckName::Progress,
            Self::Agreement => CheckName::Agreement,
            Self::Linearizable => CheckName::Linearizable,
            Self::ClockSkew => CheckName::ClockSkew,
            Self::Resynchronization => CheckName::Resynchronization,
            Self::HybridBound => CheckName::HybridBound,
            Self::StrongClockCondition => CheckName::StrongClockCondition,
            Self::SnapshotConsistency(_) => CheckName::SnapshotConsistency,
            Self::StableProperty(_) => CheckName::StableProperty,
            Self::ExitStatus => CheckName::ExitStatus,
            Self::Recovery => CheckName::Recovery,
            Self::Client(check) => check.name,
        }
    }
}
