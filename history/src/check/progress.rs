//! Condition III, with "eventually" made precise: by the end of the drain.

use rustc_hash::FxHashMap;

use super::{Check, CheckName, Ending, Tally, Witness};
use crate::{Call, Cause, EventId, History, Kind, Label, OperationId, TrueTime};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Awaited {
    Grant,
    Completion,
    Application,
    Decision,
    Release,
}

/// Every request is granted and released, every operation completes, every command is applied at every
/// replica, and every snapshot is decided.
pub fn progress(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::Progress);
    let nodes = history.logs().len();
    // What is still awaited, with the event that began it and the number of events that it still needs.
    let mut open: FxHashMap<(OperationId, Awaited), (EventId, usize)> = FxHashMap::default();
    let mut last_step = TrueTime(0);
    for (id, event) in history.events() {
        let own = |number| OperationId { node: id.node, number };
        let mut begin = |operation, awaited| {
            open.insert((operation, awaited), (id, if awaited == Awaited::Application { nodes } else { 1 }));
        };
        let step = match event.kind {
            Kind::Request { number, cause, .. } => {
                tally.examined += u64::from(cause != Cause::Initial);
                begin(own(number), Awaited::Grant);
                continue;
            }
            Kind::Invoke { number, call, .. } => {
                tally.examined += 1;
                begin(own(number), Awaited::Completion);
                if call.is_command() {
                    begin(own(number), Awaited::Application);
                }
                continue;
            }
            Kind::Submit { number } => {
                begin(own(number), Awaited::Application);
                continue;
            }
            Kind::RecordState { snapshot, .. } if snapshot.node == id.node => {
                begin(snapshot, Awaited::Decision);
                continue;
            }
            Kind::Grant { number, .. } => {
                begin(own(number), Awaited::Release);
                (own(number), Awaited::Grant)
            }
            Kind::Release { number, .. } => (own(number), Awaited::Release),
            Kind::Complete { number, .. } => (own(number), Awaited::Completion),
            Kind::Apply { command, .. } => (command, Awaited::Application),
            Kind::Decide { snapshot, .. } => (snapshot, Awaited::Decision),
            _ => continue,
        };
        last_step = last_step.max(event.at);
        if let Some((_, needed)) = open.get_mut(&step) {
            *needed -= 1;
            if *needed == 0 {
                open.remove(&step);
            }
        } else if step.1 == Awaited::Completion {
            let text =
                || format!("Operation {} completed ({}), and was not under way.", step.0, history.cite(id));
            tally.violation(|| Witness::new(text(), [id]));
        }
    }
    if ending == Ending::Quiet {
        find_lost_jobs(history, &mut tally);
    }
    judge_unfinished(history, ending, last_step, tally, &open)
}

/// A job that was handed to a node and never begun leaves nothing open, so it is looked for apart.
fn find_lost_jobs(history: &History, tally: &mut Tally) {
    for node in history.nodes().filter(|node| history.is_closed(*node)) {
        let mut waiting = Vec::new();
        for (id, event) in history.events_of(node) {
            if history.delivery(id, event).is_some_and(|message| message.label == Label::Work) {
                waiting.push(id);
            } else if matches!(event.kind, Kind::Invoke { call: Call::Job, .. }) {
                waiting.pop();
            }
        }
        for id in waiting {
            tally.violation(|| {
                Witness::new(
                    format!("{node} received a job ({}), and never began it.", history.cite(id)),
                    [id],
                )
            });
        }
    }
}

fn judge_unfinished(
    history: &History,
    ending: Ending,
    last_step: TrueTime,
    mut tally: Tally,
    open: &FxHashMap<(OperationId, Awaited), (EventId, usize)>,
) -> Check {
    let mut unfinished: Vec<_> =
        open.iter().map(|(&(operation, awaited), &(began, _))| (operation, awaited, began)).collect();
    unfinished.sort_unstable();
    unfinished.dedup_by_key(|(operation, ..)| *operation);
    let oldest =
        unfinished.iter().min_by_key(|(_, awaited, began)| (*awaited, history.event(*began).at, *began));
    let Some(&(operation, awaited, began)) = oldest else { return tally.finish() };
    let count = unfinished.len();
    if ending == Ending::Aborted {
        return tally.finish().doubted(format!("the run ended early, with {count} unfinished"));
    } else if let Some(excuse) = ending.excuse(last_step) {
        return tally.finish().doubted(format!("{count} were unfinished, but {excuse}"));
    }
    let (subject, fate) = match awaited {
        Awaited::Grant => ("Request", "was never granted"),
        Awaited::Completion => ("Operation", "never completed"),
        Awaited::Application => ("Command", "was not applied by every replica"),
        Awaited::Decision => ("Snapshot", "never finished"),
        Awaited::Release => ("The grant of request", "was never released"),
    };
    let text = format!(
        "{}{subject} {operation} ({}) {fate}.{}",
        absent(history),
        history.cite(began),
        undelivered(history)
    );
    for _ in 0..count {
        tally.violation(|| Witness::new(text.clone(), [began]));
    }
    tally.finish()
}

fn absent(history: &History) -> String {
    let absent = history.logs().iter().filter(|log| log.closing.is_none());
    absent
        .map(|log| format!("{} stopped after {} and never returned. ", log.header.node, log.end()))
        .collect()
}

/// Names the oldest reliable message that some living node never got.
fn undelivered(history: &History) -> String {
    if history.logs().iter().any(|log| log.closing.is_none()) {
        return String::new();
    }
    let lost = history.events().find_map(|(id, event)| {
        let Kind::Send { to, label } = event.kind else { return None };
        let expected = history.recipients(id.node, to).count();
        (label != Label::Sync && usize::from(history.receipts(id)) < expected).then_some((id, to))
    });
    let Some((send, to)) = lost else {
        return " Every message had arrived, so it would have waited for ever.".into();
    };
    let reached: Vec<_> =
        history.deliveries().filter(|got| got.send == send).map(|got| got.recv.node).collect();
    let missed = history.recipients(send.node, to).filter(|node| !reached.contains(node));
    let missed: Vec<String> = missed.map(|node| node.to_string()).collect();
    format!(" A message from {} ({}) never reached {}.", send.node, history.cite(send), missed.join(", "))
}
