//! Puts a violation of linearizability into words.

use serde_json::Value;

use super::{Action, Operation};
use crate::shorten::shortened;
use crate::{EventId, Witness};

/// A witness describes at most this many operations, and only counts the earlier ones.
const MAX_SHOWN: usize = 12;

/// `culprits` are the indices of the operations that have no order, and `place` names their key.
pub(super) fn witness(
    operations: &[Operation],
    mut culprits: Vec<usize>,
    place: &str,
    cite: &dyn Fn(usize) -> (String, Vec<EventId>),
) -> Witness {
    culprits.sort_by_key(|index| operations[*index].called);
    let hidden = culprits.len().saturating_sub(MAX_SHOWN);
    let mut parts = Vec::new();
    let mut events = Vec::new();
    for &index in &culprits[hidden..] {
        let operation = &operations[index];
        let (location, cited_events) = cite(index);
        let outcome = if operation.returned.is_none() { ", outcome unknown" } else { "" };
        parts.push(format!("{} ({location}{outcome})", describe(&operation.action)));
        events.extend(cited_events);
    }
    let earlier = if hidden > 0 { format!("{hidden} earlier ones; ") } else { String::new() };
    let text = match &parts[..] {
        [only] => format!("No order of the operations on {place} explains {only}."),
        _ => format!(
            "No order of the operations on {place} explains these together: {earlier}{}.",
            parts.join("; ")
        ),
    };
    Witness::new(text, events)
}

fn describe(action: &Action) -> String {
    let show = |value: &Value| shortened(&value.to_string());
    match action {
        Action::Read(value) => format!("a read of {}", show(value)),
        Action::Write(value) => format!("a write of {}", show(value)),
        Action::CompareAndSet(from, to) => format!("a compare-and-set from {} to {}", show(from), show(to)),
        Action::Differs(value) => format!("a refused compare-and-set from {}", show(value)),
        Action::Append(text) => format!("an append of {}", show(&text.as_str().into())),
    }
}
