//! The vocabulary of a history.
//!
//! These types are the stored format. New variants go last, and the fields of an old one never change.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub u16);

impl NodeId {
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "n{}", self.0)
    }
}

/// Nanoseconds since the run began, on the host's monotonic clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TrueTime(pub u64);

impl TrueTime {
    pub(crate) fn since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }

    pub(crate) fn plus(self, ns: u64) -> Self {
        Self(self.0.saturating_add(ns))
    }
}

impl fmt::Display for TrueTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:06} s", self.0 / 1_000_000_000, self.0 % 1_000_000_000 / 1_000)
    }
}

/// The `seq`-th event of a node, counted from 1 and written `n0:17`. A message goes by the id of its send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EventId {
    pub node: NodeId,
    pub seq: u32,
}

impl fmt::Display for EventId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.node, self.seq)
    }
}

impl FromStr for EventId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let (node, seq) = text.trim().strip_prefix(['n', 'N'])?.split_once(':')?;
            Some(Self { node: NodeId(node.parse().ok()?), seq: seq.parse().ok()? })
        };
        parse().ok_or_else(|| "an event is written NODE:SEQ, as in n0:17".to_owned())
    }
}

impl Serialize for EventId {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A request, a command or a snapshot, written `n0#3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct OperationId {
    pub node: NodeId,
    pub number: u32,
}

impl fmt::Display for OperationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}#{}", self.node, self.number)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    pub at: TrueTime,
    /// The timestamp that the node's clock gave it.
    pub clock: u64,
    pub kind: Kind,
}

impl Event {
    pub fn new(at: TrueTime, clock: u64, kind: Kind) -> Self {
        Self { at, clock, kind }
    }
}

/// A `number` names an operation of the node that has the event.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// With no `to`, the message goes to every other node.
    Send {
        to: Option<NodeId>,
        label: Label,
    },
    Recv {
        from: NodeId,
        sent: u32,
    },
    Request {
        number: u32,
        resource: u32,
        cause: Cause,
    },
    Grant {
        number: u32,
        resource: u32,
    },
    Release {
        number: u32,
        resource: u32,
    },
    Invoke {
        number: u32,
        call: Call,
        cause: Cause,
    },
    Complete {
        number: u32,
        reply: Reply,
    },
    Submit {
        number: u32,
    },
    /// `state` is a hash of the replica's state after the command.
    Apply {
        command: OperationId,
        state: u64,
    },
    RecordState {
        snapshot: OperationId,
        state: Box<LocalState>,
    },
    RecordChannels {
        snapshot: OperationId,
        messages: Box<[InFlight]>,
    },
    Decide {
        snapshot: OperationId,
        holds: bool,
    },
    /// A client's request to a user's program, as JSON. One that is made after the load has the cause `Peer`.
    Ask {
        number: u32,
        cause: Cause,
        body: Box<str>,
    },
    /// The body is empty if none came in time. One that comes later is a second answer.
    Answer {
        number: u32,
        status: Status,
        body: Box<str>,
    },
    /// The end of a user's program. After its first line, `how` has the last lines of the log of one that failed.
    Exit {
        fate: Fate,
        how: Box<str>,
    },
}

/// Whether a request took effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Ok,
    Failed,
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Fate {
    Succeeded,
    Failed,
    /// It was stopped at the end of the run.
    Running,
    /// Likewise, and it should have exited or become ready before.
    Overdue,
}

/// The start of a name, short enough to keep in every event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ShortName([u8; 22]);

impl From<&str> for ShortName {
    fn from(name: &str) -> Self {
        let mut bytes = [0; 22];
        let start = &name[..name.floor_char_boundary(22)];
        bytes[..start.len()].copy_from_slice(start.as_bytes());
        Self(bytes)
    }
}

impl ShortName {
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0')
    }
}

/// What a message is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Label {
    Sync,
    Resync {
        round: u16,
        origin: NodeId,
    },
    Request,
    Ack,
    Release,
    Grant,
    Friend,
    Commands,
    Answer,
    Transfer(u32),
    Receipt,
    Work,
    Marker,
    Report,
    /// A message of a user's program, with its type.
    Program(ShortName),
}

impl Label {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Sync => "sync",
            Self::Resync { .. } => "resync",
            Self::Request => "request",
            Self::Ack => "ack",
            Self::Release => "release",
            Self::Grant => "grant",
            Self::Friend => "friend",
            Self::Commands => "commands",
            Self::Answer => "answer",
            Self::Transfer(_) => "transfer",
            Self::Receipt => "receipt",
            Self::Work => "work",
            Self::Marker => "marker",
            Self::Report => "report",
            Self::Program(_) => "program",
        }
    }

    pub(crate) fn sets_clocks(self) -> bool {
        matches!(self, Self::Sync | Self::Resync { .. })
    }

    /// Whether the message is the workload's own, and so part of the state that a snapshot records.
    pub(crate) fn is_application(self) -> bool {
        !self.sets_clocks() && !matches!(self, Self::Marker | Self::Report)
    }

    pub(crate) fn amount(self) -> u32 {
        if let Self::Transfer(amount) = self { amount } else { 0 }
    }
}

/// Why an operation began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Cause {
    /// A client began it, this long after it was due.
    Client {
        late_ns: u64,
    },
    Initial,
    Peer,
    Holding(u32),
    Phone(OperationId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Call {
    Read {
        key: u32,
    },
    Write {
        key: u32,
        value: u32,
    },
    CompareAndSet {
        key: u32,
        from: u32,
        to: u32,
    },
    Transfer {
        amount: u32,
    },
    Job,
    /// A read of one replica, which takes no place in the order.
    LocalRead {
        key: u32,
    },
    /// Of a user's own state machine.
    Command,
}

impl Call {
    /// Whether every replica is to apply it.
    pub(crate) fn is_command(self) -> bool {
        matches!(self, Self::Read { .. } | Self::Write { .. } | Self::CompareAndSet { .. } | Self::Command)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Reply {
    Done,
    Value(u32),
    Refused,
}

/// What a node recorded of itself in a snapshot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LocalState {
    Balance(u64),
    Jobs(u64),
    /// For each client that holds one resource and waits for another, the two.
    Waits(Vec<(u32, u32)>),
}

/// A message that a snapshot found in a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct InFlight {
    pub from: NodeId,
    pub sent: u32,
    pub amount: u32,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_event_is_small_enough_to_keep_ten_million() {
        assert!(size_of::<Event>() <= 56);
    }

    #[test]
    fn event_ids_are_read_as_they_are_written() {
        assert_eq!("n12:7".parse(), Ok(EventId { node: NodeId(12), seq: 7 }));
        for bad in ["", "n1", "1:2", "n1:-2", "n70000:1", "n1:2:3"] {
            assert!(bad.parse::<EventId>().is_err(), "{bad}");
        }
    }
}
