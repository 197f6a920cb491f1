//! Replicas apply the same commands, in the same order, and reach the same states.

use rustc_hash::FxHashSet;

use super::{Check, CheckName, Ending, Tally, Witness};
use crate::{EventId, History, Kind, OperationId};

/// A replica may be behind the others, unless it was still there when the cluster fell quiet.
pub fn agreement(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::Agreement);
    let mut issued = FxHashSet::default();
    // The first replica to reach each position sets what the others must apply there.
    let mut agreed: Vec<(OperationId, u64, EventId)> = Vec::new();
    let mut applied = vec![0; history.logs().len()];
    for (id, event) in history.events() {
        match event.kind {
            Kind::Invoke { number, .. } | Kind::Submit { number } => {
                issued.insert(OperationId { node: id.node, number });
            }
            Kind::Apply { command, state } => {
                let position = applied[id.node.index()];
                applied[id.node.index()] += 1;
                let Some(&(expected, expected_state, first)) = agreed.get(position) else {
                    if !issued.remove(&command) {
                        tally.violation(|| unissued(history, command, id));
                    }
                    agreed.push((command, state, id));
                    continue;
                };
                if (command, state) != (expected, expected_state) {
                    tally.violation(|| diverged(history, position + 1, (expected, first), (command, id)));
                }
            }
            _ => {}
        }
    }
    tally.examined = agreed.len() as u64;
    let all_present = history.logs().iter().all(|log| log.closing.is_some());
    for (node, count) in history.nodes().zip(applied).filter(|_| ending == Ending::Quiet && all_present) {
        if let Some(&(command, _, first)) = agreed.get(count) {
            tally.violation(|| {
                let (other, when) = (first.node, history.cite(first));
                let text = format!("{node} never applied command {command}, which {other} did ({when}).");
                Witness::new(text, [first])
            });
        }
    }
    tally.finish()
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
