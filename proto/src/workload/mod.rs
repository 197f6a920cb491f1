//! What the clients of each experiment do. [`Spec::build`] is the one list of workloads.

mod anomaly;
mod bank;
mod custom;
mod deadlock;
mod idle;
mod kv;
mod mutex;
mod spec;
mod termination;
mod with_snapshots;

pub use custom::Custom;
use serde::Serialize;
use serde::de::DeserializeOwned;
pub use spec::{Scheduler, Spec, WorkloadRunner};
pub use with_snapshots::SnapshotSpec;

use crate::{Labelled, OperationId, Process, Received, Timestamp, TimestampTooLarge};

/// One process's part in an experiment.
///
/// Call `start` once. Then, over and over: any `handle_*` inputs, `settle`, and `flush`. Fewer flushes
/// mean fewer and larger messages.
pub trait Workload: 'static {
    /// The messages that the workload sends between processes.
    type Message: Labelled + Clone + Serialize + DeserializeOwned;

    /// Does whatever the workload does before its first input.
    fn start(&mut self, _process: &mut Process<Self::Message>) {}

    /// Begins a client's operation. The workload ends it later with [`Effect::Free`](crate::Effect::Free).
    fn handle_client(&mut self, process: &mut Process<Self::Message>, operation: OperationId);

    /// Handles a message from another process, whose receipt the caller has already stamped.
    fn handle_message(
        &mut self,
        process: &mut Process<Self::Message>,
        received: Received,
        message: Self::Message,
    );

    /// Handles the timer that an [`Effect::Wake`](crate::Effect::Wake) set.
    fn handle_timer(&mut self, _process: &mut Process<Self::Message>, _operation: OperationId) {}

    /// Handles one repetition of an [`Effect::Repeat`](crate::Effect::Repeat).
    fn handle_period(&mut self, _process: &mut Process<Self::Message>) {}

    /// Handles the call that another node made with [`Effect::Phone`](crate::Effect::Phone).
    fn handle_phone(
        &mut self,
        _process: &mut Process<Self::Message>,
        _after: OperationId,
        _stamp: Option<Timestamp>,
    ) -> Result<(), TimestampTooLarge> {
        Ok(())
    }

    /// Grants and applies whatever the inputs so far allow.
    fn settle(&mut self, _process: &mut Process<Self::Message>) {}

    /// Sends whatever was held back to share a message.
    fn flush(&mut self, _process: &mut Process<Self::Message>) {}
}
