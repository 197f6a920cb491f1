//! Replicas apply the same commands, in the same order, and reach the same states.

use rustc_hash::FxHashMap;

use super::{Check, CheckName, Ending, Tally, Witness};
use crate::causality::{VectorClocks, knows};
use crate::{EventId, History, Kind, NodeId, OperationId};

/// One replica's application of a command.
#[derive(Clone, Copy)]
struct Applied {
    event: EventId,
    command: OperationId,
    state: u64,
}

/// One position in the order of commands.
struct Slot {
    /// What the first replica to reach this position applied. Every other replica must apply the same.
    first: Applied,
    /// The event that issued that command, if any did.
    invoked: Option<EventId>,
}

/// Checks that the replicas applied the same commands, in the same order, with the same state after each.
///
/// The invocation of a command must have happened before each application of it. A replica may be behind the
/// others, unless every node was still there when the cluster fell quiet.
pub fn agreement(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::Agreement);
    let mut clocks = VectorClocks::new(history);
    let mut issued = FxHashMap::default();
    let mut order: Vec<Slot> = Vec::new();
    let mut applied_counts = vec![0; history.logs().len()];
    for (id, event) in history.events() {
        let vector = clocks.advance(id, event);
        match event.kind {
            Kind::Invoke { number, .. } | Kind::Submit { number } => {
                issued.insert(OperationId { node: id.node, number }, id);
            }
            Kind::Apply { command, state } => {
                let applied = Applied { event: id, command, state };
                let position = applied_counts[id.node.index()];
                applied_counts[id.node.index()] += 1;
                if position == order.len() {
                    let invoked = issued.remove(&command);
                    if invoked.is_none() {
                        tally.violation(|| unissued(history, applied));
                    }
                    order.push(Slot { first: applied, invoked });
                }
                let Slot { first, invoked } = order[position];
                if command != first.command || state != first.state {
                    tally.violation(|| diverged(history, position + 1, first, applied));
                } else if let Some(invoked) = invoked
                    && !knows(vector, invoked)
                {
                    tally.violation(|| unheard(history, invoked, applied));
                }
            }
            Kind::Send { .. }
            | Kind::Recv { .. }
            | Kind::Request { .. }
            | Kind::Grant { .. }
            | Kind::Release { .. }
            | Kind::Complete { .. }
            | Kind::RecordState { .. }
            | Kind::RecordChannels { .. }
            | Kind::Decide { .. }
            | Kind::Ask { .. }
            | Kind::Answer { .. }
            | Kind::Exit { .. } => {}
        }
    }
    tally.examined = order.len() as u64;
    if ending == Ending::Quiet && history.unclosed_logs().next().is_none() {
        for (node, count) in history.nodes().zip(applied_counts) {
            if let Some(missed) = order.get(count) {
                tally.violation(|| never_applied(history, node, missed.first));
            }
        }
    }
    tally.finish()
}

fn never_applied(history: &History, node: NodeId, missed: Applied) -> Witness {
    let Applied { event, command, .. } = missed;
    let text = format!(
        "{node} never applied command {command}, which {} did ({}).",
        event.node,
        history.cite(event)
    );
    Witness::new(text, [event])
}

fn unheard(history: &History, invoked: EventId, applied: Applied) -> Witness {
    let Applied { event, command, .. } = applied;
    let text = format!(
        "{command} was invoked ({}), and {} applied it ({}) before any chain of messages could have told it so.",
        history.cite(invoked),
        event.node,
        history.cite(event)
    );
    Witness::new(text, [invoked, event])
}

fn unissued(history: &History, applied: Applied) -> Witness {
    let Applied { event, command, .. } = applied;
    let when = history.cite(event);
    let text =
        format!("{} applied {command} ({when}), which was never issued or was applied before.", event.node);
    Witness::new(text, [event])
}

/// `position` is the place in the order, counted from 1, at which two replicas differ.
fn diverged(history: &History, position: usize, first: Applied, second: Applied) -> Witness {
    let first_when = history.cite(first.event);
    let second_when = history.cite(second.event);
    let text = if first.command == second.command {
        format!(
            "{} ({first_when}) and {} ({second_when}) applied {} and reached different states.",
            first.event.node, second.event.node, first.command
        )
    } else {
        format!(
            "As command number {position}, {} applied {} ({first_when}), but {} applied {} ({second_when}).",
            first.event.node, first.command, second.event.node, second.command
        )
    };
    Witness::new(text, [first.event, second.event])
}
