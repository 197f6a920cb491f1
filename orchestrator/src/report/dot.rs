//! Describes one event for the script `diagram.js`, which draws it as a dot.

use serde::{Serialize, Serializer};
use tickline_history::{Event, EventId, History, Kind, Label};

/// One event of a diagram.
pub(super) struct Dot {
    id: EventId,
    at_ns: u64,
    /// The timestamp that the node's clock gave to the event.
    clock: u64,
    /// The CSS classes that say what kind of event this is.
    pub(super) role: &'static str,
    description: String,
    /// The name that connects the event with others. For a receipt it is the name of the send event. Otherwise it
    /// is the name of the event's request, operation or snapshot.
    reference: Option<String>,
    /// For a receipt, the true time at which the message was sent.
    sent_ns: Option<u64>,
}

impl Dot {
    pub(super) fn new(history: &History, id: EventId, event: &Event) -> Self {
        let operation = |number: u32| Some(format!("{}#{number}", id.node));
        let mut sent_ns = None;
        let (role, reference) = match event.kind {
            Kind::Send { .. } => (if is_sync_send(event) { "send sync" } else { "send" }, None),
            Kind::Recv { from, sent } => {
                let send_id = EventId { node: from, seq: sent };
                let send = history.get(send_id);
                sent_ns = send.map(|send| send.at.0);
                let role = if send.is_some_and(is_sync_send) { "recv sync" } else { "recv" };
                (role, Some(send_id.to_string()))
            }
            Kind::Grant { number, .. } => ("grant", operation(number)),
            Kind::Release { number, .. } => ("release", operation(number)),
            Kind::Invoke { number, .. } | Kind::Ask { number, .. } => ("invoke", operation(number)),
            Kind::Complete { number, .. } | Kind::Answer { number, .. } => ("complete", operation(number)),
            Kind::RecordState { snapshot, .. } => ("cut", Some(snapshot.to_string())),
            Kind::Request { .. }
            | Kind::Submit { .. }
            | Kind::Apply { .. }
            | Kind::RecordChannels { .. }
            | Kind::Decide { .. }
            | Kind::Exit { .. }
            | _ => ("local", None),
        };
        let description = history.describe(id);
        Self { id, at_ns: event.at.0, clock: event.clock, role, description, reference, sent_ns }
    }
}

fn is_sync_send(event: &Event) -> bool {
    matches!(event.kind, Kind::Send { label: Label::Sync, .. })
}

/// A page has thousands of dots, so each is a JSON array with no field names. `parseEvents` in `diagram.js` reads
/// them in this order.
impl Serialize for Dot {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { id, at_ns, clock, role, description, reference, sent_ns } = self;
        (id.node.0, id.seq, at_ns, clock, role, description, reference, sent_ns).serialize(serializer)
    }
}
