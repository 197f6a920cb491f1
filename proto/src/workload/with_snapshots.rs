//! An application with snapshots taken of it, each of which decides a stable property. A stable property is
//! one that stays true once it is true, such as deadlock.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Workload;
use crate::snapshot::{LocalState, Part, SnapshotMessage, Snapshots};
use crate::{Effect, Event, Labelled, OperationId, Process, Received};

/// How the snapshots of a workload are taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SnapshotSpec {
    /// The time from one snapshot to the next, over the whole cluster. The nodes take turns to start them.
    pub period: Duration,
    /// Whether to use markers. Without them, the messages in flight are missed, and a snapshot may be
    /// inconsistent.
    pub markers: bool,
}

/// The process of an application, whose channels also carry the snapshots' messages.
pub(super) type AppProcess<A> = Process<SnapshotMessage<<A as Application>::Message>>;

/// A workload that knows nothing of snapshots, but can say what state it is in.
pub(super) trait Application: 'static {
    type Message: Labelled + Clone + Serialize + DeserializeOwned;

    fn start(&mut self, _process: &mut AppProcess<Self>) {}

    fn handle_client(&mut self, _process: &mut AppProcess<Self>, _operation: OperationId) {}

    fn handle_message(&mut self, process: &mut AppProcess<Self>, received: Received, message: Self::Message);

    fn handle_timer(&mut self, _process: &mut AppProcess<Self>, _operation: OperationId) {}

    fn settle(&mut self, _process: &mut AppProcess<Self>) {}

    fn state(&self) -> LocalState;

    /// Whether the application's stable property holds in the global state made of `parts`.
    fn property_holds(&self, parts: &[Part]) -> bool;
}

pub(super) struct WithSnapshots<A> {
    application: A,
    snapshots: Snapshots,
    period: Duration,
}

impl<A> WithSnapshots<A> {
    pub(super) fn new(application: A, spec: SnapshotSpec) -> Self {
        Self { application, snapshots: Snapshots::new(spec.markers), period: spec.period }
    }
}

impl<A: Application> Workload for WithSnapshots<A> {
    type Message = SnapshotMessage<A::Message>;

    fn start(&mut self, process: &mut AppProcess<A>) {
        self.application.start(process);
        // The nodes take turns, so each starts one snapshot in every round of `nodes` periods.
        let first = self.period.saturating_mul(u32::from(process.me().0 + 1));
        let period = self.period.saturating_mul(process.nodes().into());
        process.emit(Effect::Repeat { first, period });
    }

    fn handle_client(&mut self, process: &mut AppProcess<A>, operation: OperationId) {
        self.application.handle_client(process, operation);
    }

    fn handle_message(&mut self, process: &mut AppProcess<A>, received: Received, message: Self::Message) {
        match message {
            SnapshotMessage::Application(message) => {
                self.snapshots.handle_application_message(received, message.label());
                self.application.handle_message(process, received, message);
            }
            SnapshotMessage::Marker(snapshot) => {
                self.snapshots.handle_marker(process, received.from, snapshot, || self.application.state());
            }
            SnapshotMessage::Report(snapshot, part) => self.snapshots.handle_report(snapshot, part),
        }
    }

    fn handle_timer(&mut self, process: &mut AppProcess<A>, operation: OperationId) {
        self.application.handle_timer(process, operation);
    }

    fn handle_period(&mut self, process: &mut AppProcess<A>) {
        self.snapshots.start(process, self.application.state());
    }

    fn settle(&mut self, process: &mut AppProcess<A>) {
        self.application.settle(process);
        while let Some((snapshot, parts)) = self.snapshots.poll_finished(process.nodes()) {
            process.record(Event::Decide { snapshot, holds: self.application.property_holds(&parts) });
        }
    }
}
