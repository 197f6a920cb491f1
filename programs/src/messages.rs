//! What passes between a program's host and the rest of the testbed. All times are true times.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use tickline_history::NodeId;

/// Something that the owner of a [`ProgramHost`](crate::ProgramHost) must pass on.
pub enum HostReport {
    /// The program answered a client of another node.
    Reply {
        /// The node of that client.
        to: NodeId,
        /// The whole message.
        message: Value,
    },
    /// The host has a report for the shim that carries the messages between programs.
    Messages(MessageReport),
    /// The host has a warning for the run's summary.
    Warning(String),
}

/// What a node tells the shim that carries its program's messages, if the program speaks Maelstrom's protocol.
#[derive(Debug, Serialize, Deserialize)]
pub enum MessageReport {
    /// The node can take deliveries from now on.
    Up {
        /// When the program started.
        now_ns: u64,
    },
    /// The program has printed a message for another node.
    Send(Arc<ProgramMessage>),
    /// The program has been given some deliveries.
    Received {
        /// The ticket of each delivery, and the time at which the program was given it.
        receipts: Vec<(u64, u64)>,
        /// Before this time the program was still starting, and messages had to wait for it.
        awake_since_ns: u64,
    },
    /// The program takes no more messages until the node is restarted.
    Down,
    /// The node has been told to stop. The shim answers with a second `Stop`, after every delivery that is due.
    Stopping {
        /// Deliveries that are due before this time must still be made.
        now_ns: u64,
    },
}

/// A message from one node's program to another's.
#[derive(Debug, Serialize, Deserialize)]
pub struct ProgramMessage {
    /// The node that the message is for.
    pub to: NodeId,
    /// The number of the send event in the sender's history.
    pub sent: u32,
    /// The logical timestamp of the send event.
    pub stamp: u64,
    /// The time of the send event, which is zero before the run begins.
    pub sent_ns: u64,
    /// The length of the line as the program printed it.
    pub bytes: usize,
    /// The line as the receiver gets it, with its `id`.
    pub line: Box<RawValue>,
}

/// A message that has crossed its link. The receiving node holds it until it is due, so that the time that it
/// spent on its way is part of its delay and not added to it.
#[derive(Serialize, Deserialize)]
pub struct Delivery {
    /// The number that identifies this delivery in its receipt.
    pub ticket: u64,
    /// The node that sent the message.
    pub from: NodeId,
    /// When the program is to get the message. For a message that was sent before the run began, this is its delay.
    pub due_ns: u64,
    /// The message, which its duplicates share.
    pub message: Arc<ProgramMessage>,
}
