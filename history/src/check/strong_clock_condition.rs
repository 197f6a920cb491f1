//! The Strong Clock Condition: timestamps also respect causes that run outside the cluster.

use rustc_hash::FxHashMap;

use super::{Check, CheckName, Tally, Witness};
use crate::{Cause, EventId, History, Kind, OperationId, Span};

/// Checks each pair of requests with a "phone call" between them, which is a message that travels outside the
/// cluster. The request that follows the call must have the later timestamp.
pub fn strong_clock_condition(history: &History) -> Check {
    let mut tally = Tally::new(CheckName::StrongClockCondition);
    let mut invoked = FxHashMap::default();
    for (id, event) in history.events_by_node() {
        if let Kind::Invoke { number, .. } = event.kind {
            invoked.insert(OperationId { node: id.node, number }, id);
        }
    }
    let mut shortest_ns = u64::MAX;
    let mut unmatched = 0;
    for (second, event) in history.events() {
        let Kind::Invoke { cause: Cause::Phone(after), .. } = event.kind else { continue };
        let Some(&first) = invoked.get(&after) else {
            unmatched += 1;
            continue;
        };
        let earlier = history.event(first);
        let call_ns = event.at.since(earlier.at);
        shortest_ns = shortest_ns.min(call_ns);
        tally.examined += 1;
        if earlier.clock >= event.clock {
            tally.violation(|| anomaly(history, first, second, call_ns));
        }
    }
    let check = tally.finish().noted(format!("the shortest call took {}", Span(shortest_ns)));
    if unmatched > 0 {
        check.doubted(format!("{unmatched} calls follow requests that the history lacks"))
    } else {
        check
    }
}

fn anomaly(history: &History, first: EventId, second: EventId, call_ns: u64) -> Witness {
    let text = format!(
        "A request at {} was stamped {} ({}). After a phone call of {}, a request at {} was stamped {} \
         ({}), which is no later.",
        first.node,
        history.event(first).clock,
        history.cite(first),
        Span(call_ns),
        second.node,
        history.event(second).clock,
        history.cite(second),
    );
    Witness::new(text, [first, second])
}
