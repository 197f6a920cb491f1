//! Requests for a resource are granted in the order that they were made. This is condition II of Lamport's paper.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{Check, CheckName, Tally, Witness};
use crate::causality::{VectorClocks, knows};
use crate::{Cause, EventId, History, Kind, NodeId, OperationId};

/// A request that has not been granted yet.
struct WaitingRequest {
    event: EventId,
    cause: Cause,
    vector: Box<[u32]>,
}

/// Checks that of two requests for a resource, one that happened before the other is granted first.
pub fn request_order(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::RequestOrder);
    let mut clocks = VectorClocks::new(history);
    let mut requests = FxHashMap::default();
    // These are the same requests, sorted by resource, then by node, and then by age.
    let mut waiting: BTreeSet<(u32, EventId)> = BTreeSet::new();
    for (id, event) in history.events() {
        let vector = clocks.advance(id, event);
        let own = |number| OperationId { node: id.node, number };
        match event.kind {
            Kind::Request { number, resource, cause } => {
                requests.insert(
                    (own(number), resource),
                    WaitingRequest { event: id, cause, vector: vector.into() },
                );
                waiting.insert((resource, id));
            }
            Kind::Grant { number, resource } => {
                let Some(request) = requests.remove(&(own(number), resource)) else { continue };
                waiting.remove(&(resource, request.event));
                tally.examined += u64::from(request.cause != Cause::Initial);
                // If any waiting request of a node happened before this one, its oldest did.
                let mut oldest = history.nodes().filter_map(|node| oldest_request(&waiting, resource, node));
                if let Some(earlier) = oldest.find(|other| knows(&request.vector, *other)) {
                    tally.violation(|| overtaken(history, resource, earlier, request.event, id));
                }
            }
            Kind::Send { .. }
            | Kind::Recv { .. }
            | Kind::Release { .. }
            | Kind::Invoke { .. }
            | Kind::Complete { .. }
            | Kind::Submit { .. }
            | Kind::Apply { .. }
            | Kind::RecordState { .. }
            | Kind::RecordChannels { .. }
            | Kind::Decide { .. }
            | Kind::Ask { .. }
            | Kind::Answer { .. }
            | Kind::Exit { .. } => {}
        }
    }
    tally.finish()
}

fn oldest_request(waiting: &BTreeSet<(u32, EventId)>, resource: u32, node: NodeId) -> Option<EventId> {
    let first = (resource, EventId { node, seq: 0 });
    let last = (resource, EventId { node, seq: u32::MAX });
    waiting.range(first..=last).next().map(|(_, request)| *request)
}

fn overtaken(history: &History, resource: u32, earlier: EventId, later: EventId, grant: EventId) -> Witness {
    let chain = history.chain(earlier, later);
    let hops: Vec<String> =
        chain.iter().map(|hop| format!("{} {} -> {}", hop.label, hop.send, hop.recv)).collect();
    let by = if hops.is_empty() { String::new() } else { format!(", by way of {}", hops.join(", ")) };
    let first_stamp = history.event(earlier).clock;
    let second_stamp = history.event(later).clock;
    let backdated = if second_stamp <= first_stamp {
        format!(
            " {} backdated its request: it is stamped {second_stamp}, and the earlier one {first_stamp}.",
            later.node
        )
    } else {
        String::new()
    };
    let text = format!(
        "{}'s request for resource {resource} ({}) happened before {}'s ({}){by}. Yet the later one was granted \
         first ({}).{backdated}",
        earlier.node,
        history.cite(earlier),
        later.node,
        history.cite(later),
        history.cite(grant),
    );
    let messages = chain.iter().flat_map(|hop| [hop.send, hop.recv]);
    Witness::new(text, [earlier].into_iter().chain(messages).chain([later, grant]))
}
