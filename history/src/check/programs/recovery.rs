//! Once the faults have ended, the cluster serves again.

use std::collections::{BTreeMap, BTreeSet};

use super::exchange::{Exchange, NO_SUCH_KEY, exchanges};
use crate::check::{Ending, Tally};
use crate::shorten::shortened;
use crate::{Check, CheckName, Fate, History, Kind, NodeId, Status, TrueTime, Witness};

/// Checks the final requests, which every node is asked again and again after the load. Each living node must
/// give a definite answer, though it may be a refusal. Each request must succeed at some node.
pub fn recovery(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::Recovery);
    let exchanges = exchanges(history);
    let living = history.living_nodes();
    if living.is_empty() {
        return Check::unknown(CheckName::Recovery, "no node was left");
    }
    let mut doubt = if ending == Ending::Aborted { Some("the run ended early".to_owned()) } else { None };
    for &node in &living {
        tally.examined += 1;
        if let Some(why) = judge_node(history, &exchanges, node, ending, &mut tally) {
            doubt = Some(why);
        }
    }
    let all: Vec<_> = exchanges.iter().filter(|exchange| living.contains(&exchange.ask.node)).collect();
    let attempts = Attempts::of(history, &all, is_served);
    if !tally.has_violations()
        && let Some(last) = attempts.unmet.first()
    {
        let failure = format!("node served {} after the load", request_text(last));
        match ending.excuse(attempts.last_step) {
            None => tally.violation(|| unmet(history, &format!("No {failure}"), last)),
            Some(excuse) => doubt = Some(format!("no {failure}, but {excuse}")),
        }
    }
    tally.finish().doubted_if(doubt)
}

/// Checks that one node gave a definite answer to each final request. It counts a violation if the node surely
/// failed, and returns the reason for doubt if that cannot be told.
fn judge_node(
    history: &History,
    exchanges: &[Exchange],
    node: NodeId,
    ending: Ending,
    tally: &mut Tally,
) -> Option<String> {
    let own: Vec<_> = exchanges.iter().filter(|exchange| exchange.ask.node == node).collect();
    let attempts = Attempts::of(history, &own, |exchange| exchange.status != Status::Unknown);
    let excuse = ending.excuse(attempts.last_step);
    if attempts.met > 0 {
        // On a lossy network, a request with no answer can be bad luck, so it is no violation. It does leave a key
        // unread.
        let last = attempts.unmet.first()?;
        let why = excuse.map(|excuse| format!(", but {excuse}")).unwrap_or_default();
        return Some(format!("{node} gave no definite answer to {}{why}", request_text(last)));
    }
    let silence = format!("{node} gave no definite answer after the load");
    if let Some(excuse) = excuse {
        Some(format!("{silence}, but {excuse}"))
    } else if let Some(last) = attempts.unmet.first() {
        tally.violation(|| unmet(history, &silence, last));
        None
    } else if let Some(witness) = never_ready(history, node) {
        tally.violation(|| witness);
        None
    } else {
        Some(format!("{node} still had requests of the load open; raise `drain`"))
    }
}

/// Whether the request succeeded. A read that finds its key empty has been served too.
fn is_served(exchange: &Exchange) -> bool {
    exchange.status == Status::Ok || (exchange.request["type"] == "read" && exchange.has_code(NO_SUCH_KEY))
}

/// Identifies a final request. Exchanges that agree in all of these fields are attempts at the same request.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct FinalRequest<'a> {
    /// Whether its node had begun its final writes. A read after those is not the same request as one before.
    has_written: bool,
    kind: Option<&'a str>,
    key: Option<u64>,
}

/// How the final requests fared against some demand, such as a definite answer.
struct Attempts<'a> {
    /// How many requests had an attempt that met the demand.
    met: usize,
    /// One attempt at each of the other requests: the last that has ended, or the first if none has.
    unmet: Vec<&'a Exchange>,
    /// The last time that a request of the load ended, or a final one was first asked or first met the demand.
    last_step: TrueTime,
}

impl<'a> Attempts<'a> {
    fn of(history: &History, exchanges: &[&'a Exchange], demand: fn(&Exchange) -> bool) -> Self {
        let load = exchanges.iter().filter(|exchange| !exchange.is_final);
        let load_ended_at = load.map(|exchange| exchange.ended_at(history)).max().unwrap_or_default();
        let mut attempts = Self { met: 0, unmet: Vec::new(), last_step: load_ended_at };
        for tries in group_final_requests(exchanges).into_values() {
            let successes = tries.iter().filter(|attempt| demand(attempt));
            if let Some(met_at) = successes.map(|attempt| attempt.ended_at(history)).min() {
                attempts.met += 1;
                attempts.last_step = attempts.last_step.max(met_at);
            } else {
                let first = tries[0];
                let last_ended = tries.into_iter().rfind(|attempt| attempt.answer.is_some());
                attempts.unmet.push(last_ended.unwrap_or(first));
                attempts.last_step = attempts.last_step.max(history.event(first.ask).at);
            }
        }
        attempts
    }
}

fn group_final_requests<'a>(exchanges: &[&'a Exchange]) -> BTreeMap<FinalRequest<'a>, Vec<&'a Exchange>> {
    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    let mut writers = BTreeSet::new();
    for &exchange in exchanges.iter().filter(|exchange| exchange.is_final) {
        if exchange.request["type"] == "write" {
            writers.insert(exchange.ask.node);
        }
        let request = FinalRequest {
            has_written: writers.contains(&exchange.ask.node),
            kind: exchange.request["type"].as_str(),
            key: exchange.request["key"].as_u64(),
        };
        groups.entry(request).or_default().push(exchange);
    }
    groups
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

/// Returns a witness if the node's program was restarted, and was still not ready at the end.
fn never_ready(history: &History, node: NodeId) -> Option<Witness> {
    let (id, event) = history.events_of(node).last()?;
    let Kind::Exit { fate: Fate::Overdue, how } = &event.kind else { return None };
    Some(Witness::new(format!("{node}'s program {how} ({}).", history.cite(id)), [id]))
}
