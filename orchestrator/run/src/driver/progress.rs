//! The progress that a run reports to its watcher.

use std::time::Duration;

/// The step that a run is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// The nodes are starting, and connecting to each other.
    Starting,
    /// The clients are sending operations, and faults are applied.
    Loading,
    /// The load has ended, and outstanding operations are finishing.
    Draining,
    /// The nodes have stopped, and their histories are being checked.
    Judging,
}

/// How far a run has come.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The step that the run is in.
    pub stage: Stage,
    /// The time since the load began.
    pub elapsed: Duration,
    /// The number of operations that have completed so far.
    pub completed: u64,
    /// A description of each fault that is in force.
    pub faults: Vec<String>,
}

/// A function that is called with the progress of a run several times a second.
pub type Watcher<'a> = Box<dyn FnMut(&Progress) + 'a>;
