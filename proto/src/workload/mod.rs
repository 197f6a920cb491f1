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
    type Message: Labelled + Clone + Serialize + DeserializeOwned;

    fn start(&mut self, _process: &mut Process<Self::Message>) {}

    /// A client begins an operation. It ends with [`Effect::Free`](crate::Effect::Free).
    fn handle_client(&mut self, process: &mut Process<Self::Message>, operation: OperationId);

    fn handle_message(
        &mut self,
        process: &mut Process<Self::Message>,
        received: Received,
        message: Self::Message,
    );

    fn handle_timer(&mut self, _process: &mut Process<Self::Message>, _operation: OperationId) {}

    fn handle_period(&mut self, _process: &mut Process<Self::Message>) {}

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

    fn flush(&mut self, _process: &mut Process<Self::Message>) {}
}
