//! The `id` that Maelstrom's network gives to each message.

use serde_json::value::{RawValue, to_raw_value};
use tickline_history::NodeId;

use super::envelope::RawFields;

/// Gives out ids that no other node uses, and that this node did not use before a restart.
pub(super) struct MessageIds {
    next: u64,
    /// The nodes' ids interleave, so this is the number of nodes.
    step: u64,
}

impl MessageIds {
    pub(super) fn new(me: NodeId, nodes: u16, restarts: u32) -> Self {
        let step = u64::from(nodes);
        let skipped_ids = u64::from(restarts) << 32;
        Self { next: skipped_ids * step + u64::from(me.0), step }
    }

    /// Sets the message's `id`, and leaves the text of every other value as it is.
    pub(super) fn assign(&mut self, line: &[u8]) -> serde_json::Result<Box<RawValue>> {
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
    fn a_forwarded_message_gets_a_new_id_and_keeps_the_exact_text_of_its_body() {
        let mut ids = MessageIds::new(NodeId(1), 3, 0);
        let line = br#"{"id": 9, "body": {"z": 123456789012345678901234567890, "a": 1.10}}"#;
        for id in [1, 4] {
            let expected =
                format!(r#"{{"body":{{"z": 123456789012345678901234567890, "a": 1.10}},"id":{id}}}"#);
            assert_eq!(ids.assign(line).unwrap().get(), expected);
        }
    }
}
