//! A user's key-value store is linearizable.

use std::collections::BTreeSet;

use serde_json::Value;

use super::exchange::{Exchange, NO_SUCH_KEY, PRECONDITION_FAILED, doubt_if_untested, exchanges};
use crate::check::linearizable::cite;
use crate::linear::{Action, Budget, LinearChecker, Model, Operation};
use crate::{Check, EventId, History, Status};

/// A store that was asked for this many compare-and-sets, and accepted none, has not shown that it can.
const MIN_CAS_TRIES: usize = 20;
/// A witness that has a refused compare-and-set ends with this text.
const MEANING_OF_CODES: &str = " On a compare-and-set, code 20 says that the key was empty, and code 22 that it held \
    a value other than `from`. Code 30 says nothing about the key, so use it to refuse for any other reason.";

/// Checks that a store which speaks Maelstrom's `lin-kv` is linearizable.
///
/// Two refusals count as observations. Code 20 says that the key was still empty, and code 22 that it differed from
/// what a compare-and-set expected.
pub fn lin_kv(history: &History, budget: Budget) -> Check {
    let exchanges = exchanges(history);
    let mut checker = LinearChecker::new(budget);
    for exchange in exchanges.iter().filter(|exchange| is_malformed(exchange)) {
        let wanted = match exchange.request["type"].as_str().unwrap_or_default() {
            "read" => "a read_ok with a `value`".into(),
            kind => format!("a {kind}_ok"),
        };
        checker.tally.malformed(|| exchange.wrong_reply(history, &wanted));
    }
    let mut sources = Vec::new();
    let mut operations = Vec::new();
    for exchange in &exchanges {
        if let Some(operation) = operation(history, exchange) {
            sources.push(exchange);
            operations.push(operation);
        }
    }
    checker.judge(&operations, Model::Register, &|index| cite_exchange(history, sources[index]));
    let mut check = checker.finish();
    if let Some(witness) = &mut check.witness
        && sources.iter().any(|exchange| is_refused_cas(exchange) && witness.events.contains(&exchange.ask))
    {
        witness.text += MEANING_OF_CODES;
    }
    let doubt = unserved_type(&exchanges).map(|kind| format!("no {kind} ever succeeded"));
    doubt_if_untested(check.doubted_if(doubt), history, &exchanges)
}

fn is_malformed(exchange: &Exchange) -> bool {
    let lacks_value = exchange.is_ok("read") && exchange.field("value").is_none();
    exchange.status == Status::Ok && (lacks_value || !exchange.has_matching_type())
}

fn is_refused_cas(exchange: &Exchange) -> bool {
    exchange.request["type"] == "cas" && exchange.status == Status::Failed
}

/// Returns `None` if the exchange constrains nothing. A malformed reply leaves the outcome unknown.
fn operation(history: &History, exchange: &Exchange) -> Option<Operation> {
    let field = |name: &str| exchange.request[name].clone();
    let status = if is_malformed(exchange) { Status::Unknown } else { exchange.status };
    let action = match (exchange.request["type"].as_str()?, status) {
        ("read" | "cas", Status::Failed) if exchange.has_code(NO_SUCH_KEY) => Action::Read(Value::Null),
        ("cas", Status::Failed) if exchange.has_code(PRECONDITION_FAILED) => Action::Differs(field("from")),
        (_, Status::Failed) | ("read", Status::Unknown) => return None,
        ("read", Status::Ok) => Action::Read(exchange.reply["value"].clone()),
        ("write", Status::Ok | Status::Unknown) => Action::Write(field("value")),
        (_, Status::Ok | Status::Unknown) => Action::CompareAndSet(field("from"), field("to")),
    };
    let returned = match status {
        Status::Ok | Status::Failed => Some(exchange.ended_at(history).plus(history.time_error_ns).0),
        Status::Unknown => None,
    };
    Some(Operation::new(field("key"), action, history.event(exchange.ask).at.0, returned))
}

/// Says where and when an exchange ran, in words and as events, for a witness.
fn cite_exchange(history: &History, exchange: &Exchange) -> (String, Vec<EventId>) {
    let (mut text, events) = cite(history, exchange.ask, exchange.answer);
    if is_refused_cas(exchange) {
        let asker = if exchange.has_code(NO_SUCH_KEY) { "by a compare-and-set " } else { "" };
        text += &format!(", {asker}with code {}", exchange.reply["code"]);
    } else if exchange.is_final {
        text += ", after the load";
    }
    (text, events)
}

/// Returns a type of request that the store has not shown that it can serve. A read after the load is enough, but
/// a write or a compare-and-set must succeed during the load.
fn unserved_type(exchanges: &[Exchange]) -> Option<&'static str> {
    let served_in_load = |kind| exchanges.iter().any(|exchange| exchange.is_ok(kind) && !exchange.is_final);
    if !served_in_load("write") {
        Some("write")
    } else if !exchanges.iter().any(|exchange| exchange.is_ok("read")) {
        Some("read")
    } else if !served_in_load("cas") && has_tried_cas(exchanges) {
        Some("cas")
    } else {
        None
    }
}

/// Whether the clients asked for enough compare-and-sets that a working store would have accepted one.
fn has_tried_cas(exchanges: &[Exchange]) -> bool {
    let written: BTreeSet<_> = exchanges.iter().filter_map(|exchange| key_and(exchange, "value")).collect();
    let swaps: Vec<_> = exchanges.iter().filter(|exchange| exchange.request["type"] == "cas").collect();
    // A compare-and-set that expects a value which its key never had is meant to be refused.
    let expected = swaps.iter().filter_map(|swap| key_and(swap, "from"));
    let could_succeed = expected.filter(|pair| written.contains(pair)).count();
    let is_never_definite =
        swaps.len() >= MIN_CAS_TRIES && swaps.iter().all(|swap| swap.status == Status::Unknown);
    is_never_definite || could_succeed >= MIN_CAS_TRIES
}

/// Returns the request's key and another of its fields, if both are whole numbers.
fn key_and(exchange: &Exchange, field: &str) -> Option<(u64, u64)> {
    let key = exchange.request["key"].as_u64()?;
    let value = exchange.request[field].as_u64()?;
    Some((key, value))
}
