//! Condition II: of two requests for a resource, one that happened before the other is granted first.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::{Check, CheckName, Tally, Witness};
use crate::causality::{VectorClocks, knows};
use crate::{Cause, EventId, History, Kind, NodeId};

pub fn request_order(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::RequestOrder);
    let mut clocks = VectorClocks::new(history);
    let mut requests = FxHashMap::default();
    let mut waiting: BTreeSet<(u32, EventId)> = BTreeSet::new();
    for (id, event) in history.events() {
        let vector = clocks.advance(id, event);
        match event.kind {
            Kind::Request { number, resource, cause } => {
                requests.insert((id.node, number, resource), (id, cause, Box::<[u32]>::from(vector)));
                waiting.insert((resource, id));
            }
            Kind::Grant { number, resource } => {
                let Some((request, cause, vector)) = requests.remove(&(id.node, number, resource)) else {
                    continue;
                };
                waiting.remove(&(resource, request));
                tally.examined += u64::from(cause != Cause::Initial);
                // If any waiting request of a node happened before this one, its oldest did.
                let oldest = |node: NodeId| {
                    let range =
                        (resource, EventId { node, seq: 0 })..=(resource, EventId { node, seq: u32::MAX });
                    waiting.range(range).next().map(|(_, request)| *request)
                };
                if let Some(passed) = history.nodes().filter_map(oldest).find(|other| knows(&vector, *other))
                {
                    tally.violation(|| overtaken(history, resource, passed, request, id));
                }
            }
            _ => {}
        }
    }
    tally.finish()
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
