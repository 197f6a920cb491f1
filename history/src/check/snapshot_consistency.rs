//! A snapshot is a consistent cut, with the states that the nodes had there and the messages that cross it.
//!
//! The cut is the set of events at which the nodes recorded their states. It is consistent if no message was sent
//! after it and received before it.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::channels::{Channel, ChannelMessage, channels};
use super::local_state::GlobalState;
use super::{Application, Check, CheckName, Tally, Witness};
use crate::{EventId, History, InFlight, Kind, LocalState, NodeId, OperationId};

/// What the nodes did for one snapshot.
struct Snapshot<'a> {
    /// Each node's part, in the order of their ids.
    parts: Vec<SnapshotPart<'a>>,
    decided: Option<EventId>,
}

/// What one node recorded for one snapshot.
#[derive(Clone, Default)]
struct SnapshotPart<'a> {
    state: Option<StateRecord<'a>>,
    channels: Option<ChannelsRecord<'a>>,
}

#[derive(Clone)]
struct StateRecord<'a> {
    /// The node's place in the cut.
    event: EventId,
    recorded: &'a LocalState,
    /// The state that the node's events add up to, or `None` if that is a negative one.
    real: Option<LocalState>,
}

#[derive(Clone, Copy)]
struct ChannelsRecord<'a> {
    event: EventId,
    messages: &'a [InFlight],
}

/// What is wrong with a snapshot, and the events that show it.
struct Flaw {
    /// A clause that completes "The snapshot is wrong:".
    text: String,
    events: Vec<EventId>,
}

/// Checks that each snapshot is a consistent cut, with each node's true state and exactly the messages that cross
/// the cut. It examines every snapshot that all nodes finished, or that was used for a decision.
pub fn snapshot_consistency(history: &History, application: Application) -> Check {
    let mut tally = Tally::new(CheckName::SnapshotConsistency);
    let snapshots = gather_snapshots(history, application, &mut tally);
    let channels = channels(history);
    let mut in_flight = 0;
    for (name, Snapshot { parts, decided }) in &snapshots {
        let missing = parts.iter().position(|part| part.state.is_none() || part.channels.is_none());
        let flaw = match (missing, *decided) {
            (Some(_), None) => continue,
            (Some(node), Some(id)) => {
                let text = format!("it was decided ({}) without n{node}'s part", history.cite(id));
                Some(Flaw { text, events: vec![id] })
            }
            (None, _) => find_flaw(history, &channels, parts),
        };
        tally.examined += 1;
        in_flight += parts.iter().map(|part| part.in_flight().len()).sum::<usize>();
        let miscount = if missing.is_none() { miscount(application, parts) } else { None };
        if flaw.is_some() || miscount.is_some() {
            let flaw = flaw.unwrap_or(Flaw { text: "its total is off".into(), events: Vec::new() });
            let text = format!("Snapshot {name} is wrong: {}.{}", flaw.text, miscount.unwrap_or_default());
            tally.violation(|| Witness::new(text, flaw.events));
        }
    }
    tally.finish().noted(format!("messages recorded in flight: {in_flight}"))
}

impl Snapshot<'_> {
    fn new(nodes: usize) -> Self {
        Self { parts: vec![SnapshotPart::default(); nodes], decided: None }
    }
}

impl SnapshotPart<'_> {
    fn in_flight(&self) -> &[InFlight] {
        self.channels.map_or(&[], |record| record.messages)
    }

    /// Counts the bank's tokens that this part has, at the node and on their way to it.
    fn tokens(&self) -> u128 {
        let recorded = self.state.as_ref().map(|state| state.recorded);
        let held = if let Some(LocalState::Balance(held)) = recorded { *held } else { 0 };
        let moving: u128 = self.in_flight().iter().map(|message| u128::from(message.amount)).sum();
        u128::from(held) + moving
    }
}

/// Collects what the nodes did for each snapshot. A step that is taken twice is a violation.
fn gather_snapshots<'a>(
    history: &'a History,
    application: Application,
    tally: &mut Tally,
) -> BTreeMap<OperationId, Snapshot<'a>> {
    let mut global = GlobalState::new(history, application);
    let mut snapshots = BTreeMap::new();
    let new_snapshot = || Snapshot::new(history.logs().len());
    for (id, event) in history.events() {
        global.advance(id, event);
        let (name, is_repeat) = match &event.kind {
            Kind::RecordState { snapshot, state } => {
                let part =
                    &mut snapshots.entry(*snapshot).or_insert_with(new_snapshot).parts[id.node.index()];
                let record = StateRecord { event: id, recorded: state, real: global.local(id.node) };
                (snapshot, part.state.replace(record).is_some())
            }
            Kind::RecordChannels { snapshot, messages } => {
                let part =
                    &mut snapshots.entry(*snapshot).or_insert_with(new_snapshot).parts[id.node.index()];
                (snapshot, part.channels.replace(ChannelsRecord { event: id, messages }).is_some())
            }
            Kind::Decide { snapshot, .. } => {
                let decided = &mut snapshots.entry(*snapshot).or_insert_with(new_snapshot).decided;
                (snapshot, decided.replace(id).is_some())
            }
            Kind::Send { .. }
            | Kind::Recv { .. }
            | Kind::Request { .. }
            | Kind::Grant { .. }
            | Kind::Release { .. }
            | Kind::Invoke { .. }
            | Kind::Complete { .. }
            | Kind::Submit { .. }
            | Kind::Apply { .. }
            | Kind::Ask { .. }
            | Kind::Answer { .. }
            | Kind::Exit { .. } => continue,
        };
        if is_repeat {
            let text = format!("{} took a step of snapshot {name} twice ({}).", id.node, history.cite(id));
            tally.violation(|| Witness::new(text, [id]));
        }
    }
    snapshots
}

/// Finds the first flaw in a snapshot of which every part is complete.
fn find_flaw(
    history: &History,
    channels: &FxHashMap<(NodeId, NodeId), Channel>,
    parts: &[SnapshotPart],
) -> Option<Flaw> {
    let cut: Vec<EventId> = parts.iter().flat_map(|part| &part.state).map(|state| state.event).collect();
    for part in parts {
        let state = part.state.as_ref()?;
        if state.real.as_ref() != Some(state.recorded) {
            return Some(wrong_state(history, state));
        }
        let receiver = state.event;
        let mut crossing = Vec::new();
        for &sender in &cut {
            let Some(channel) = channels.get(&(sender.node, receiver.node)) else { continue };
            if let Some(orphan) = channel.orphan(sender.seq, receiver.seq) {
                return Some(inconsistent_cut(history, sender, receiver, orphan));
            }
            for message in channel.crossing(sender.seq, receiver.seq) {
                crossing.push(InFlight { from: sender.node, sent: message.sent, amount: message.amount });
            }
        }
        if let Some(flaw) = compare_channels(history, part.channels?, crossing) {
            return Some(flaw);
        }
    }
    None
}

fn wrong_state(history: &History, state: &StateRecord) -> Flaw {
    let StateRecord { event, recorded, real } = state;
    let real = real.as_ref().map_or("a negative one".into(), |real| format!("{real:?}"));
    let text = format!(
        "{} recorded the state {recorded:?} ({}), but its events give {real}",
        event.node,
        history.cite(*event)
    );
    Flaw { text, events: vec![*event] }
}

/// `sender` and `receiver` are the events at which the two ends of the orphan's channel recorded their states.
fn inconsistent_cut(history: &History, sender: EventId, receiver: EventId, orphan: &ChannelMessage) -> Flaw {
    let send = EventId { node: sender.node, seq: orphan.sent };
    let recv = EventId { node: receiver.node, seq: orphan.received };
    let text = format!(
        "{} received message {send} before recording its state ({}), but {} sent it after recording its own ({})",
        receiver.node,
        history.cite(receiver),
        sender.node,
        history.cite(sender)
    );
    Flaw { text, events: vec![sender, send, recv, receiver] }
}

/// Finds the first difference between what a node recorded of its channels and what really crossed the cut.
fn compare_channels(history: &History, record: ChannelsRecord, mut crossing: Vec<InFlight>) -> Option<Flaw> {
    let mut recorded = record.messages.to_vec();
    recorded.sort_unstable();
    crossing.sort_unstable();
    let same = recorded.iter().zip(&crossing).take_while(|(recorded, crossing)| recorded == crossing).count();
    let (message, is_missing) = match (recorded.get(same), crossing.get(same)) {
        (None, None) => return None,
        (Some(extra), None) => (extra, false),
        (Some(extra), Some(missing)) if extra < missing => (extra, false),
        (_, Some(missing)) => (missing, true),
    };
    let send = EventId { node: message.from, seq: message.sent };
    let problem = if is_missing {
        format!("lacks message {send}, which crossed the cut")
    } else {
        format!("holds message {send}, which did not cross the cut")
    };
    let text =
        format!("{}'s record of its channels ({}) {problem}", record.event.node, history.cite(record.event));
    // A node may record a message that nobody sent.
    let events = if history.get(send).is_some() { vec![send, record.event] } else { vec![record.event] };
    Some(Flaw { text, events })
}

/// Returns a sentence that says so if a snapshot of the bank has the wrong number of tokens.
fn miscount(application: Application, parts: &[SnapshotPart]) -> Option<String> {
    let balance = match application {
        Application::Bank { balance } => balance,
        Application::Termination | Application::Deadlock => return None,
    };
    let counted: u128 = parts.iter().map(SnapshotPart::tokens).sum();
    let total = u128::from(balance) * parts.len() as u128;
    if counted == total { None } else { Some(format!(" It counts {counted} tokens, and there are {total}.")) }
}
