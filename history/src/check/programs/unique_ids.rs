//! No id is given out twice.

use rustc_hash::FxHashMap;

use super::exchange::{Exchange, doubt_if_untested, exchanges};
use crate::check::Tally;
use crate::json::{canonical, was_rounded};
use crate::shorten::shortened;
use crate::{Check, CheckName, History, Witness};

/// Checks that no two successful replies to `generate` have the same `id`. Ids are compared as JSON values.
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
            tally.violation(|| duplicate(history, &id, first, exchange));
        }
    }
    let mut check = tally.finish();
    if is_inexact {
        check =
            check.doubted("some ids are numbers too long to compare exactly; send them as strings".into());
    }
    doubt_if_untested(check, history, &exchanges)
}

fn duplicate(history: &History, id: &str, first: &Exchange, second: &Exchange) -> Witness {
    let text = format!(
        "{} gave out the id {} ({}), and {} gave it out again ({}).",
        first.ask.node,
        shortened(id),
        first.cite_answer(history),
        second.ask.node,
        second.cite_answer(history)
    );
    Witness::new(text, first.answer.into_iter().chain(second.answer))
}
