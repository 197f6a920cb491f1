//! Linearizability of the built-in store.
//!
//! The order in which the replicas applied the commands is a certificate, and checking one takes linear time at any
//! concurrency. A bad certificate proves nothing, so a key for which it fails goes to the search.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde_json::Value;

use super::Check;
use crate::linear::{Action, Budget, LinearChecker, Model, Operation};
use crate::{Call, EventId, History, Kind, NodeId, OperationId, Reply};

/// One operation, and where its events are in its node's log.
#[derive(Clone, Copy)]
struct Invocation {
    node: NodeId,
    number: u32,
    invoke_seq: u32,
    complete_seq: Option<u32>,
    /// Whether the replay has given the operation a place in the order.
    is_ordered: bool,
}

impl Invocation {
    fn invoke(self) -> EventId {
        EventId { node: self.node, seq: self.invoke_seq }
    }

    fn complete(self) -> Option<EventId> {
        self.complete_seq.map(|seq| EventId { node: self.node, seq })
    }
}

/// An operation on one key of the store, as its client saw it.
#[derive(Clone, Copy)]
struct StoreCall {
    key: u32,
    action: StoreAction,
    reply: Option<Reply>,
    called_ns: u64,
    /// The latest that the reply can have come, given the error in true time.
    returned_ns: Option<u64>,
}

#[derive(Clone, Copy)]
enum StoreAction {
    Read,
    Write(u32),
    CompareAndSet { from: u32, to: u32 },
}

/// A read that takes no place among the commands, and sees whatever its own replica has applied.
struct LocalRead {
    id: OperationId,
    commands_before: usize,
}

/// What the replay knows of one key.
#[derive(Default)]
struct ReplayedKey {
    value: u32,
    latest_call_ns: u64,
    /// Whether the certificate failed for this key, which must then be searched.
    needs_search: bool,
}

/// Checks that the operations on each key of the built-in store have one order that respects real time and
/// explains every reply. `budget` limits the search of keys for which the replicas' own order does not do so.
pub fn linearizable(history: &History, budget: Budget) -> Check {
    let mut invocations = Invocations::new(history);
    let mut keys = replay(history, &mut invocations);
    // The certificate must account for every operation that completed.
    for invocation in invocations.all() {
        if invocation.complete_seq.is_some()
            && !invocation.is_ordered
            && let Some(call) = store_call(history, invocation)
        {
            keys.entry(call.key).or_default().needs_search = true;
        }
    }
    let mut checker = LinearChecker::new(budget);
    let mut to_search: BTreeMap<u32, Vec<Invocation>> = BTreeMap::new();
    for invocation in invocations.all() {
        let Some(call) = store_call(history, invocation) else { continue };
        if keys.get(&call.key).is_some_and(|key| key.needs_search) {
            to_search.entry(call.key).or_default().push(invocation);
        } else {
            checker.tally.examined += u64::from(invocation.complete_seq.is_some());
        }
    }
    for of_key in to_search.into_values() {
        search_key(history, of_key, &mut checker);
    }
    checker.finish()
}

fn search_key(history: &History, invocations: Vec<Invocation>, checker: &mut LinearChecker) {
    let mut sources = Vec::new();
    let mut operations = Vec::new();
    for invocation in invocations {
        if let Some(operation) = store_call(history, invocation).and_then(StoreCall::to_operation) {
            sources.push(invocation);
            operations.push(operation);
        }
    }
    let cite_index = |index: usize| cite(history, sources[index].invoke(), sources[index].complete());
    checker.judge(&operations, Model::Register, &cite_index);
}

/// Says where and when an operation ran, in words and as events, for a witness.
pub(super) fn cite(history: &History, call: EventId, reply: Option<EventId>) -> (String, Vec<EventId>) {
    let until = reply.map(|reply| format!(" to {}", history.event(reply).at)).unwrap_or_default();
    let text = format!("at {}, from {}{until}", call.node, history.event(call).at);
    (text, [call].into_iter().chain(reply).collect())
}

/// Every operation of a history.
struct Invocations {
    /// Each node's operations, in ascending order of number.
    by_node: Vec<Vec<Invocation>>,
}

impl Invocations {
    fn new(history: &History) -> Self {
        let mut invocations = Self { by_node: vec![Vec::new(); history.logs().len()] };
        for node in history.nodes() {
            let own = &mut invocations.by_node[node.index()];
            for (id, event) in history.events_of(node) {
                if let Kind::Invoke { number, .. } = event.kind {
                    own.push(Invocation {
                        node,
                        number,
                        invoke_seq: id.seq,
                        complete_seq: None,
                        is_ordered: false,
                    });
                }
            }
            own.sort_by_key(|invocation| invocation.number);
            for (id, event) in history.events_of(node) {
                if let Kind::Complete { number, .. } = event.kind
                    && let Some(invocation) = invocations.find(OperationId { node, number })
                {
                    invocation.complete_seq.get_or_insert(id.seq);
                }
            }
        }
        invocations
    }

    fn all(&self) -> impl Iterator<Item = Invocation> {
        self.by_node.iter().flatten().copied()
    }

    fn find(&mut self, id: OperationId) -> Option<&mut Invocation> {
        let own = self.by_node.get_mut(id.node.index())?;
        // The numbers usually count up from zero, and then a number is its own index.
        let guess = id.number as usize;
        let index = if own.get(guess).is_some_and(|invocation| invocation.number == id.number) {
            guess
        } else {
            own.binary_search_by_key(&id.number, |invocation| invocation.number).ok()?
        };
        Some(&mut own[index])
    }
}

/// Returns `None` for an operation that does not use the store.
fn store_call(history: &History, invocation: Invocation) -> Option<StoreCall> {
    let invoke = history.event(invocation.invoke());
    let Kind::Invoke { call, .. } = invoke.kind else { return None };
    let (key, action) = match call {
        Call::Read { key } | Call::LocalRead { key } => (key, StoreAction::Read),
        Call::Write { key, value } => (key, StoreAction::Write(value)),
        Call::CompareAndSet { key, from, to } => (key, StoreAction::CompareAndSet { from, to }),
        Call::Transfer { .. } | Call::Job | Call::Command => return None,
    };
    let mut call = StoreCall { key, action, reply: None, called_ns: invoke.at.0, returned_ns: None };
    if let Some(complete) = invocation.complete().map(|id| history.event(id))
        && let Kind::Complete { reply, .. } = complete.kind
    {
        call.reply = Some(reply);
        call.returned_ns = Some(complete.at.plus(history.time_error_ns).0);
    }
    Some(call)
}

impl StoreCall {
    /// Returns the call as the search takes it, or `None` for a read with no reply, which constrains nothing.
    fn to_operation(self) -> Option<Operation> {
        // A key starts at zero, and a register at null.
        let value = |value: u32| if value == 0 { Value::Null } else { value.into() };
        let action = match (self.action, self.reply) {
            (StoreAction::Read, None) => return None,
            (StoreAction::Read, Some(Reply::Value(read))) => Action::Read(value(read)),
            (StoreAction::Write(written), None | Some(Reply::Done)) => Action::Write(value(written)),
            (StoreAction::CompareAndSet { from, to }, None | Some(Reply::Done)) => {
                Action::CompareAndSet(value(from), value(to))
            }
            (StoreAction::CompareAndSet { from, .. }, Some(Reply::Refused)) => Action::Differs(value(from)),
            // No write stores a string, so no order can explain this read.
            (StoreAction::Read, Some(Reply::Done | Reply::Refused))
            | (StoreAction::Write(_), Some(Reply::Value(_) | Reply::Refused))
            | (StoreAction::CompareAndSet { .. }, Some(Reply::Value(_))) => {
                Action::Read("a reply of the wrong kind".into())
            }
        };
        Some(Operation::new(self.key.into(), action, self.called_ns, self.returned_ns))
    }
}

/// Runs the commands in the order of the replica that got furthest. Each local read runs after as many commands
/// as its own replica had applied.
fn replay(history: &History, invocations: &mut Invocations) -> FxHashMap<u32, ReplayedKey> {
    let mut keys: FxHashMap<u32, ReplayedKey> = FxHashMap::default();
    let mut run = |id: OperationId| {
        // A command that nobody issued, or one applied twice, changes nothing here. Any effect that it had will
        // show in a wrong reply.
        let Some(invocation) = invocations.find(id) else { return };
        if invocation.is_ordered {
            return;
        }
        invocation.is_ordered = true;
        if let Some(call) = store_call(history, *invocation) {
            keys.entry(call.key).or_default().apply(call);
        }
    };
    let furthest = history.nodes().max_by_key(|node| applied_commands(history, *node).count());
    let commands = furthest.into_iter().flat_map(|node| applied_commands(history, node));
    let mut reads = local_reads(history).into_iter().peekable();
    for (position, command) in commands.enumerate() {
        while let Some(read) = reads.next_if(|read| read.commands_before <= position) {
            run(read.id);
        }
        run(command);
    }
    for read in reads {
        run(read.id);
    }
    keys
}

fn applied_commands(history: &History, node: NodeId) -> impl Iterator<Item = OperationId> {
    history.events_of(node).filter_map(|(_, event)| {
        let Kind::Apply { command, .. } = event.kind else { return None };
        Some(command)
    })
}

/// Returns the local reads of all nodes, in ascending order of `commands_before`.
fn local_reads(history: &History) -> Vec<LocalRead> {
    let mut reads = Vec::new();
    for node in history.nodes() {
        let mut commands_before = 0;
        for (_, event) in history.events_of(node) {
            match event.kind {
                Kind::Invoke { number, call: Call::LocalRead { .. }, .. } => {
                    reads.push(LocalRead { id: OperationId { node, number }, commands_before });
                }
                Kind::Apply { .. } => commands_before += 1,
                Kind::Send { .. }
                | Kind::Recv { .. }
                | Kind::Request { .. }
                | Kind::Grant { .. }
                | Kind::Release { .. }
                | Kind::Invoke { .. }
                | Kind::Complete { .. }
                | Kind::Submit { .. }
                | Kind::RecordState { .. }
                | Kind::RecordChannels { .. }
                | Kind::Decide { .. }
                | Kind::Ask { .. }
                | Kind::Answer { .. }
                | Kind::Exit { .. } => {}
            }
        }
    }
    reads.sort_by_key(|read| read.commands_before);
    reads
}

impl ReplayedKey {
    /// Runs the next call on this key. The certificate fails if the call's reply was wrong, or if the call had
    /// returned before one that is earlier in the order was made.
    fn apply(&mut self, call: StoreCall) {
        let expected = match call.action {
            StoreAction::Read => Reply::Value(self.value),
            StoreAction::Write(value) => {
                self.value = value;
                Reply::Done
            }
            StoreAction::CompareAndSet { from, to } if from == self.value => {
                self.value = to;
                Reply::Done
            }
            StoreAction::CompareAndSet { .. } => Reply::Refused,
        };
        self.latest_call_ns = self.latest_call_ns.max(call.called_ns);
        let is_wrong = call.reply.is_some_and(|reply| reply != expected);
        let is_out_of_order = call.returned_ns.is_some_and(|returned| returned < self.latest_call_ns);
        self.needs_search |= is_wrong || is_out_of_order;
    }
}
