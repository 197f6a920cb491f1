//! All work that begins also finishes. This is condition III of Lamport's paper, where "eventually" means by the
//! end of the drain.

use rustc_hash::FxHashMap;

use super::{Check, CheckName, Ending, Tally, Witness};
use crate::{Call, Cause, EventId, History, Kind, Label, OperationId, TrueTime};

/// A step that an operation has yet to take. A witness prefers the variants in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Awaited {
    Grant,
    Completion,
    Application,
    Decision,
    Release,
}

/// A step that some event made due.
struct OpenStep {
    began: EventId,
    /// How many more events the step needs. A command needs one at each replica.
    events_needed: usize,
}

/// The work that is unfinished, during one pass over [`History::events`].
struct OpenWork {
    nodes: usize,
    steps: FxHashMap<(OperationId, Awaited), OpenStep>,
    /// When the system last made progress.
    last_step: TrueTime,
}

/// An operation that was unfinished at the end of the run.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Unfinished {
    operation: OperationId,
    awaited: Awaited,
    began: EventId,
}

impl OpenWork {
    fn begin(&mut self, operation: OperationId, awaited: Awaited, began: EventId) {
        let events_needed = if awaited == Awaited::Application { self.nodes } else { 1 };
        self.steps.insert((operation, awaited), OpenStep { began, events_needed });
    }

    /// Counts one event towards a step, and returns false if that step was not awaited.
    fn advance(&mut self, operation: OperationId, awaited: Awaited, at: TrueTime) -> bool {
        self.last_step = self.last_step.max(at);
        let Some(step) = self.steps.get_mut(&(operation, awaited)) else { return false };
        step.events_needed -= 1;
        if step.events_needed == 0 {
            self.steps.remove(&(operation, awaited));
        }
        true
    }

    /// Lists each unfinished operation once, however many steps it lacks.
    fn unfinished(&self) -> Vec<Unfinished> {
        let mut unfinished = Vec::with_capacity(self.steps.len());
        for (&(operation, awaited), step) in &self.steps {
            unfinished.push(Unfinished { operation, awaited, began: step.began });
        }
        unfinished.sort_unstable();
        unfinished.dedup_by_key(|work| work.operation);
        unfinished
    }
}

/// Checks that every request is granted and released, every operation completes, every command is applied at
/// every replica, and every snapshot is decided. `ending` says whether the system had the time to do so.
pub fn progress(history: &History, ending: Ending) -> Check {
    let mut tally = Tally::new(CheckName::Progress);
    let open = follow_work(history, &mut tally);
    if ending == Ending::Quiet {
        find_lost_jobs(history, &mut tally);
    }
    judge_unfinished(history, ending, &open, tally)
}

/// Returns the work that is open at the end. On the way it counts operations, and finds stray completions.
fn follow_work(history: &History, tally: &mut Tally) -> OpenWork {
    let mut open =
        OpenWork { nodes: history.logs().len(), steps: FxHashMap::default(), last_step: TrueTime(0) };
    for (id, event) in history.events() {
        let own = |number| OperationId { node: id.node, number };
        let (operation, step) = match event.kind {
            Kind::Request { number, cause, .. } => {
                tally.examined += u64::from(cause != Cause::Initial);
                open.begin(own(number), Awaited::Grant, id);
                continue;
            }
            Kind::Invoke { number, call, .. } => {
                tally.examined += 1;
                open.begin(own(number), Awaited::Completion, id);
                if call.is_command() {
                    open.begin(own(number), Awaited::Application, id);
                }
                continue;
            }
            Kind::Submit { number } => {
                open.begin(own(number), Awaited::Application, id);
                continue;
            }
            Kind::RecordState { snapshot, .. } if snapshot.node == id.node => {
                open.begin(snapshot, Awaited::Decision, id);
                continue;
            }
            Kind::Grant { number, .. } => {
                open.begin(own(number), Awaited::Release, id);
                (own(number), Awaited::Grant)
            }
            Kind::Release { number, .. } => (own(number), Awaited::Release),
            Kind::Complete { number, .. } => (own(number), Awaited::Completion),
            Kind::Apply { command, .. } => (command, Awaited::Application),
            Kind::Decide { snapshot, .. } => (snapshot, Awaited::Decision),
            Kind::Send { .. }
            | Kind::Recv { .. }
            | Kind::RecordState { .. }
            | Kind::RecordChannels { .. }
            | Kind::Ask { .. }
            | Kind::Answer { .. }
            | Kind::Exit { .. } => continue,
        };
        let was_awaited = open.advance(operation, step, event.at);
        if !was_awaited && step == Awaited::Completion {
            tally.violation(|| stray_completion(history, operation, id));
        }
    }
    open
}

fn stray_completion(history: &History, operation: OperationId, id: EventId) -> Witness {
    let text = format!("Operation {operation} completed ({}), and was not under way.", history.cite(id));
    Witness::new(text, [id])
}

/// A job that was handed to a node and never begun leaves nothing open, so it needs a search of its own.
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
                let text = format!("{node} received a job ({}), and never began it.", history.cite(id));
                Witness::new(text, [id])
            });
        }
    }
}

fn judge_unfinished(history: &History, ending: Ending, open: &OpenWork, mut tally: Tally) -> Check {
    let unfinished = open.unfinished();
    let oldest =
        unfinished.iter().min_by_key(|work| (work.awaited, history.event(work.began).at, work.began));
    let Some(&Unfinished { operation, awaited, began }) = oldest else { return tally.finish() };
    let count = unfinished.len();
    if ending == Ending::Aborted {
        return tally.finish().doubted(format!("the run ended early, with {count} unfinished"));
    } else if let Some(excuse) = ending.excuse(open.last_step) {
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
        describe_absent(history),
        history.cite(began),
        describe_undelivered(history)
    );
    for _ in 0..count {
        tally.violation(|| Witness::new(text.clone(), [began]));
    }
    tally.finish()
}

/// Names the nodes that stopped for good, in a sentence each.
fn describe_absent(history: &History) -> String {
    history
        .unclosed_logs()
        .map(|log| format!("{} stopped after {} and never returned. ", log.header.node, log.end()))
        .collect()
}

/// Names the oldest reliable message that some node never got. It says nothing if a node stopped for good.
fn describe_undelivered(history: &History) -> String {
    if history.unclosed_logs().next().is_some() {
        return String::new();
    }
    for (send, event) in history.events() {
        let Kind::Send { to, label } = event.kind else { continue };
        let expected = history.recipients(send.node, to).count();
        // Sync messages go as datagrams, which may be lost.
        if label == Label::Sync || usize::from(history.receipts(send)) >= expected {
            continue;
        }
        let arrivals = history.deliveries().filter(|message| message.send == send);
        let reached: Vec<_> = arrivals.map(|message| message.recv.node).collect();
        let missed = history.recipients(send.node, to).filter(|node| !reached.contains(node));
        let missed: Vec<String> = missed.map(|node| node.to_string()).collect();
        return format!(
            " A message from {} ({}) never reached {}.",
            send.node,
            history.cite(send),
            missed.join(", ")
        );
    }
    " Every message had arrived, so it would have waited for ever.".into()
}
