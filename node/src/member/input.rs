//! The inputs that drive a member.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tickline_proto::NodeId;

use crate::control::PhoneCall;
use crate::wire::Frame;

/// One input of a member. The journal stores these.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Input {
    /// A frame has arrived on a stream from this peer.
    Frame(NodeId, Frame),
    /// A datagram has arrived from this peer.
    Datagram(NodeId, Bytes),
    /// The orchestrator has passed on a call from another node.
    Phone(PhoneCall),
    /// The member is to run its timers, serve its clients, and send the messages that have gathered.
    Turn,
}
