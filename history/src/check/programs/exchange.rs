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
    pub(super) answer: Option<EventId>,
    pub(super) request: Value,
    pub(super) reply: Value,
    pub(super) status: Status,
    /// Whether it was made after the load, to see how things ended.
    pub(super) is_final: bool,
}

/// In the order that they were asked.
pub(super) fn exchanges(history: &History) -> Vec<Exchange> {
    let (mut all, mut open) = (Vec::<Exchange>::new(), FxHashMap::default());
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
                if !body.is_empty() {
                    open.remove(&(id.node, *number));
                }
            }
            _ => {}
        }
    }
    all
}

impl Exchange {
    pub(super) fn is_ok(&self, kind: &str) -> bool {
        self.status == Status::Ok && self.request["type"] == kind
    }

    pub(super) fn has_code(&self, code: u64) -> bool {
        self.status == Status::Failed && self.reply["code"] == code
    }

    /// When its last answer came, or else when it was asked.
    pub(super) fn ended_at(&self, history: &History) -> TrueTime {
        history.event(self.answer.unwrap_or(self.ask)).at
    }

    pub(super) fn answered(&self, history: &History) -> String {
        history.cite(self.answer.unwrap_or(self.ask))
    }

    pub(super) fn events(&self) -> impl Iterator<Item = EventId> {
        [self.ask].into_iter().chain(self.answer)
    }

    /// The reply's field, if the reply is of the right type and has it.
    pub(super) fn field(&self, name: &str) -> Option<&Value> {
        self.reply.get(name).filter(|_| self.has_its_type())
    }

    pub(super) fn has_its_type(&self) -> bool {
        self.reply["type"].as_str().and_then(|kind| kind.strip_suffix("_ok")) == self.request["type"].as_str()
    }

    pub(super) fn wrong_reply(&self, history: &History, wanted: &str) -> Witness {
        let [request, reply] = [&self.request, &self.reply].map(|body| shortened(&body.to_string()));
        Witness::new(
            format!(
                "{} was asked {request}, and answered {reply} ({}). The reply must be {wanted}.",
                self.ask.node,
                self.answered(history)
            ),
            self.events(),
        )
    }
}

/// A node that answered nothing was not tested, however well the others did. Nor was a cluster that served only
/// after the faults had ended.
pub(super) fn finish(check: Check, history: &History, exchanges: &[Exchange]) -> Check {
    let served_the_load =
        exchanges.iter().any(|exchange| exchange.status == Status::Ok && !exchange.is_final);
    let is_idle = check.result == Outcome::Held && !served_the_load;
    let check = check.doubted_if(is_idle.then(|| "no request succeeded during the load".into()));
    let nodes = |keep: fn(&Exchange) -> bool| {
        exchanges
            .iter()
            .filter(|exchange| keep(exchange))
            .map(|exchange| exchange.ask.node)
            .collect::<BTreeSet<_>>()
    };
    let asked = nodes(|_| true);
    let answering = nodes(|exchange| exchange.status != Status::Unknown);
    let silent = asked.difference(&answering).find(|node| history.is_closed(**node));
    check.doubted_if(silent.map(|node| format!("{node} never answered a client with a definite outcome")))
}
