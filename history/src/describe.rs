//! Events in words.

use crate::shorten::shortened;
use crate::{Call, Cause, EventId, History, Kind, Label, Reply, Status};

impl Label {
    fn words(self) -> String {
        match self {
            Self::Transfer(amount) => format!("{amount} tokens"),
            Self::Program(name) => name.as_str().into(),
            Self::Sync
            | Self::Resync { .. }
            | Self::Request
            | Self::Ack
            | Self::Release
            | Self::Grant
            | Self::Friend
            | Self::Commands
            | Self::Answer
            | Self::Receipt
            | Self::Work
            | Self::Marker
            | Self::Report => self.name().into(),
        }
    }
}

impl Call {
    fn words(self) -> String {
        match self {
            Self::Read { key } => format!("a read of key {key}"),
            Self::LocalRead { key } => format!("a local read of key {key}"),
            Self::Write { key, value } => format!("a write of {value} to key {key}"),
            Self::CompareAndSet { key, from, to } => format!("a swap of key {key} from {from} to {to}"),
            Self::Transfer { amount } => format!("a transfer of {amount}"),
            Self::Job => "a job".into(),
            Self::Command => "a command".into(),
        }
    }
}

impl History {
    /// Says what a node does in an event, such as "requests resource 0". The text is empty if there is no such event.
    pub fn describe(&self, id: EventId) -> String {
        let Some(event) = self.get(id) else { return String::new() };
        match &event.kind {
            Kind::Send { to, label } => {
                let recipient = to.map_or("all".into(), |to| to.to_string());
                format!("sends {} to {recipient}", label.words())
            }
            Kind::Recv { from, .. } => {
                let message = self.delivery(id, event).map(|message| message.label.words());
                format!("receives {} from {from}", message.unwrap_or_default())
            }
            Kind::Request { resource, cause: Cause::Initial, .. } => {
                format!("starts with resource {resource}")
            }
            Kind::Request { resource, .. } => format!("requests resource {resource}"),
            Kind::Grant { resource, .. } => format!("is granted resource {resource}"),
            Kind::Release { resource, .. } => format!("releases resource {resource}"),
            Kind::Invoke { call, cause: Cause::Phone(_), .. } => {
                format!("begins {}, after a phone call", call.words())
            }
            Kind::Invoke { call, .. } => format!("begins {}", call.words()),
            Kind::Complete { reply: Reply::Value(value), .. } => format!("reads {value}"),
            Kind::Complete { reply: Reply::Refused, number } => format!("is refused {}#{number}", id.node),
            Kind::Complete { reply: Reply::Done, number } => format!("completes {}#{number}", id.node),
            Kind::Submit { number } => format!("submits {}#{number}", id.node),
            Kind::Apply { command, .. } => format!("applies {command}"),
            Kind::RecordState { snapshot, .. } => format!("records its state for snapshot {snapshot}"),
            Kind::RecordChannels { snapshot, messages } => {
                format!("records its channels for snapshot {snapshot}, holding {}", messages.len())
            }
            Kind::Decide { snapshot, holds } => format!("finds the property {holds} in snapshot {snapshot}"),
            Kind::Ask { body, .. } => format!("is asked {}", shortened(body)),
            Kind::Answer { status: Status::Unknown, body, .. } if body.is_empty() => {
                "gives no answer in time".into()
            }
            Kind::Answer { body, .. } => format!("answers {}", shortened(body)),
            Kind::Exit { how, .. } => format!("ends its program: {}", how.lines().next().unwrap_or_default()),
        }
    }
}
