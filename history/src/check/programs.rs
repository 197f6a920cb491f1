//! The checks of a user's program, from what its clients asked and were told.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;
use serde_json::Value;

use super::linearizable::cite;
use super::{Check, CheckName, Ending, Tally, Witness};
use crate::describe::shortened;
use crate::linear::{self, Action, Budget, Model, Operation, canonical};
use crate::{Cause, EventId, Fate, History, Kind, Status};

/// Maelstrom's code for "no such key".
const NO_SUCH_KEY: u64 = 20;
/// A store that has refused this many compare-and-sets, and accepted none, has not shown that it can.
const FAIR_TRIES: usize = 20;

/// A request, and what came of it.
struct Exchange {
    ask: EventId,
    answer: Option<EventId>,
    request: Value,
    reply: Value,
    status: Status,
    /// Whether it was made after the load, to see how things ended.
    is_final: bool,
}

/// In the order that they were asked.
fn exchanges(history: &History) -> Vec<Exchange> {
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
            Kind::Answer { number, status, body } if let Some(index) = open.remove(&(id.node, *number)) => {
                all[index].answer = Some(id);
                all[index].reply = parse(body);
                all[index].status = *status;
            }
            _ => {}
        }
    }
    all
}

impl Exchange {
    fn is_ok(&self, kind: &str) -> bool {
        self.status == Status::Ok && self.request["type"] == kind
    }

    fn answered(&self, history: &History) -> String {
        history.cite(self.answer.unwrap_or(self.ask))
    }

    fn events(&self) -> impl Iterator<Item = EventId> {
        [self.ask].into_iter().chain(self.answer)
    }

    /// The reply's field, if the reply is of the right type and has it.
    fn field(&self, name: &str) -> Option<&Value> {
        self.reply.get(name).filter(|_| self.has_its_type())
    }

    fn has_its_type(&self) -> bool {
        self.reply["type"].as_str().and_then(|kind| kind.strip_suffix("_ok")) == self.request["type"].as_str()
    }

    fn wrong_reply(&self, history: &History, wanted: &str) -> Witness {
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

/// A node that answered nothing was not tested, however well the others did.
fn finish(check: Check, history: &History, exchanges: &[Exchange]) -> Check {
    let nodes = |keep: fn(&Exchange) -> bool| {
        exchanges
            .iter()
            .filter(|exchange| keep(exchange))
            .map(|exchange| exchange.ask.node)
            .collect::<BTreeSet<_>>()
    };
    let asked = nodes(|_| true);
    let answering = nodes(|exchange| exchange.status != Status::Unknown);
    let silent = asked.difference(&answering).find(|node| history.logs()[node.index()].closing.is_some());
    silent.into_iter().fold(check, |check, node| {
        check.doubted(format!("{node} never answered a client with a definite outcome"))
    })
}

pub fn echo(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::Echo);
    let exchanges = exchanges(history);
    for exchange in exchanges.iter().filter(|exchange| exchange.is_ok("echo")) {
        tally.examined += 1;
        if exchange.field("echo") != Some(&exchange.request["echo"]) {
            tally.violation(|| exchange.wrong_reply(history, "an echo_ok with the same `echo`"));
        }
    }
    finish(tally.finish(), history, &exchanges)
}

pub fn unique_ids(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::UniqueIds);
    let exchanges = exchanges(history);
    let mut given = FxHashMap::default();
    let mut is_inexact = false;
    for exchange in exchanges.iter().filter(|exchange| exchange.is_ok("generate")) {
        tally.examined += 1;
        let Some(id) = exchange.field("id").map(canonical) else {
            tally.violation(|| exchange.wrong_reply(history, "a generate_ok with an `id`"));
            continue;
        };
        if linear::was_rounded(&exchange.reply["id"]) {
            is_inexact = true;
        } else if let Some(first) = given.insert(id.clone(), exchange) {
            let (one, other) = (first.ask.node, exchange.ask.node);
            let text = || {
                format!(
                    "{one} gave out the id {} ({}), and {other} gave it out again ({}).",
                    shortened(&id),
                    first.answered(history),
                    exchange.answered(history)
                )
            };
            tally.violation(|| Witness::new(text(), first.answer.into_iter().chain(exchange.answer)));
        }
    }
    let doubt =
        is_inexact.then(|| "some ids are numbers too long to compare exactly; send them as strings".into());
    finish(doubt.into_iter().fold(tally.finish(), Check::doubted), history, &exchanges)
}

/// No read has a message that was never broadcast. Every message that a node acknowledged is in the last read of
/// every node, leaving out those that were killed for good.
pub fn broadcast(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::Broadcast);
    let exchanges = exchanges(history);
    let is_alive = |exchange: &&Exchange| history.logs()[exchange.ask.node.index()].closing.is_some();
    let may_have_happened = exchanges
        .iter()
        .filter(|exchange| exchange.request["type"] == "broadcast" && exchange.status != Status::Failed);
    let sent: BTreeSet<_> =
        may_have_happened.filter_map(|exchange| exchange.request["message"].as_u64()).collect();
    // For each node: its last read, what that had, and when that last grew.
    let mut last_reads = BTreeMap::new();
    for read in exchanges.iter().filter(|exchange| exchange.is_ok("read")) {
        let messages = read
            .field("messages")
            .and_then(Value::as_array)
            .and_then(|list| list.iter().map(Value::as_u64).collect::<Option<BTreeSet<_>>>());
        match messages.as_ref().map(|messages| messages.difference(&sent).next()) {
            None => tally
                .violation(|| read.wrong_reply(history, "a read_ok with a list of numbers as `messages`")),
            Some(Some(stray)) => tally.violation(|| {
                Witness::new(
                    format!(
                        "{} read {stray} ({}), which was never broadcast.",
                        read.ask.node,
                        read.answered(history)
                    ),
                    read.events(),
                )
            }),
            Some(None) => {}
        }
        if let Some(messages) = messages.filter(|_| read.is_final && is_alive(&read)) {
            let unchanged = last_reads
                .get(&read.ask.node)
                .filter(|(_, earlier, _)| *earlier == messages)
                .map(|(.., grew)| *grew);
            last_reads
                .insert(read.ask.node, (read, messages, unchanged.unwrap_or(history.event(read.ask).at)));
        }
    }
    let is_settled = match ending {
        Ending::Quiet => true,
        Ending::TimedOut { stuck_since } => last_reads.values().all(|(.., grew)| *grew <= stuck_since),
        Ending::Hurried | Ending::Aborted => false,
    };
    let mut doubt = history
        .logs()
        .iter()
        .find(|log| log.closing.is_some() && !last_reads.contains_key(&log.header.node))
        .map(|log| format!("{} answered no read after the load", log.header.node));
    for acknowledged in exchanges.iter().filter(is_alive).filter(|exchange| exchange.is_ok("broadcast")) {
        tally.examined += 1;
        let message = acknowledged.request["message"].as_u64().unwrap_or_default();
        let Some((read, ..)) = last_reads.values().find(|(_, messages, _)| !messages.contains(&message))
        else {
            continue;
        };
        if !is_settled {
            doubt = Some(
                "some messages had not spread when the run ended, and may only have been slow; raise `drain`"
                    .into(),
            );
            continue;
        }
        let (origin, node) = (acknowledged.ask.node, read.ask.node);
        let text = || {
            format!(
                "{origin} acknowledged the broadcast of {message} ({}), and {node}'s last read still lacks it ({}).",
                acknowledged.answered(history),
                read.answered(history)
            )
        };
        tally.violation(|| Witness::new(text(), acknowledged.events().chain(read.events())));
    }
    doubt.into_iter().fold(tally.finish(), Check::doubted)
}

/// Linearizability of Maelstrom's `lin-kv`. A read that finds no such key has read a register that is still empty.
pub fn lin_kv(history: &History, budget: Budget) -> Check {
    let exchanges = exchanges(history);
    let operation = |exchange: &Exchange| {
        let request = &exchange.request;
        let field = |name: &str| exchange.request[name].clone();
        let action = match (request["type"].as_str()?, exchange.status) {
            ("read", Status::Failed) if exchange.reply["code"] == NO_SUCH_KEY => Action::Read(Value::Null),
            (_, Status::Failed) | ("read", Status::Unknown) => return None,
            // Nothing is ever written that could explain this.
            (_, Status::Ok) if !exchange.has_its_type() => Action::Read(exchange.reply.clone()),
            ("read", _) => Action::Read(exchange.reply.get("value").unwrap_or(&exchange.reply).clone()),
            ("write", _) => Action::Write(field("value")),
            _ => Action::CompareAndSet(field("from"), field("to")),
        };
        let returned = exchange
            .answer
            .filter(|_| exchange.status != Status::Unknown)
            .map(|answer| history.event(answer).at.plus(history.time_error_ns).0);
        Some(Operation::new(field("key"), action, history.event(exchange.ask).at.0, returned))
    };
    let (kept, operations): (Vec<_>, Vec<_>) =
        exchanges.iter().filter_map(|exchange| Some((exchange, operation(exchange)?))).unzip();
    let check = linear::check(&operations, Model::Register, budget, |index| {
        cite(history, kept[index].ask, kept[index].answer)
    });
    let has_succeeded = |kind| exchanges.iter().any(|exchange| exchange.is_ok(kind));
    let was_compared =
        |exchange: &&Exchange| exchange.request["type"] == "cas" && exchange.status == Status::Failed;
    let tried_cas = exchanges.iter().filter(was_compared).count() >= FAIR_TRIES;
    let untested =
        ["write", "read"].into_iter().chain(tried_cas.then_some("cas")).find(|kind| !has_succeeded(kind));
    let malformed =
        exchanges.iter().find(|exchange| exchange.is_ok("read") && exchange.field("value").is_none());
    let check = malformed
        .into_iter()
        .fold(check, |check, read| check.noted(read.wrong_reply(history, "a read_ok with a `value`").text));
    finish(
        untested.into_iter().fold(check, |check, kind| check.doubted(format!("no {kind} ever succeeded"))),
        history,
        &exchanges,
    )
}

/// Each program exited with status 0, or was still running at the end and was not required to have exited.
pub fn exit_status(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::ExitStatus);
    let mut running = 0;
    let mut overdue = None;
    for (id, event) in history.events() {
        let Kind::Exit { fate, ref how } = event.kind else { continue };
        tally.examined += 1;
        match fate {
            Fate::Succeeded => {}
            Fate::Running => running += 1,
            Fate::Overdue if ending == Ending::Aborted => {
                overdue = Some(format!("the run ended early, before {}'s program had", id.node))
            }
            Fate::Failed | Fate::Overdue => tally.violation(|| {
                Witness::new(format!("{}'s program {how} ({}).", id.node, history.cite(id)), [id])
            }),
        }
    }
    let check = overdue.into_iter().fold(tally.finish(), Check::doubted);
    if running > 0 { check.noted(format!("still running at the end, and stopped: {running}")) } else { check }
}
