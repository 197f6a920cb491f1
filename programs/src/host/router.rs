//! Moves messages into a program, and from the program to the shim.

use std::io;

use serde_json::json;
use tickline_history::{Kind, Label, NodeId, TrueTime};
use tickline_timing::monotonic_ns;

use super::envelope::Envelope;
use super::event_log::{EventLog, RecordedEvent};
use super::inbox::Inbox;
use super::message_ids::MessageIds;
use super::reporter::Reporter;
use crate::error::Error;
use crate::messages::{Delivery, MessageReport, ProgramMessage};
use crate::process::ProgramStdin;

/// Maelstrom's error code for "not supported".
const NOT_SUPPORTED: u32 = 10;
/// A warning quotes at most this much of an unknown destination.
const MAX_QUOTED_DEST_CHARS: usize = 40;
/// How soon to check again whether a program with a full input has read some of it.
const RETRY_DELIVERY_NS: u64 = 1_000_000;

/// Gives each message its `id`, and records the sends and receipts of those that cross a link.
pub(super) struct MessageRouter {
    me: NodeId,
    ids: MessageIds,
    pub(super) inbox: Inbox,
    /// The standard input of the program, or of its adapter. It is absent while no process reads messages.
    pub(super) stdin: Option<ProgramStdin>,
    /// Until this time, messages may have had to wait for the program to start. The shim is told, so that it does not
    /// count that wait against the link.
    pub(super) held_until: TrueTime,
}

impl MessageRouter {
    pub(super) fn new(me: NodeId, nodes: u16, restarts: u32) -> Self {
        Self {
            me,
            ids: MessageIds::new(me, nodes, restarts),
            inbox: Inbox::default(),
            stdin: None,
            held_until: TrueTime(0),
        }
    }

    /// Gives the program a message that crosses no link, such as a client's request.
    pub(super) fn write_local(&mut self, line: &[u8]) -> Result<(), Error> {
        let message = self.ids.assign(line).map_err(io::Error::from)?;
        if let Some(stdin) = &self.stdin {
            stdin.write(message.get())?;
        }
        Ok(())
    }

    /// Records the send of a message that the program printed for another node, and hands the message to the shim.
    pub(super) fn send(
        &mut self,
        to: NodeId,
        envelope: &Envelope,
        printed: &[u8],
        log: &mut EventLog,
        reporter: &Reporter,
    ) -> Result<(), Error> {
        let line = self.ids.assign(printed).map_err(io::Error::from)?;
        let message_type = envelope.body_field("type").unwrap_or_default();
        let label = Label::Program(message_type.as_str().unwrap_or("message").into());
        let RecordedEvent { number, at, stamp } = log.record(&Kind::Send { to: Some(to), label })?;
        let message = ProgramMessage { to, sent: number, stamp, sent_ns: at.0, bytes: printed.len(), line };
        reporter.report_to_shim(MessageReport::Send(message.into()));
        Ok(())
    }

    /// Warns of a message to a destination that tickline does not have, and answers it with an error.
    pub(super) fn reject(&mut self, envelope: &Envelope, reporter: &mut Reporter) -> Result<(), Error> {
        let quoted: String = envelope.dest.chars().take(MAX_QUOTED_DEST_CHARS).collect();
        let text = format!("\"{quoted}\" is not supported: tickline has no such node or service");
        reporter.warn(text.clone());
        // Only a request is answered, since answering other messages could start an endless exchange of errors.
        if let Some(id) = envelope.body_field("msg_id")
            && envelope.body_field("in_reply_to").is_none()
        {
            let body = json!({ "type": "error", "code": NOT_SUPPORTED, "text": text, "in_reply_to": id });
            let error = json!({ "src": envelope.dest, "dest": self.me.to_string(), "body": body });
            self.write_local(error.to_string().as_bytes())?;
        }
        Ok(())
    }

    /// Gives the program the messages that are due, as far as its input has room, and sends the shim their receipts.
    /// Returns the reading of `CLOCK_MONOTONIC` at which to call this again.
    pub(super) fn deliver_due(
        &mut self,
        log: &mut EventLog,
        reporter: &Reporter,
    ) -> Result<Option<u64>, Error> {
        let now_ns = monotonic_ns();
        let mut receipts = Vec::new();
        while let Some(stdin) = &self.stdin
            && !stdin.is_full()
            && let Some(Delivery { ticket, from, message, .. }) = self.inbox.take_due(now_ns)
        {
            log.advance_clock(message.stamp);
            let receipt = log.record(&Kind::Recv { from, sent: message.sent })?;
            stdin.write(message.line.get())?;
            receipts.push((ticket, receipt.at.0));
        }
        if !receipts.is_empty() {
            reporter.report_to_shim(MessageReport::Received { receipts, awake_since_ns: self.held_until.0 });
        }
        let Some(due_ns) = self.inbox.next_due_ns() else { return Ok(None) };
        // A message that is already due is still in the inbox only because the program's input had no room.
        Ok(Some(if due_ns > now_ns { due_ns } else { now_ns + RETRY_DELIVERY_NS }))
    }
}
