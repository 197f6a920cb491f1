//! Each request of a client, joined to its answer.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use serde_json::Value;

use crate::shorten::shortened;
use crate::{Cause, Check, EventId, History, Kind, Outcome, Status, TrueTime, Witness};

/// Maelstrom's error codes for "no such key" and "the comparison failed". Both say what the store held.
pub(super) const NO_SUCH_KEY: u64 = 20;
pub(super) const PRECONDITION_FAILED: u64 = 22;

/// A request, and what came of it.
pub(super) struct Exchange {
    pub(super) ask: EventId,
    /// The last answer, if there was any. A late reply replaces the timeout before it.
    pub(super) answer: Option<EventId>,
    pub(super) request: Value,
    pub(super) reply: Value,
    pub(super) status: Status,
    /// Whether the request was made after the load, to see how things ended.
    pub(super) is_final: bool,
}

/// Returns every exchange, in the order that the requests were made.
pub(super) fn exchanges(history: &History) -> Vec<Exchange> {
    let mut all: Vec<Exchange> = Vec::new();
    let mut open = FxHashMap::default();
    let parse = |body: &str| serde_json::from_str(body).unwrap_or_default();
    for (id, event) in history.events() {
        match &event.kind {
            Kind::Ask { number, cause, body } => {
                open.insert((id.node, *number), all.len());
                let is_final = *cause == Cause::Peer;
                all.push(Exchange {
                    ask: id,
                    answer: None,
                    request: parse(body),
                    reply: Value::Null,
                    status: Status::Unknown,
                    is_final,
                });
            }
            Kind::Answer { number, status, body } if let Some(&index) = open.get(&(id.node, *number)) => {
                let exchange = &mut all[index];
                exchange.answer = Some(id);
                exchange.reply = parse(body);
                exchange.status = *status;
                // An empty body is a timeout, and the real reply may still come.
                if !body.is_empty() {
                    open.remove(&(id.node, *number));
                }
            }
            Kind::Send { .. }
            | Kind::Recv { .. }
            | Kind::Request { .. }
            | Kind::Grant { .. }
            | Kind::Release { .. }
            | Kind::Invoke { .. }
            | Kind::Complete { .. }
            | Kind::Submit { .. }
            | Kind::Apply { .. }
            | Kind::RecordState { .. }
            | Kind::RecordChannels { .. }
            | Kind::Decide { .. }
            | Kind::Answer { .. }
            | Kind::Exit { .. } => {}
        }
    }
    all
}

impl Exchange {
    /// Whether this is a request of the type `kind` that succeeded.
    pub(super) fn is_ok(&self, kind: &str) -> bool {
        self.status == Status::Ok && self.request["type"] == kind
    }

    /// Whether the request was refused with this error code.
    pub(super) fn has_code(&self, code: u64) -> bool {
        self.status == Status::Failed && self.reply["code"] == code
    }

    /// Returns when the last answer came, or when the request was made if it has none.
    pub(super) fn ended_at(&self, history: &History) -> TrueTime {
        history.event(self.answer.unwrap_or(self.ask)).at
    }

    /// Names the last answer for a witness, or the request if it has none.
    pub(super) fn cite_answer(&self, history: &History) -> String {
        history.cite(self.answer.unwrap_or(self.ask))
    }

    pub(super) fn events(&self) -> impl Iterator<Item = EventId> {
        [self.ask].into_iter().chain(self.answer)
    }

    /// Returns a field of the reply, if the reply is of the right type and has it.
    pub(super) fn field(&self, name: &str) -> Option<&Value> {
        if self.has_matching_type() { self.reply.get(name) } else { None }
    }

    /// Whether the reply's type is the request's type followed by `_ok`.
    pub(super) fn has_matching_type(&self) -> bool {
        let replies_to = self.reply["type"].as_str().and_then(|kind| kind.strip_suffix("_ok"));
        replies_to == self.request["type"].as_str()
    }

    pub(super) fn wrong_reply(&self, history: &History, wanted: &str) -> Witness {
        let text = format!(
            "{} was asked {}, and answered {} ({}). The reply must be {wanted}.",
            self.ask.node,
            shortened(&self.request.to_string()),
            shortened(&self.reply.to_string()),
            self.cite_answer(history)
        );
        Witness::new(text, self.events())
    }
}

/// Makes a check unknown if the clients did not test the whole cluster. A node that answered nothing was not
/// tested, however well the others did. Nor was a cluster that served only after the faults had ended.
pub(super) fn doubt_if_untested(mut check: Check, history: &History, exchanges: &[Exchange]) -> Check {
    let served_the_load =
        exchanges.iter().any(|exchange| exchange.status == Status::Ok && !exchange.is_final);
    if check.result == Outcome::Held && !served_the_load {
        check = check.doubted("no request succeeded during the load".into());
    }
    let mut asked = BTreeSet::new();
    let mut answering = BTreeSet::new();
    for exchange in exchanges {
        asked.insert(exchange.ask.node);
        if exchange.status != Status::Unknown {
            answering.insert(exchange.ask.node);
        }
    }
    let silent = asked.difference(&answering).find(|node| history.is_closed(**node));
    check.doubted_if(silent.map(|node| format!("{node} never answered a client with a definite outcome")))
}
