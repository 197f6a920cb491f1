//! The workload of an experiment that only synchronizes clocks.

use serde::{Deserialize, Serialize};

use super::Workload;
use crate::{Label, Labelled, OperationId, Process, Received};

/// A workload with no clients. Only the clock synchronization that runs beneath every workload remains.
pub(super) struct Idle;

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum NoMessage {}

impl Labelled for NoMessage {
    fn label(&self) -> Label {
        match *self {}
    }
}

impl Workload for Idle {
    type Message = NoMessage;

    fn handle_client(&mut self, _: &mut Process<NoMessage>, _: OperationId) {}

    fn handle_message(&mut self, _: &mut Process<NoMessage>, _: Received, message: NoMessage) {
        match message {}
    }
}
