//! The outside of a Maelstrom message: where it goes, and the `id` that the network gives it.

use std::collections::BTreeMap;

use serde_json::value::{RawValue, to_raw_value};
use tickline_proto::NodeId;

pub(super) enum Destination {
    /// A client at this node.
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
        let mut fields: BTreeMap<String, &RawValue> = serde_json::from_slice(line)?;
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
