//! The Strong Clock Condition: timestamps also respect causes that run outside the cluster.

use rustc_hash::FxHashMap;

use super::{Check, CheckName, Tally, Witness};
use crate::{Cause, History, Kind, OperationId, Span};

/// Examines each pair of requests with a phone call between them.
pub fn strong_clock_condition(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::StrongClockCondition);
    let invoked = history.events_by_node().filter_map(|(id, event)| match event.kind {
        Kind::Invoke { number, .. } => Some((OperationId { node: id.node, number }, id)),
        _ => None,
    });
    let invoked: FxHashMap<_, _> = invoked.collect();
    let (mut shortest, mut unmatched) = (u64::MAX, 0);
    for (second, event) in history.events() {
        let Kind::Invoke { cause: Cause::Phone(after), .. } = event.kind else { continue };
        let Some(&first) = invoked.get(&after) else {
            unmatched += 1;
            continue;
        };
        let earlier = history.event(first);
        let call = event.at.since(earlier.at);
        shortest = shortest.min(call);
        tally.examined += 1;
        if earlier.clock >= event.clock {
            tally.violation(|| {
                let text = format!(
                    "A request at {} was stamped {} ({}). After a phone call of {}, a request at {} was stamped {} \
                     ({}), which is no later.",
                    first.node,
                    earlier.clock,
                    history.cite(first),
                    Span(call),
                    second.node,
                    event.clock,
                    history.cite(second),
                );
                Witness::new(text, [first, second])
            });
        }
    }
    let check = tally.finish().noted(format!("the shortest call took {}", Span(shortest)));
    if unmatched > 0 {
        check.doubted(format!("{unmatched} calls follow requests that the history lacks"))
    } else {
        check
    }
}
