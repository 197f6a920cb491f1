//! Chandy-Lamport snapshots, of which any number may be under way at once.
//!
//! A snapshot records the state of each process, and the messages in flight between them. A process that
//! records its state sends a marker on each channel, which separates what it sent before from what it sends
//! after.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

pub use crate::global_state::{InFlight, LocalState, Part};
use crate::{Event, Label, Labelled, NodeId, OperationId, Process, Received, Recipients};

/// A message of an application of which snapshots are taken. Markers must share their channels with the
/// messages that they separate.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SnapshotMessage<M> {
    /// One of the application's own messages.
    Application(M),
    /// The sender has recorded its state for this snapshot.
    Marker(OperationId),
    /// A finished part, on its way to the process that started the snapshot.
    Report(OperationId, Part),
}

impl<M> From<M> for SnapshotMessage<M> {
    fn from(message: M) -> Self {
        Self::Application(message)
    }
}

impl<M: Labelled> Labelled for SnapshotMessage<M> {
    fn label(&self) -> Label {
        match self {
            Self::Application(message) => message.label(),
            Self::Marker(_) => Label::Marker,
            Self::Report(..) => Label::Report,
        }
    }
}

/// This process's part of a snapshot, while its incoming channels are still being recorded.
#[derive(Debug)]
struct Recording {
    part: Part,
    /// The processes whose marker has not come yet.
    awaiting_marker: BTreeSet<NodeId>,
}

#[derive(Debug)]
pub(crate) struct Snapshots {
    recording: BTreeMap<OperationId, Recording>,
    /// The parts received so far of the snapshots that this process started.
    collecting: BTreeMap<OperationId, Vec<Part>>,
    /// Whether to follow the algorithm. Without markers, the process that starts a snapshot only asks the
    /// others for their states, and no channel is recorded. That is a deliberate mistake, which the checks
    /// must catch.
    markers: bool,
}

impl Snapshots {
    pub(crate) fn new(markers: bool) -> Self {
        Self { recording: BTreeMap::new(), collecting: BTreeMap::new(), markers }
    }

    pub(crate) fn start<M>(&mut self, process: &mut Process<SnapshotMessage<M>>, state: LocalState) {
        let snapshot = process.next_operation();
        self.record_state(process, snapshot, state);
        self.report_if_finished(process, snapshot);
    }

    /// The marker-sending rule: record the state, and send a marker on each channel before anything else.
    fn record_state<M>(
        &mut self,
        process: &mut Process<SnapshotMessage<M>>,
        snapshot: OperationId,
        state: LocalState,
    ) {
        process.record(Event::RecordState { snapshot, state: state.clone() });
        if self.markers || snapshot.node == process.me() {
            process.send(Recipients::AllOthers, SnapshotMessage::Marker(snapshot));
        }
        let awaiting_marker = if self.markers { process.peers().collect() } else { BTreeSet::new() };
        let part = Part { state, channels: Vec::new() };
        self.recording.insert(snapshot, Recording { part, awaiting_marker });
    }

    /// The marker-receiving rule: on the first marker, record the state. On each marker, stop recording its
    /// channel.
    pub(crate) fn handle_marker<M>(
        &mut self,
        process: &mut Process<SnapshotMessage<M>>,
        from: NodeId,
        snapshot: OperationId,
        state: impl FnOnce() -> LocalState,
    ) {
        if !self.recording.contains_key(&snapshot) {
            self.record_state(process, snapshot, state());
        }
        if let Some(recording) = self.recording.get_mut(&snapshot) {
            recording.awaiting_marker.remove(&from);
        }
        self.report_if_finished(process, snapshot);
    }

    /// Records a message as in flight, for each snapshot that has recorded this process's state and still
    /// awaits the sender's marker.
    pub(crate) fn handle_application_message(&mut self, received: Received, label: Label) {
        let amount = if let Label::Transfer(amount) = label { amount } else { 0 };
        for recording in self.recording.values_mut() {
            if recording.awaiting_marker.contains(&received.from) {
                recording.part.channels.push(InFlight { from: received.from, id: received.id, amount });
            }
        }
    }

    pub(crate) fn handle_report(&mut self, snapshot: OperationId, part: Part) {
        self.collecting.entry(snapshot).or_default().push(part);
    }

    /// Returns a snapshot that this process started and of which it now has every part.
    pub(crate) fn poll_finished(&mut self, nodes: u16) -> Option<(OperationId, Vec<Part>)> {
        self.collecting.extract_if(.., |_, parts| parts.len() == usize::from(nodes)).next()
    }

    fn report_if_finished<M>(&mut self, process: &mut Process<SnapshotMessage<M>>, snapshot: OperationId) {
        let Entry::Occupied(recording) = self.recording.entry(snapshot) else { return };
        if !recording.get().awaiting_marker.is_empty() {
            return;
        }
        let part = recording.remove().part;
        process.record(Event::RecordChannels { snapshot, messages: part.channels.clone() });
        if snapshot.node == process.me() {
            self.handle_report(snapshot, part);
        } else {
            process.send(Recipients::One(snapshot.node), SnapshotMessage::Report(snapshot, part));
        }
    }
}
