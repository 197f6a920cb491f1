//! The vocabulary of a history.
//!
//! These types are the stored format. New variants go last, and the fields of an old one never change.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A node of the cluster, counted from zero and written `n0`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub u16);

impl NodeId {
    /// Returns the node's position in a list that has an entry for each node.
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
    /// Returns the nanoseconds from `earlier` to this time, or zero if `earlier` is in fact later.
    pub(crate) fn since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }

    pub(crate) fn plus(self, ns: u64) -> Self {
        Self(self.0.saturating_add(ns))
    }

    pub(crate) fn minus(self, ns: u64) -> Self {
        Self(self.0.saturating_sub(ns))
    }
}

impl fmt::Display for TrueTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:06} s", self.0 / 1_000_000_000, self.0 % 1_000_000_000 / 1_000)
    }
}

/// Names one event of one node, and is written `n0:17`. A message goes by the id of its send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EventId {
    /// The node at which the event happened.
    pub node: NodeId,
    /// The event's position in that node's log, counted from 1.
    pub seq: u32,
}

impl EventId {
    /// Returns the event just before this one at the same node, if there is one.
    pub(crate) fn previous(self) -> Option<Self> {
        if self.seq > 1 { Some(Self { seq: self.seq - 1, ..self }) } else { None }
    }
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

/// Names a request, a command or a snapshot, and is written `n0#3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct OperationId {
    /// The node that began the operation.
    pub node: NodeId,
    /// The number that the node gave it.
    pub number: u32,
}

impl fmt::Display for OperationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}#{}", self.node, self.number)
    }
}

/// One thing that a node did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// When the event really happened.
    pub at: TrueTime,
    /// The timestamp that the node's clock gave the event.
    pub clock: u64,
    /// What the node did.
    pub kind: Kind,
}

impl Event {
    /// Makes an event from its fields.
    pub fn new(at: TrueTime, clock: u64, kind: Kind) -> Self {
        Self { at, clock, kind }
    }
}

/// What a node did in an event.
///
/// A `number` names an operation of the node that has the event. The two together make an [`OperationId`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Kind {
    /// The node sent a message.
    Send {
        /// The recipient. With `None`, the message goes to every other node.
        to: Option<NodeId>,
        /// What the message is for.
        label: Label,
    },
    /// The node received a message.
    Recv {
        /// The node that sent the message.
        from: NodeId,
        /// The `seq` of the send event in the sender's log.
        sent: u32,
    },
    /// The node asked for a resource that only one request may hold at a time.
    Request {
        /// The number of the new request.
        number: u32,
        /// The resource that is wanted.
        resource: u32,
        /// Why the node asked.
        cause: Cause,
    },
    /// A request of this node began to hold its resource.
    Grant {
        /// The number of the request.
        number: u32,
        /// The resource that it now holds.
        resource: u32,
    },
    /// A request of this node gave its resource up.
    Release {
        /// The number of the request.
        number: u32,
        /// The resource that it held.
        resource: u32,
    },
    /// The node began an operation of a built-in workload.
    Invoke {
        /// The number of the new operation.
        number: u32,
        /// What the operation asks for.
        call: Call,
        /// Why the operation began.
        cause: Cause,
    },
    /// The node finished an operation that it had invoked.
    Complete {
        /// The number of the operation.
        number: u32,
        /// The operation's result.
        reply: Reply,
    },
    /// The node issued a command to the replicas that is not itself a client's operation.
    Submit {
        /// The number of the new command.
        number: u32,
    },
    /// The node's replica applied a command.
    Apply {
        /// The command, which any node may have issued.
        command: OperationId,
        /// A hash of the replica's state after the command.
        state: u64,
    },
    /// The node recorded its own state for a snapshot.
    RecordState {
        /// The snapshot, named after the node that began it.
        snapshot: OperationId,
        /// The state that the node recorded.
        state: Box<LocalState>,
    },
    /// The node finished recording its incoming channels for a snapshot.
    RecordChannels {
        /// The snapshot, named after the node that began it.
        snapshot: OperationId,
        /// The messages that the node found to be on their way to it.
        messages: Box<[InFlight]>,
    },
    /// The node decided from a snapshot whether the workload's property, such as termination, holds.
    Decide {
        /// The snapshot that the node used.
        snapshot: OperationId,
        /// Whether the node found the property to be true.
        holds: bool,
    },
    /// A client made a request to the user's program at this node.
    Ask {
        /// The number of the new request.
        number: u32,
        /// This is `Client` during the load, and `Peer` for a request that is made after the load.
        cause: Cause,
        /// The request, as JSON.
        body: Box<str>,
    },
    /// The user's program answered a client, or the client timed out. A reply that comes after a timeout is a
    /// second answer.
    Answer {
        /// The number of the request.
        number: u32,
        /// Whether the request took effect.
        status: Status,
        /// The reply, as JSON. It is empty if none came in time.
        body: Box<str>,
    },
    /// The user's program at this node ended, or was stopped.
    Exit {
        /// Whether the program ended well.
        fate: Fate,
        /// The first line says how the program ended. If it failed, the last lines of its log follow.
        how: Box<str>,
    },
}

/// Whether a request took effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// The request succeeded.
    Ok,
    /// The request was refused, and surely took no effect.
    Failed,
    /// The request may or may not have taken effect.
    Unknown,
}

/// How a user's program ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Fate {
    /// The program exited with status 0, and was allowed to exit.
    Succeeded,
    /// The program crashed, or exited when it should not have.
    Failed,
    /// The program was still running at the end of the run, and was stopped.
    Running,
    /// The program was stopped at the end of the run, and should have exited or become ready before then.
    Overdue,
}

/// The first 22 bytes of a name, which is short enough to keep in every event.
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
    /// Returns as much of the name as was kept.
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0')
    }
}

/// What a message is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Label {
    /// A periodic message that carries the sender's physical clock.
    Sync,
    /// A message of a rapid resynchronization, in which news of every clock is relayed to every node.
    Resync {
        /// The number of the resynchronization.
        round: u16,
        /// The node whose message is being relayed.
        origin: NodeId,
    },
    /// A request for a resource.
    Request,
    /// The acknowledgment of a request for a resource.
    Ack,
    /// The news that a resource has been released.
    Release,
    /// A central scheduler's grant of a resource.
    Grant,
    /// A message that tells another node of a request, so that it makes a later one of its own.
    Friend,
    /// A batch of commands for the replicas.
    Commands,
    /// A replica's message with no commands, which only passes on its timestamp.
    Answer,
    /// A transfer of this many of the bank's tokens.
    Transfer(u32),
    /// The acknowledgment of a transfer.
    Receipt,
    /// A job that the sender hands to the receiver.
    Work,
    /// A snapshot's marker, which follows the messages that were sent before the sender recorded its state.
    Marker,
    /// A node's part of a snapshot, on its way to the node that began the snapshot.
    Report,
    /// A message of a user's program, with its type.
    Program(ShortName),
}

impl Label {
    /// Returns the word that exports and reports use for the label.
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

    /// Whether the message exists to synchronize physical clocks.
    pub(crate) fn sets_clocks(self) -> bool {
        self.layer() == Layer::Clocks
    }

    /// Whether the message is the workload's own, and so part of the state that a snapshot records.
    pub(crate) fn is_application(self) -> bool {
        self.layer() == Layer::Application
    }

    fn layer(self) -> Layer {
        match self {
            Self::Sync | Self::Resync { .. } => Layer::Clocks,
            Self::Marker | Self::Report => Layer::Snapshots,
            Self::Request
            | Self::Ack
            | Self::Release
            | Self::Grant
            | Self::Friend
            | Self::Commands
            | Self::Answer
            | Self::Transfer(_)
            | Self::Receipt
            | Self::Work
            | Self::Program(_) => Layer::Application,
        }
    }

    /// Returns how many of the bank's tokens the message carries.
    pub(crate) fn amount(self) -> u32 {
        if let Self::Transfer(amount) = self { amount } else { 0 }
    }
}

/// The part of a node that a message belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Layer {
    Clocks,
    Snapshots,
    Application,
}

/// Why an operation began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Cause {
    /// A client began the operation as part of the load.
    Client {
        /// How long after it was due the operation began.
        late_ns: u64,
    },
    /// This is the request by which a node holds a resource as the run starts.
    Initial,
    /// A message from another node asked for the operation. On a [`Kind::Ask`], this marks a request that is made
    /// after the load.
    Peer,
    /// A client that already holds this resource asked for another.
    Holding(u32),
    /// A "phone call" prompted the operation: a message from outside the cluster, sent after this other
    /// operation began.
    Phone(OperationId),
}

impl Cause {
    /// Returns when an operation with this cause was due, given when it began.
    pub(crate) fn due(self, began: TrueTime) -> TrueTime {
        match self {
            Self::Client { late_ns } => began.minus(late_ns),
            Self::Initial | Self::Peer | Self::Holding(_) | Self::Phone(_) => began,
        }
    }
}

/// What an operation of a built-in workload asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Call {
    /// Reads a key of the replicated store.
    Read {
        /// The key to read.
        key: u32,
    },
    /// Writes to a key of the replicated store.
    Write {
        /// The key to write to.
        key: u32,
        /// The value to store.
        value: u32,
    },
    /// Writes to a key of the replicated store, if the key holds the expected value.
    CompareAndSet {
        /// The key to change.
        key: u32,
        /// The value that the key must hold.
        from: u32,
        /// The value to store.
        to: u32,
    },
    /// Sends some of the bank's tokens to another node.
    Transfer {
        /// How many tokens to send.
        amount: u32,
    },
    /// Runs one job of the `termination` workload.
    Job,
    /// Reads a key from the node's own replica, and takes no place in the order of commands.
    LocalRead {
        /// The key to read.
        key: u32,
    },
    /// Runs a command of a user's own state machine.
    Command,
}

impl Call {
    /// Whether every replica must apply the call.
    pub(crate) fn is_command(self) -> bool {
        match self {
            Self::Read { .. } | Self::Write { .. } | Self::CompareAndSet { .. } | Self::Command => true,
            Self::Transfer { .. } | Self::Job | Self::LocalRead { .. } => false,
        }
    }
}

/// The result of a [`Call`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Reply {
    /// The call succeeded, and has no value to return.
    Done,
    /// A read found this value.
    Value(u32),
    /// The call took no effect, as when a compare-and-set finds another value.
    Refused,
}

/// What a node recorded of itself in a snapshot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LocalState {
    /// The node has this many of the bank's tokens.
    Balance(u64),
    /// The node is running this many jobs.
    Jobs(u64),
    /// Each pair is a resource that one of the node's clients holds, and the resource that it waits for.
    Waits(Vec<(u32, u32)>),
}

/// A message that a snapshot found in a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct InFlight {
    /// The node that sent the message.
    pub from: NodeId,
    /// The `seq` of the send event in the sender's log.
    pub sent: u32,
    /// How many of the bank's tokens the message carries, which is zero unless it is a transfer.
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
