//! The outside of a Maelstrom message: where it goes, and the `id` that the network gives it.

use std::collections::BTreeMap;

use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};
use tickline_history::NodeId;

type RawFields<'a> = BTreeMap<String, &'a RawValue>;

/// A line that a program printed. Only the outside is parsed, so a body may hold any JSON at all, such as a number
/// that fits no float.
pub(super) struct Envelope<'a> {
    pub(super) dest: String,
    body: RawFields<'a>,
}

impl<'a> Envelope<'a> {
    /// An error says what is wrong with the line.
    pub(super) fn parse(line: &'a [u8]) -> Result<Self, &'static str> {
        const NOT_JSON: &str = "that is not JSON; write each message on one line, and log to standard error";
        const NOT_A_MESSAGE: &str = "a message needs `dest` and `body`";
        let fields: RawFields = serde_json::from_slice(line).map_err(|_| {
            if serde_json::from_slice::<&RawValue>(line).is_ok() { NOT_A_MESSAGE } else { NOT_JSON }
        })?;
        let dest = fields.get("dest").and_then(|dest| serde_json::from_str(dest.get()).ok());
        let body = fields.get("body").and_then(|body| serde_json::from_str(body.get()).ok());
        dest.zip(body).map(|(dest, body)| Self { dest, body }).ok_or(NOT_A_MESSAGE)
    }

    pub(super) fn body_field(&self, name: &str) -> Option<Value> {
        serde_json::from_str(self.body.get(name)?.get()).ok()
    }
}

/// Whether the output ended in the middle of a message.
pub(super) fn is_cut_short(line: &[u8]) -> bool {
    !line.ends_with(b"\n") && serde_json::from_slice::<&RawValue>(line).is_err_and(|error| error.is_eof())
}

pub(super) enum Destination {
    /// A client, and the node that it lives at.
    Client(NodeId),
    Node(NodeId),
    Unknown,
}

impl Destination {
    /// Client K is at node K mod N.
    pub(super) fn parse(dest: &str, nodes: u16) -> Self {
        let number = |prefix| dest.strip_prefix(prefix).and_then(|digits: &str| digits.parse::<u64>().ok());
        match (number('c'), number('n')) {
            (Some(client), _) => Self::Client(NodeId((client % u64::from(nodes)) as u16)),
            (_, Some(node)) if node < u64::from(nodes) => Self::Node(NodeId(node as u16)),
            _ => Self::Unknown,
        }
    }
}

/// Gives out ids that no other node, and no other life of this node, uses.
pub(super) struct MessageIds {
    next: u64,
    step: u64,
}

impl MessageIds {
    pub(super) fn new(me: NodeId, nodes: u16, restarts: u32) -> Self {
        let step = u64::from(nodes);
        Self { next: (u64::from(restarts) << 32) * step + u64::from(me.0), step }
    }

    /// Sets the message's `id`, and leaves the text of every other value as it is.
    pub(super) fn stamp(&mut self, line: &[u8]) -> serde_json::Result<Box<RawValue>> {
        let id = to_raw_value(&self.next)?;
        self.next += self.step;
        let mut fields: RawFields = serde_json::from_slice(line)?;
        fields.insert("id".into(), &id);
        to_raw_value(&fields)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forwarded_message_gets_a_new_id_and_keeps_its_body_to_the_letter() {
        let mut ids = MessageIds::new(NodeId(1), 3, 0);
        let line = br#"{"id": 9, "body": {"z": 123456789012345678901234567890, "a": 1.10}}"#;
        let stamped = [(); 2].map(|()| ids.stamp(line).unwrap().get().to_owned());
        let expected =
            |id| format!(r#"{{"body":{{"z": 123456789012345678901234567890, "a": 1.10}},"id":{id}}}"#);
        assert_eq!(stamped, [expected(1), expected(4)]);
    }
}
