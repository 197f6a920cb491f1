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

/// One operation: the numbers of its events at its node.
#[derive(Clone, Copy)]
struct Invoked {
    number: u32,
    invoke: u32,
    complete: Option<u32>,
    is_ordered: bool,
}

struct Operations<'a> {
    history: &'a History,
    /// By node, in ascending order of number.
    invoked: Vec<Vec<Invoked>>,
    /// Each local read, after as many commands as its node had applied.
    local_reads: Vec<(usize, OperationId)>,
}

#[derive(Default)]
struct Key {
    value: u32,
    latest_call_ns: u64,
    is_doubted: bool,
}

pub fn linearizable(history: &History, budget: Budget) -> Check {
    let mut operations = Operations::new(history);
    let mut keys = operations.replay();
    let (mut judge, mut doubted) = (LinearChecker::new(budget), BTreeMap::<u32, Vec<_>>::new());
    let all = || {
        history
            .nodes()
            .flat_map(|node| operations.invoked[node.index()].iter().map(move |invoked| (node, *invoked)))
    };
    for (node, invoked) in all().filter(|(_, invoked)| invoked.complete.is_some() && !invoked.is_ordered) {
        if let Some((key, ..)) = operations.call(node, invoked) {
            keys.entry(key).or_default().is_doubted = true;
        }
    }
    for (node, invoked) in all() {
        match operations.call(node, invoked) {
            Some((key, ..)) if keys.get(&key).is_some_and(|key| key.is_doubted) => {
                doubted.entry(key).or_default().push((node, invoked))
            }
            Some(_) => judge.tally.examined += u64::from(invoked.complete.is_some()),
            None => {}
        }
    }
    for of_key in doubted.into_values() {
        let (places, searched): (Vec<_>, Vec<_>) = of_key
            .into_iter()
            .filter_map(|(node, invoked)| Some(((node, invoked), operations.to_search(node, invoked)?)))
            .unzip();
        judge.judge(&searched, Model::Register, &|index| {
            let (node, invoked) = places[index];
            cite(
                history,
                EventId { node, seq: invoked.invoke },
                invoked.complete.map(|seq| EventId { node, seq }),
            )
        });
    }
    judge.finish()
}

pub(super) fn cite(history: &History, call: EventId, reply: Option<EventId>) -> (String, Vec<EventId>) {
    let until = reply.map(|reply| format!(" to {}", history.event(reply).at)).unwrap_or_default();
    (
        format!("at {}, from {}{until}", call.node, history.event(call).at),
        [call].into_iter().chain(reply).collect(),
    )
}

impl<'a> Operations<'a> {
    fn new(history: &'a History) -> Self {
        let mut operations =
            Self { history, invoked: vec![Vec::new(); history.logs().len()], local_reads: Vec::new() };
        for node in history.nodes() {
            let (invoked, mut applied) = (&mut operations.invoked[node.index()], 0);
            for (id, event) in history.events_of(node) {
                match event.kind {
                    Kind::Invoke { number, call, .. } => {
                        invoked.push(Invoked { number, invoke: id.seq, complete: None, is_ordered: false });
                        operations.local_reads.extend(
                            matches!(call, Call::LocalRead { .. })
                                .then_some((applied, OperationId { node, number })),
                        );
                    }
                    Kind::Apply { .. } => applied += 1,
                    _ => {}
                }
            }
            invoked.sort_by_key(|invoked| invoked.number);
            for (id, event) in history.events_of(node) {
                if let Kind::Complete { number, .. } = event.kind
                    && let Some(invoked) = operations.find(OperationId { node, number })
                {
                    invoked.complete.get_or_insert(id.seq);
                }
            }
        }
        operations.local_reads.sort_by_key(|(applied, _)| *applied);
        operations
    }

    fn find(&mut self, id: OperationId) -> Option<&mut Invoked> {
        let invoked = self.invoked.get_mut(id.node.index())?;
        // The numbers usually count up from zero.
        let guess = invoked
            .get(id.number as usize)
            .filter(|guess| guess.number == id.number)
            .map(|_| id.number as usize);
        guess
            .or_else(|| invoked.binary_search_by_key(&id.number, |invoked| invoked.number).ok())
            .map(|index| &mut invoked[index])
    }

    /// Its key, its call, and its reply if it had one.
    fn call(&self, node: NodeId, invoked: Invoked) -> Option<(u32, Call, Option<Reply>)> {
        let Kind::Invoke { call, .. } = self.history.event(EventId { node, seq: invoked.invoke }).kind else {
            return None;
        };
        let (Call::Read { key }
        | Call::LocalRead { key }
        | Call::Write { key, .. }
        | Call::CompareAndSet { key, .. }) = call
        else {
            return None;
        };
        let reply = invoked.complete.and_then(|seq| {
            if let Kind::Complete { reply, .. } = self.history.event(EventId { node, seq }).kind {
                Some(reply)
            } else {
                None
            }
        });
        Some((key, call, reply))
    }

    fn times(&self, node: NodeId, invoked: Invoked) -> (u64, Option<u64>) {
        let at = |seq| self.history.event(EventId { node, seq }).at;
        (at(invoked.invoke).0, invoked.complete.map(|seq| at(seq).plus(self.history.time_error_ns).0))
    }

    /// Runs the order of the replica that got furthest, and doubts each key on which that gives a wrong reply or
    /// puts an operation after one that was called later than it returned.
    fn replay(&mut self) -> FxHashMap<u32, Key> {
        let history = self.history;
        let applied = |node| {
            history.events_of(node).filter_map(|(_, event)| {
                if let Kind::Apply { command, .. } = event.kind { Some(command) } else { None }
            })
        };
        let furthest = history.nodes().max_by_key(|node| applied(*node).count());
        let mut commands = furthest.into_iter().flat_map(applied);
        let mut position = 0;
        let (mut reads, mut keys) =
            (std::mem::take(&mut self.local_reads).into_iter().peekable(), FxHashMap::<u32, Key>::default());
        loop {
            let read = reads.next_if(|(after, _)| *after <= position).map(|(_, read)| read);
            position += usize::from(read.is_none());
            let Some(id) = read.or_else(|| commands.next()) else { return keys };
            // A command that nobody issued, or one applied twice, changes nothing here. Any effect that it had will show.
            let Some(invoked) = self.find(id).filter(|invoked| !invoked.is_ordered) else { continue };
            invoked.is_ordered = true;
            let invoked = *invoked;
            let (Some((key, call, reply)), (called, returned)) =
                (self.call(id.node, invoked), self.times(id.node, invoked))
            else {
                continue;
            };
            let key = keys.entry(key).or_default();
            let expected;
            (key.value, expected) = match call {
                Call::Write { value, .. } => (value, Reply::Done),
                Call::CompareAndSet { from, to, .. } if from == key.value => (to, Reply::Done),
                Call::CompareAndSet { .. } => (key.value, Reply::Refused),
                _ => (key.value, Reply::Value(key.value)),
            };
            key.latest_call_ns = key.latest_call_ns.max(called);
            key.is_doubted |= reply.is_some_and(|reply| reply != expected)
                || returned.is_some_and(|returned| returned < key.latest_call_ns);
        }
    }

    fn to_search(&self, node: NodeId, invoked: Invoked) -> Option<Operation> {
        let (key, call, reply) = self.call(node, invoked)?;
        let (called, returned) = self.times(node, invoked);
        // A key starts at zero, and a register at null.
        let value = |value: u32| if value == 0 { Value::Null } else { value.into() };
        let action = match (call, reply) {
            (Call::CompareAndSet { from, .. }, Some(Reply::Refused)) => Action::Differs(value(from)),
            (Call::Write { value: written, .. }, None | Some(Reply::Done)) => Action::Write(value(written)),
            (Call::CompareAndSet { from, to, .. }, None | Some(Reply::Done)) => {
                Action::CompareAndSet(value(from), value(to))
            }
            (Call::Read { .. } | Call::LocalRead { .. }, Some(Reply::Value(read))) => {
                Action::Read(value(read))
            }
            (_, None) => return None,
            // Nothing is ever written that could explain this.
            (_, Some(_)) => Action::Read("a reply of the wrong kind".into()),
        };
        Some(Operation::new(key.into(), action, called, returned))
    }
}
