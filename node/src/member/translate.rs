//! Converts the types of `proto` to those of `history`. The two crates share no types, so that they share no bugs.

use tickline_history::{self as history, Kind};
use tickline_proto::snapshot::{InFlight, LocalState};
use tickline_proto::{Call, Cause, Event, Label, NodeId, OperationId, Reply};

pub(super) fn node(node: NodeId) -> history::NodeId {
    history::NodeId(node.0)
}

fn operation(id: OperationId) -> history::OperationId {
    history::OperationId { node: node(id.node), number: id.number }
}

/// Converts an event. If it starts a client's operation, `late_ns` is how long after its due time that began.
#[inline(always)]
pub(super) fn event(event: Event, late_ns: u64) -> Kind {
    let convert_cause = |cause| match cause {
        Cause::Client => history::Cause::Client { late_ns },
        Cause::Initial => history::Cause::Initial,
        Cause::Peer => history::Cause::Peer,
        Cause::Holding(resource) => history::Cause::Holding(resource),
        Cause::Phone(after) => history::Cause::Phone(operation(after)),
    };
    match event {
        Event::Request { request, resource, cause } => {
            Kind::Request { number: request.number, resource, cause: convert_cause(cause) }
        }
        Event::Grant { request, resource } => Kind::Grant { number: request.number, resource },
        Event::Release { request, resource } => Kind::Release { number: request.number, resource },
        Event::Invoke { operation, call: invoked, cause } => {
            Kind::Invoke { number: operation.number, call: call(invoked), cause: convert_cause(cause) }
        }
        Event::Complete { operation, reply: result } => {
            Kind::Complete { number: operation.number, reply: reply(result) }
        }
        Event::Submit { command } => Kind::Submit { number: command.number },
        Event::Apply { command, state } => Kind::Apply { command: operation(command), state },
        Event::RecordState { snapshot, state } => {
            Kind::RecordState { snapshot: operation(snapshot), state: Box::new(local_state(state)) }
        }
        Event::RecordChannels { snapshot, messages } => Kind::RecordChannels {
            snapshot: operation(snapshot),
            messages: messages.into_iter().map(in_flight).collect(),
        },
        Event::Decide { snapshot, holds } => Kind::Decide { snapshot: operation(snapshot), holds },
    }
}

fn in_flight(message: InFlight) -> history::InFlight {
    history::InFlight { from: node(message.from), sent: message.id, amount: message.amount }
}

fn call(call: Call) -> history::Call {
    match call {
        Call::Read { key } => history::Call::Read { key },
        Call::Write { key, value } => history::Call::Write { key, value },
        Call::CompareAndSet { key, from, to } => history::Call::CompareAndSet { key, from, to },
        Call::Transfer { amount } => history::Call::Transfer { amount },
        Call::Job => history::Call::Job,
        Call::LocalRead { key } => history::Call::LocalRead { key },
        Call::Command => history::Call::Command,
    }
}

fn reply(reply: Reply) -> history::Reply {
    match reply {
        Reply::Done => history::Reply::Done,
        Reply::Value(value) => history::Reply::Value(value),
        Reply::Refused => history::Reply::Refused,
    }
}

fn local_state(state: LocalState) -> history::LocalState {
    match state {
        LocalState::Balance(balance) => history::LocalState::Balance(balance),
        LocalState::Jobs(jobs) => history::LocalState::Jobs(jobs),
        LocalState::Waits(waits) => history::LocalState::Waits(waits),
    }
}

pub(super) fn label(label: Label) -> history::Label {
    match label {
        Label::Request => history::Label::Request,
        Label::Ack => history::Label::Ack,
        Label::Release => history::Label::Release,
        Label::Grant => history::Label::Grant,
        Label::Friend => history::Label::Friend,
        Label::Commands => history::Label::Commands,
        Label::Answer => history::Label::Answer,
        Label::Transfer(amount) => history::Label::Transfer(amount),
        Label::Receipt => history::Label::Receipt,
        Label::Work => history::Label::Work,
        Label::Marker => history::Label::Marker,
        Label::Report => history::Label::Report,
    }
}
