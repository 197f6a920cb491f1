//! A user's key-value store is linearizable.

use serde_json::Value;

use super::exchange::{Exchange, exchanges, finish};
use crate::check::linearizable::cite;
use crate::linear::{self, Action, Budget, Model, Operation};
use crate::{Check, History, Status};

/// Maelstrom's code for "no such key".
const NO_SUCH_KEY: u64 = 20;
/// A store that has refused this many compare-and-sets, and accepted none, has not shown that it can.
const FAIR_TRIES: usize = 20;

/// Linearizability of Maelstrom's `lin-kv`. A read that finds no such key has read a register that is still empty.
pub fn lin_kv(history: &History, budget: Budget) -> Check {
    let exchanges = exchanges(history);
    let (kept, operations): (Vec<_>, Vec<_>) =
        exchanges.iter().filter_map(|exchange| Some((exchange, operation(history, exchange)?))).unzip();
    let mut check = linear::check(&operations, Model::Register, budget, |index| {
        cite(history, kept[index].ask, kept[index].answer)
    });
    if let Some(read) =
        exchanges.iter().find(|exchange| exchange.is_ok("read") && exchange.field("value").is_none())
    {
        check = check.noted(read.wrong_reply(history, "a read_ok with a `value`").text);
    }
    let doubt = untested(&exchanges).map(|kind| format!("no {kind} ever succeeded"));
    finish(check.doubted_if(doubt), history, &exchanges)
}

/// Nothing, if the exchange constrains nothing.
fn operation(history: &History, exchange: &Exchange) -> Option<Operation> {
    let field = |name: &str| exchange.request[name].clone();
    let action = match (exchange.request["type"].as_str()?, exchange.status) {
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
}

/// A kind of request that the store has not shown that it can serve.
fn untested(exchanges: &[Exchange]) -> Option<&'static str> {
    let is_refused_cas =
        |exchange: &&Exchange| exchange.request["type"] == "cas" && exchange.status == Status::Failed;
    let has_tried_cas = exchanges.iter().filter(is_refused_cas).count() >= FAIR_TRIES;
    let mut kinds = ["write", "read"].into_iter().chain(has_tried_cas.then_some("cas"));
    kinds.find(|kind| !exchanges.iter().any(|exchange| exchange.is_ok(kind)))
}
