//! No id is given out twice.

use rustc_hash::FxHashMap;

use super::exchange::{exchanges, finish};
use crate::check::Tally;
use crate::json::{canonical, was_rounded};
use crate::shorten::shortened;
use crate::{Check, CheckName, History, Witness};

pub fn unique_ids(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::UniqueIds);
    let exchanges = exchanges(history);
    let mut given = FxHashMap::default();
    let mut is_inexact = false;
    let mut generated: Vec<_> = exchanges.iter().filter(|exchange| exchange.is_ok("generate")).collect();
    generated.sort_by_key(|exchange| exchange.ended_at(history));
    for exchange in generated {
        tally.examined += 1;
        let Some(id) = exchange.field("id").map(canonical) else {
            tally.malformed(|| exchange.wrong_reply(history, "a generate_ok with an `id`"));
            continue;
        };
        if was_rounded(&exchange.reply["id"]) {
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
    finish(tally.finish().doubted_if(doubt), history, &exchanges)
}
