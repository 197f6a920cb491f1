//! Events as JSON Lines.

use std::fmt::Display;
use std::io::{self, Write};

use serde_json::json;

use crate::{Call, Cause, Event, EventId, History, Kind, Label, OperationId, Reply};

/// Writes the history as one JSON object a line, each event after all that happened before it.
pub fn write_jsonl(history: &History, out: &mut impl Write) -> io::Result<()> {
    for (id, event) in history.events() {
        write!(
            out,
            r#"{{"node":"{}","seq":{},"t_ns":{},"clock":{}"#,
            id.node, id.seq, event.at.0, event.clock
        )?;
        write_kind(history, id, event, &mut JsonFields(out))?;
        out.write_all(b"}\n")?;
    }
    out.flush()
}

/// Appends fields to a JSON object that already has at least one.
struct JsonFields<'a, W>(&'a mut W);

impl<W: Write> JsonFields<'_, W> {
    /// Writes a string without escaping it, so it is only for the ids and fixed words of this crate.
    fn text(&mut self, name: &str, value: impl Display) -> io::Result<&mut Self> {
        self.value(name, format_args!("\"{value}\""))
    }

    fn value(&mut self, name: &str, json: impl Display) -> io::Result<&mut Self> {
        write!(self.0, ",\"{name}\":{json}")?;
        Ok(self)
    }

    fn body(&mut self, body: &str) -> io::Result<&mut Self> {
        self.value("body", serde_json::from_str::<serde_json::Value>(body).unwrap_or_default())
    }

    fn lock(&mut self, kind: &str, request: OperationId, resource: u32) -> io::Result<&mut Self> {
        self.text("kind", kind)?.value("resource", resource)?.text("request", request)
    }

    fn label(&mut self, label: Label) -> io::Result<&mut Self> {
        self.text("type", label.name())?;
        match label {
            Label::Transfer(amount) => self.value("amount", amount),
            Label::Program(name) => self.value("name", json!(name.as_str())),
            Label::Sync
            | Label::Resync { .. }
            | Label::Request
            | Label::Ack
            | Label::Release
            | Label::Grant
            | Label::Friend
            | Label::Commands
            | Label::Answer
            | Label::Receipt
            | Label::Work
            | Label::Marker
            | Label::Report => Ok(self),
        }
    }

    fn reply(&mut self, reply: Reply) -> io::Result<&mut Self> {
        match reply {
            Reply::Done => self.value("ok", true),
            Reply::Value(value) => self.value("ok", true)?.value("value", value),
            Reply::Refused => self.value("ok", false),
        }
    }

    fn cause(&mut self, cause: Cause, event: &Event) -> io::Result<&mut Self> {
        match cause {
            Cause::Client { .. } => self.value("due_ns", cause.due(event.at).0),
            Cause::Initial => self.value("initial", true),
            Cause::Peer => Ok(self),
            Cause::Holding(resource) => self.value("holding", resource),
            Cause::Phone(after) => self.text("called_after", after),
        }
    }

    fn call(&mut self, call: Call) -> io::Result<&mut Self> {
        match call {
            Call::Read { key } => self.text("call", "read")?.value("key", key),
            Call::Write { key, value } => {
                self.text("call", "write")?.value("key", key)?.value("value", value)
            }
            Call::CompareAndSet { key, from, to } => {
                self.text("call", "cas")?.value("key", key)?.value("expected", from)?.value("value", to)
            }
            Call::Transfer { amount } => self.text("call", "transfer")?.value("amount", amount),
            Call::Job => self.text("call", "job"),
            Call::LocalRead { key } => self.text("call", "read")?.value("key", key)?.value("local", true),
            Call::Command => self.text("call", "command"),
        }
    }
}

fn write_kind<W: Write>(
    history: &History,
    id: EventId,
    event: &Event,
    out: &mut JsonFields<W>,
) -> io::Result<()> {
    let own = |number| OperationId { node: id.node, number };
    match event.kind {
        Kind::Send { to, label } => {
            let to: Vec<String> = history.recipients(id.node, to).map(|node| node.to_string()).collect();
            out.text("kind", "send")?.text("msg", id)?.value("to", json!(to))?.label(label)
        }
        Kind::Recv { from, sent } => {
            out.text("kind", "recv")?.text("msg", EventId { node: from, seq: sent })?.text("from", from)
        }
        Kind::Request { number, resource, cause } => {
            out.lock("request", own(number), resource)?.cause(cause, event)
        }
        Kind::Grant { number, resource } => out.lock("grant", own(number), resource),
        Kind::Release { number, resource } => out.lock("release", own(number), resource),
        Kind::Invoke { number, call, cause } => {
            out.text("kind", "invoke")?.text("operation", own(number))?.call(call)?.cause(cause, event)
        }
        Kind::Complete { number, reply } => {
            out.text("kind", "complete")?.text("operation", own(number))?.reply(reply)
        }
        Kind::Submit { number } => out.text("kind", "submit")?.text("command", own(number)),
        Kind::Apply { command, state } => {
            out.text("kind", "apply")?.text("command", command)?.text("state", format_args!("{state:016x}"))
        }
        Kind::RecordState { snapshot, ref state } => {
            out.text("kind", "record-state")?.text("snapshot", snapshot)?.value("state", json!(state))
        }
        Kind::RecordChannels { snapshot, ref messages } => {
            let ids: Vec<EventId> =
                messages.iter().map(|found| EventId { node: found.from, seq: found.sent }).collect();
            out.text("kind", "record-channels")?.text("snapshot", snapshot)?.value("msgs", json!(ids))
        }
        Kind::Decide { snapshot, holds } => {
            out.text("kind", "decide")?.text("snapshot", snapshot)?.value("holds", holds)
        }
        Kind::Ask { number, cause, ref body } => {
            out.text("kind", "ask")?.text("operation", own(number))?.body(body)?.cause(cause, event)
        }
        Kind::Answer { number, status, ref body } => out
            .text("kind", "answer")?
            .text("operation", own(number))?
            .value("status", json!(status))?
            .body(body),
        Kind::Exit { fate, ref how } => {
            out.text("kind", "exit")?.value("fate", json!(fate))?.value("how", json!(how))
        }
    }?;
    Ok(())
}
