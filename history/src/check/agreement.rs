//! Replicas apply the same commands, in the same order, and reach the same states.

use rustc_hash::FxHashMap;

use super::{Check, CheckName, Ending, Tally, Witness};
use crate::causality::{VectorClocks, knows};
use crate::{EventId, History, Kind, OperationId};

/// One position in the order, as the first replica to reach it applied it.
struct Agreed {
    command: OperationId,
    state: u64,
    applied: EventId,
    invoked: Option<EventId>,
}

/// The invocation of a command must have happened before each application of it. A replica may be behind the
/// others, unless it was still there when the cluster fell quiet.
pub fn agreement(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::Agreement);
    let mut clocks = VectorClocks::new(history);
    let mut issued = FxHashMap::default();
    let mut agreed: Vec<Agreed> = Vec::new();
    let mut applied = vec![0; history.logs().len()];
    for (id, event) in history.events() {
        let vector = clocks.advance(id, event);
        match event.kind {
            Kind::Invoke { number, .. } | Kind::Submit { number } => {
                issued.insert(OperationId { node: id.node, number }, id);
            }
            Kind::Apply { command, state } => {
                let position = applied[id.node.index()];
                applied[id.node.index()] += 1;
                if position == agreed.len() {
                    let invoked = issued.remove(&command);
                    if invoked.is_none() {
                        tally.violation(|| unissued(history, command, id));
                    }
                    agreed.push(Agreed { command, state, applied: id, invoked });
                }
                let first = &agreed[position];
                if (command, state) != (first.command, first.state) {
                    tally.violation(|| {
                        diverged(history, position + 1, (first.command, first.applied), (command, id))
                    });
                } else if let Some(invoked) = first.invoked.filter(|invoked| !knows(vector, *invoked)) {
                    tally.violation(|| unheard(history, command, invoked, id));
                }
            }
            _ => {}
        }
    }
    tally.examined = agreed.len() as u64;
    let all_present = history.logs().iter().all(|log| log.closing.is_some());
    for (node, count) in history.nodes().zip(applied).filter(|_| ending == Ending::Quiet && all_present) {
        if let Some(&Agreed { command, applied: first, .. }) = agreed.get(count) {
            tally.violation(|| {
                let (other, when) = (first.node, history.cite(first));
                let text = format!("{node} never applied command {command}, which {other} did ({when}).");
                Witness::new(text, [first])
            });
        }
    }
    tally.finish()
}

fn unheard(history: &History, command: OperationId, invoked: EventId, applied: EventId) -> Witness {
    let text = format!(
        "{command} was invoked ({}), and {} applied it ({}) before any chain of messages could have told it so.",
        history.cite(invoked),
        applied.node,
        history.cite(applied)
    );
    Witness::new(text, [invoked, applied])
}

fn unissued(history: &History, command: OperationId, id: EventId) -> Witness {
    let when = history.cite(id);
    Witness::new(
        format!("{} applied {command} ({when}), which was never issued or was applied before.", id.node),
        [id],
    )
}

fn diverged(
    history: &History,
    position: usize,
    first: (OperationId, EventId),
    second: (OperationId, EventId),
) -> Witness {
    let [one, other] = [first.1, second.1];
    let (when, other_when) = (history.cite(one), history.cite(other));
    let text = if first.0 == second.0 {
        format!(
            "{} ({when}) and {} ({other_when}) applied {} and reached different states.",
            one.node, other.node, first.0
        )
    } else {
        format!(
            "As command number {position}, {} applied {} ({when}), but {} applied {} ({other_when}).",
            one.node, first.0, other.node, second.0
        )
    };
    Witness::new(text, [one, other])
}
