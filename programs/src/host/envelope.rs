//! Reading a line that a program printed, far enough to tell where the message goes.

use std::collections::BTreeMap;

use serde_json::Value;
use serde_json::value::RawValue;
use tickline_history::NodeId;

use crate::error::Error;

/// An error quotes at most this much of a line.
const MAX_QUOTED_BYTES: usize = 200;

/// The fields of a JSON object, with their values left as text.
pub(super) type RawFields<'a> = BTreeMap<String, &'a RawValue>;

/// A message that a program printed. The values in its body are not parsed, so they may be any JSON at all, such as a
/// number that fits no float.
pub(super) struct Envelope<'a> {
    pub(super) dest: String,
    body: RawFields<'a>,
}

impl<'a> Envelope<'a> {
    /// Parses a line. An error says what is wrong with the line.
    pub(super) fn parse(line: &'a [u8]) -> Result<Self, &'static str> {
        const NOT_JSON: &str = "that is not JSON; write each message on one line, and log to standard error";
        const NOT_A_MESSAGE: &str = "a message needs `dest` and `body`";
        let Ok(fields) = serde_json::from_slice::<RawFields>(line) else {
            let is_json = serde_json::from_slice::<&RawValue>(line).is_ok();
            return Err(if is_json { NOT_A_MESSAGE } else { NOT_JSON });
        };
        let dest = fields.get("dest").ok_or(NOT_A_MESSAGE)?;
        let body = fields.get("body").ok_or(NOT_A_MESSAGE)?;
        Ok(Self {
            dest: serde_json::from_str(dest.get()).map_err(|_| NOT_A_MESSAGE)?,
            body: serde_json::from_str(body.get()).map_err(|_| NOT_A_MESSAGE)?,
        })
    }

    /// Parses one field of the body. Returns `None` if the field is absent, or is more than a `Value` can hold.
    pub(super) fn body_field(&self, name: &str) -> Option<Value> {
        serde_json::from_str(self.body.get(name)?.get()).ok()
    }
}

/// Parses the whole of a line that is addressed to a client.
pub(super) fn parse_reply(line: &[u8]) -> Result<Value, Error> {
    serde_json::from_slice(line)
        .map_err(|error| invalid_line(line, &format!("a client cannot read it: {error}")))
}

/// Makes the error for a line that the program must not print. It quotes the start of the line.
pub(super) fn invalid_line(line: &[u8], why: &str) -> Error {
    let start = String::from_utf8_lossy(&line[..line.len().min(MAX_QUOTED_BYTES)]);
    Error::Program(format!("the program printed {start:?}: {why}"))
}

/// Whether the program's output ended in the middle of a message.
pub(super) fn is_cut_short(line: &[u8]) -> bool {
    !line.ends_with(b"\n") && serde_json::from_slice::<&RawValue>(line).is_err_and(|error| error.is_eof())
}

/// What the `dest` of a message names.
pub(super) enum Destination {
    /// The message is for a client of the given node.
    Client(NodeId),
    /// The message is for the program of the given node.
    Node(NodeId),
    /// The cluster has no client or node of that name.
    Unknown,
}

impl Destination {
    /// Parses a name such as `c7` or `n1`. In a cluster of N nodes, client K belongs to node K mod N.
    pub(super) fn parse(dest: &str, nodes: u16) -> Self {
        let nodes = u64::from(nodes);
        if let Some(client) = number_after('c', dest) {
            Self::Client(NodeId((client % nodes) as u16))
        } else if let Some(node) = number_after('n', dest)
            && node < nodes
        {
            Self::Node(NodeId(node as u16))
        } else {
            Self::Unknown
        }
    }
}

fn number_after(prefix: char, name: &str) -> Option<u64> {
    name.strip_prefix(prefix)?.parse().ok()
}
