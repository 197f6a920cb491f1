//! A snapshot is a consistent cut, with the states that the nodes had there and the messages that cross it.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::local_state::GlobalState;
use super::{Application, Check, CheckName, Tally, Witness};
use crate::{EventId, History, InFlight, Kind, LocalState, NodeId, OperationId};

const NEVER: u32 = u32::MAX;

/// What one node recorded for one snapshot.
#[derive(Clone, Default)]
struct Share<'a> {
    /// Its place in the cut, the state that it recorded, and the state that it was really in.
    state: Option<(EventId, &'a LocalState, Option<LocalState>)>,
    channels: Option<(EventId, &'a [InFlight])>,
}

struct Message {
    sent: u32,
    received: u32,
    amount: u32,
    /// The latest receipt of this message or an earlier one, and the earliest of this or a later one.
    /// They let a cut be checked without reading the whole channel.
    latest_receipt: u32,
    earliest_receipt: u32,
}

/// The application's messages on each directed link, in the order sent.
type Channels = FxHashMap<(NodeId, NodeId), Vec<Message>>;

/// Examines every snapshot that all nodes finished, or that was used for a decision.
pub fn snapshot_consistency(history: &History, application: Application) -> Check {
    let mut tally = Tally::new(CheckName::SnapshotConsistency);
    let nodes = history.logs().len();
    let mut global = GlobalState::new(history, application);
    let mut snapshots: BTreeMap<OperationId, Vec<Share>> = BTreeMap::new();
    let mut decided = FxHashMap::default();
    for (id, event) in history.events() {
        global.advance(id, event);
        let (Kind::RecordState { snapshot, .. }
        | Kind::RecordChannels { snapshot, .. }
        | Kind::Decide { snapshot, .. }) = event.kind
        else {
            continue;
        };
        let share =
            &mut snapshots.entry(snapshot).or_insert_with(|| vec![Share::default(); nodes])[id.node.index()];
        let repeated = match &event.kind {
            Kind::RecordState { state, .. } => share.state.replace((id, state, global.local(id))).is_some(),
            Kind::RecordChannels { messages, .. } => share.channels.replace((id, messages)).is_some(),
            _ => decided.insert(snapshot, id).is_some(),
        };
        if repeated {
            let text =
                format!("{} took a step of snapshot {snapshot} twice ({}).", id.node, history.cite(id));
            tally.violation(|| Witness::new(text, [id]));
        }
    }
    let channels = channels(history);
    let mut in_flight = 0;
    for (snapshot, shares) in &snapshots {
        let missing = shares.iter().position(|share| share.state.is_none() || share.channels.is_none());
        let fault = match (missing, decided.get(snapshot)) {
            (Some(_), None) => continue,
            (Some(node), Some(&id)) => {
                Some((format!("it was decided ({}) without n{node}'s part", history.cite(id)), vec![id]))
            }
            (None, _) => find_fault(history, &channels, shares),
        };
        tally.examined += 1;
        in_flight +=
            shares.iter().filter_map(|share| share.channels).map(|(_, found)| found.len()).sum::<usize>();
        let miscount = miscount(application, shares).filter(|_| missing.is_none());
        if fault.is_some() || miscount.is_some() {
            let (fault, events) = fault.unwrap_or(("its total is off".into(), Vec::new()));
            let text = format!("Snapshot {snapshot} is wrong: {fault}.{}", miscount.unwrap_or_default());
            tally.violation(|| Witness::new(text, events));
        }
    }
    tally.finish().noted(format!("messages recorded in flight: {in_flight}"))
}

fn channels(history: &History) -> Channels {
    let mut channels = Channels::default();
    for (id, event) in history.events_by_node() {
        let Kind::Send { to, label } = event.kind else { continue };
        for to in history.recipients(id.node, to).filter(|_| label.is_application()) {
            let (sent, amount) = (id.seq, label.amount());
            let message = Message { sent, received: NEVER, amount, latest_receipt: 0, earliest_receipt: 0 };
            channels.entry((id.node, to)).or_default().push(message);
        }
    }
    for delivery in history.deliveries() {
        if let Some(channel) = channels.get_mut(&(delivery.send.node, delivery.recv.node))
            && let Ok(position) = channel.binary_search_by_key(&delivery.send.seq, |message| message.sent)
        {
            channel[position].received = delivery.recv.seq;
        }
    }
    for channel in channels.values_mut() {
        let (mut latest, mut earliest) = (0, NEVER);
        for message in channel.iter_mut() {
            latest = latest.max(message.received);
            message.latest_receipt = latest;
        }
        for message in channel.iter_mut().rev() {
            earliest = earliest.min(message.received);
            message.earliest_receipt = earliest;
        }
    }
    channels
}

fn find_fault(history: &History, channels: &Channels, shares: &[Share]) -> Option<(String, Vec<EventId>)> {
    let cut: Vec<EventId> = shares.iter().filter_map(|share| Some(share.state.as_ref()?.0)).collect();
    for share in shares {
        let (at, recorded, real) = share.state.as_ref()?;
        if real.as_ref() != Some(recorded) {
            let real = real.as_ref().map_or("a negative one".into(), |real| format!("{real:?}"));
            let text = format!(
                "{} recorded the state {recorded:?} ({}), but its events give {real}",
                at.node,
                history.cite(*at)
            );
            return Some((text, vec![*at]));
        }
        let mut expected = Vec::new();
        for from in &cut {
            let channel = channels.get(&(from.node, at.node)).map_or(&[][..], Vec::as_slice);
            let (inside, outside) =
                channel.split_at(channel.partition_point(|message| message.sent < from.seq));
            let mut early = outside.iter().take_while(|message| message.earliest_receipt < at.seq);
            if let Some(orphan) = early.find(|message| message.received < at.seq) {
                let send = EventId { seq: orphan.sent, ..*from };
                let recv = EventId { seq: orphan.received, ..*at };
                let text = format!(
                    "{} received message {send} before recording its state ({}), but {} sent it after recording its own ({})",
                    at.node,
                    history.cite(*at),
                    from.node,
                    history.cite(*from)
                );
                return Some((text, vec![*from, send, recv, *at]));
            }
            let recent = inside.iter().rev().take_while(|message| message.latest_receipt > at.seq);
            let crossing = recent.filter(|message| message.received > at.seq);
            expected.extend(crossing.map(|message| InFlight {
                from: from.node,
                sent: message.sent,
                amount: message.amount,
            }));
        }
        if let Some(fault) = compare_channels(history, share.channels?, expected) {
            return Some(fault);
        }
    }
    None
}

fn compare_channels(
    history: &History,
    (at, recorded): (EventId, &[InFlight]),
    mut expected: Vec<InFlight>,
) -> Option<(String, Vec<EventId>)> {
    let mut recorded = recorded.to_vec();
    recorded.sort_unstable();
    expected.sort_unstable();
    let same = recorded.iter().zip(&expected).take_while(|(recorded, expected)| recorded == expected).count();
    let (message, fault) = match (recorded.get(same), expected.get(same)) {
        (None, None) => return None,
        (Some(extra), None) => (extra, "holds"),
        (Some(extra), Some(missing)) if extra < missing => (extra, "holds"),
        (_, Some(missing)) => (missing, "lacks"),
    };
    let send = EventId { node: message.from, seq: message.sent };
    let crossed = if fault == "lacks" { "crossed" } else { "did not cross" };
    let text = format!(
        "{}'s record of its channels ({}) {fault} message {send}, which {crossed} the cut",
        at.node,
        history.cite(at)
    );
    Some((text, history.get(send).map(|_| send).into_iter().chain([at]).collect()))
}

fn miscount(application: Application, shares: &[Share]) -> Option<String> {
    let Application::Bank { balance } = application else { return None };
    let tokens = |share: &Share| {
        let held = if let Some((_, LocalState::Balance(held), _)) = share.state { *held } else { 0 };
        let moving = share.channels.into_iter().flat_map(|(_, messages)| messages);
        u128::from(held) + moving.map(|message| u128::from(message.amount)).sum::<u128>()
    };
    let counted = shares.iter().map(tokens).sum::<u128>();
    let total = u128::from(balance) * shares.len() as u128;
    (counted != total).then(|| format!(" It counts {counted} tokens, and there are {total}."))
}
