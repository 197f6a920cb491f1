//! A user's key-value store is linearizable.

use std::collections::BTreeSet;

use serde_json::Value;

use super::exchange::{Exchange, NO_SUCH_KEY, PRECONDITION_FAILED, exchanges, finish};
use crate::check::linearizable::cite;
use crate::linear::{Action, Budget, LinearChecker, Model, Operation};
use crate::{Check, EventId, History, Status};

/// A store that was asked for this many compare-and-sets, and accepted none, has not shown that it can.
const FAIR_TRIES: usize = 20;
const MEANING_OF_CODES: &str = " On a compare-and-set, code 20 says that the key was empty, and code 22 that it held \
    a value other than `from`. Code 30 says nothing about the key, so use it to refuse for any other reason.";

/// Linearizability of Maelstrom's `lin-kv`. Code 20 has seen a register that is still empty, and code 22 one that
/// differs from what a compare-and-set expected.
pub fn lin_kv(history: &History, budget: Budget) -> Check {
    let exchanges = exchanges(history);
    let mut judge = LinearChecker::new(budget);
    for exchange in exchanges.iter().filter(|exchange| is_malformed(exchange)) {
        let wanted = match exchange.request["type"].as_str().unwrap_or_default() {
            "read" => "a read_ok with a `value`".into(),
            kind => format!("a {kind}_ok"),
        };
        judge.tally.malformed(|| exchange.wrong_reply(history, &wanted));
    }
    let (kept, operations): (Vec<_>, Vec<_>) =
        exchanges.iter().filter_map(|exchange| Some((exchange, operation(history, exchange)?))).unzip();
    judge.judge(&operations, Model::Register, &|index| whereabouts(history, kept[index]));
    let mut check = judge.finish();
    if let Some(witness) = &mut check.witness
        && kept.iter().any(|exchange| is_refused_cas(exchange) && witness.events.contains(&exchange.ask))
    {
        witness.text += MEANING_OF_CODES;
    }
    let doubt = untested(&exchanges).map(|kind| format!("no {kind} ever succeeded"));
    finish(check.doubted_if(doubt), history, &exchanges)
}

fn is_malformed(exchange: &Exchange) -> bool {
    let lacks_value = exchange.is_ok("read") && exchange.field("value").is_none();
    exchange.status == Status::Ok && (lacks_value || !exchange.has_its_type())
}

fn is_refused_cas(exchange: &Exchange) -> bool {
    exchange.request["type"] == "cas" && exchange.status == Status::Failed
}

/// Nothing, if the exchange constrains nothing. A malformed reply leaves the outcome unknown.
fn operation(history: &History, exchange: &Exchange) -> Option<Operation> {
    let field = |name: &str| exchange.request[name].clone();
    let status = if is_malformed(exchange) { Status::Unknown } else { exchange.status };
    let action = match (exchange.request["type"].as_str()?, status) {
        ("read" | "cas", Status::Failed) if exchange.has_code(NO_SUCH_KEY) => Action::Read(Value::Null),
        ("cas", Status::Failed) if exchange.has_code(PRECONDITION_FAILED) => Action::Differs(field("from")),
        (_, Status::Failed) | ("read", Status::Unknown) => return None,
        ("read", Status::Ok) => Action::Read(exchange.reply["value"].clone()),
        ("write", _) => Action::Write(field("value")),
        _ => Action::CompareAndSet(field("from"), field("to")),
    };
    let returned =
        (status != Status::Unknown).then(|| exchange.ended_at(history).plus(history.time_error_ns).0);
    Some(Operation::new(field("key"), action, history.event(exchange.ask).at.0, returned))
}

fn whereabouts(history: &History, exchange: &Exchange) -> (String, Vec<EventId>) {
    let (mut text, events) = cite(history, exchange.ask, exchange.answer);
    if is_refused_cas(exchange) {
        let asker = if exchange.has_code(NO_SUCH_KEY) { "by a compare-and-set " } else { "" };
        text += &format!(", {asker}with code {}", exchange.reply["code"]);
    } else if exchange.is_final {
        text += ", after the load";
    }
    (text, events)
}

/// A kind of request that the store has not shown that it can serve under the load.
fn untested(exchanges: &[Exchange]) -> Option<&'static str> {
    let value_under_key = |exchange: &Exchange, name: &str| {
        exchange.request["key"].as_u64().zip(exchange.request[name].as_u64())
    };
    let written: BTreeSet<_> =
        exchanges.iter().filter_map(|exchange| value_under_key(exchange, "value")).collect();
    let swaps: Vec<_> = exchanges.iter().filter(|exchange| exchange.request["type"] == "cas").collect();
    // One that expects a value which its key never had is meant to be refused.
    let hopeful =
        swaps.iter().filter(|swap| value_under_key(swap, "from").is_some_and(|pair| written.contains(&pair)));
    let is_never_definite =
        swaps.len() >= FAIR_TRIES && swaps.iter().all(|swap| swap.status == Status::Unknown);
    let has_tried_cas = is_never_definite || hopeful.count() >= FAIR_TRIES;
    let counts = |exchange: &Exchange, kind| exchange.is_ok(kind) && (kind == "read" || !exchange.is_final);
    let mut kinds = ["write", "read"].into_iter().chain(has_tried_cas.then_some("cas"));
    kinds.find(|kind| !exchanges.iter().any(|exchange| counts(exchange, kind)))
}
