//! Once the faults have ended, the cluster serves again.

use std::collections::{BTreeMap, BTreeSet};

use super::exchange::{Exchange, NO_SUCH_KEY, exchanges};
use crate::check::{Ending, Tally};
use crate::shorten::shortened;
use crate::{Check, CheckName, Fate, History, Kind, NodeId, Status, TrueTime, Witness};

/// Judges the final requests, which every node is asked again and again during the drain. Each living node must
/// give a definite answer, though it may be a refusal. Each request must succeed at some node.
pub fn recovery(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::Recovery);
    let exchanges = exchanges(history);
    let living = history.living_nodes();
    if living.is_empty() {
        return Check::unknown(CheckName::Recovery, "no node was left");
    }
    let mut doubt = (ending == Ending::Aborted).then(|| "the run ended early".to_owned());
    for &node in &living {
        tally.examined += 1;
        let own: Vec<_> = exchanges.iter().filter(|exchange| exchange.ask.node == node).collect();
        let attempts = Attempts::of(history, &own, |exchange| exchange.status != Status::Unknown);
        let excuse = ending.excuse(attempts.last_step);
        let silence = format!("{node} gave no definite answer after the load");
        match (attempts.unmet.first(), attempts.met, excuse) {
            (None, 1.., _) => {}
            (_, 0, Some(excuse)) => doubt = Some(format!("{silence}, but {excuse}")),
            (Some(last), 0, None) => tally.violation(|| unmet(history, &silence, last)),
            (None, 0, None) => match never_ready(history, node) {
                Some(witness) => tally.violation(|| witness),
                None => doubt = Some(format!("{node} still had requests of the load open; raise `drain`")),
            },
            // On a lossy network this can be bad luck, so it is no violation. It does leave a key unread.
            (Some(last), 1.., excuse) => {
                let why = excuse.map(|excuse| format!(", but {excuse}")).unwrap_or_default();
                doubt = Some(format!("{node} gave no definite answer to {}{why}", request_text(last)));
            }
        }
    }
    let all: Vec<_> = exchanges.iter().filter(|exchange| living.contains(&exchange.ask.node)).collect();
    let attempts = Attempts::of(history, &all, is_served);
    if let Some(last) = attempts.unmet.first().filter(|_| !tally.has_violations()) {
        let failure = format!("node served {} after the load", request_text(last));
        match ending.excuse(attempts.last_step) {
            None => tally.violation(|| unmet(history, &format!("No {failure}"), last)),
            Some(excuse) => doubt = Some(format!("no {failure}, but {excuse}")),
        }
    }
    tally.finish().doubted_if(doubt)
}

/// A read of an empty key has been served too.
fn is_served(exchange: &Exchange) -> bool {
    exchange.status == Status::Ok || (exchange.request["type"] == "read" && exchange.has_code(NO_SUCH_KEY))
}

/// How the final requests fared. Those of one type and key are attempts at the same request, but a read that comes
/// after its node has begun to write is a new one.
struct Attempts<'a> {
    /// How many requests had an attempt that met the demand.
    met: usize,
    /// For each of the others, its last attempt that has ended, or else its first.
    unmet: Vec<&'a Exchange>,
    /// The last time that a request of the load ended, or a final one was first asked or first met the demand.
    last_step: TrueTime,
}

impl<'a> Attempts<'a> {
    fn of(history: &History, exchanges: &[&'a Exchange], demand: fn(&Exchange) -> bool) -> Self {
        let mut attempts = Self { met: 0, unmet: Vec::new(), last_step: TrueTime(0) };
        let mut by_request: BTreeMap<_, Vec<&Exchange>> = BTreeMap::new();
        let mut writers = BTreeSet::new();
        for &exchange in exchanges {
            if exchange.is_final {
                writers.extend((exchange.request["type"] == "write").then_some(exchange.ask.node));
                let has_written = writers.contains(&exchange.ask.node);
                let name = (has_written, exchange.request["type"].as_str(), exchange.request["key"].as_u64());
                by_request.entry(name).or_default().push(exchange);
            } else {
                attempts.last_step = attempts.last_step.max(exchange.ended_at(history));
            }
        }
        for tries in by_request.into_values() {
            let met_at =
                tries.iter().filter(|tried| demand(tried)).map(|tried| tried.ended_at(history)).min();
            attempts.last_step = attempts.last_step.max(met_at.unwrap_or(history.event(tries[0].ask).at));
            match met_at {
                Some(_) => attempts.met += 1,
                None => attempts
                    .unmet
                    .push(tries.iter().rfind(|tried| tried.answer.is_some()).unwrap_or(&tries[0])),
            }
        }
        attempts
    }
}

fn request_text(exchange: &Exchange) -> String {
    shortened(&exchange.request.to_string())
}

fn unmet(history: &History, failure: &str, last: &Exchange) -> Witness {
    let outcome = if last.reply.is_null() {
        "gave no answer".into()
    } else {
        format!("answered {}", shortened(&last.reply.to_string()))
    };
    let text = format!(
        "{failure}, though every fault had ended. Late in the drain {} was asked {} ({}), and {outcome}.",
        last.ask.node,
        request_text(last),
        history.cite(last.ask)
    );
    Witness::new(text, last.events())
}

fn never_ready(history: &History, node: NodeId) -> Option<Witness> {
    let (id, event) = history.events_of(node).last()?;
    let Kind::Exit { fate: Fate::Overdue, how } = &event.kind else { return None };
    Some(Witness::new(format!("{node}'s program {how} ({}).", history.cite(id)), [id]))
}
