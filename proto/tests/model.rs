//! Every interleaving of three real processes, explored by stateright.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::hash::Hash;
use std::time::Duration;

use stateright::{Checker, HasDiscoveries, Model, Property};
use tickline_proto::kv::{Command, Store};
use tickline_proto::lock::{LamportLock, LamportMessage, Lock, hold_initially};
use tickline_proto::replica::{Batch, Replica};
use tickline_proto::*;

const NODES: usize = 3;

/// One process's algorithm, with just enough extra state to judge it.
trait Algorithm: Clone + Debug + Eq + Hash + Send + Sync + 'static {
    type Message: Clone + Debug + Eq + Hash + Send + Sync;
    fn start(&mut self, _: &mut Process<Self::Message>) {}
    fn request(&mut self, process: &mut Process<Self::Message>);
    fn deliver(&mut self, process: &mut Process<Self::Message>, received: Received, message: Self::Message);
    fn settle(&mut self, process: &mut Process<Self::Message>);
    fn holds(&self) -> bool {
        false
    }
    fn release(&mut self, _: &mut Process<Self::Message>) {}
    fn is_safe(algorithms: &[&Self]) -> bool;
    fn is_served(&self, requests: usize) -> bool;
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct LockClient {
    lock: LamportLock,
    holding: Vec<OperationId>,
    waiting: u8,
}

impl Algorithm for LockClient {
    type Message = LamportMessage;

    fn start(&mut self, process: &mut Process<LamportMessage>) {
        self.holding.extend(hold_initially(process, 1).iter().map(|(request, _)| request));
    }

    fn request(&mut self, process: &mut Process<LamportMessage>) {
        let request = process.next_operation();
        self.lock.request(process, request, 0, Cause::Client);
        self.waiting += 1;
    }

    fn deliver(
        &mut self,
        process: &mut Process<LamportMessage>,
        received: Received,
        message: LamportMessage,
    ) {
        self.lock.handle_message(process, received, message);
    }

    fn settle(&mut self, process: &mut Process<LamportMessage>) {
        while let Some((request, _)) = self.lock.poll_grant(process) {
            self.holding.push(request);
            self.waiting -= 1;
        }
    }

    fn holds(&self) -> bool {
        !self.holding.is_empty()
    }

    fn release(&mut self, process: &mut Process<LamportMessage>) {
        self.lock.release(process, self.holding.remove(0), 0);
    }

    fn is_safe(algorithms: &[&Self]) -> bool {
        algorithms.iter().map(|algorithm| algorithm.holding.len()).sum::<usize>() <= 1
    }

    fn is_served(&self, _: usize) -> bool {
        self.waiting == 0
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Writer {
    replica: Replica<Store>,
    applied: Vec<OperationId>,
}

impl Algorithm for Writer {
    type Message = Batch<Command>;

    fn request(&mut self, process: &mut Process<Self::Message>) {
        let command = process.next_operation();
        let write = Command {
            call: Call::Write { key: 0, value: command.node.0.into() },
            payload: Default::default(),
        };
        self.replica.submit(process, command, Event::Submit { command }, write);
    }

    fn deliver(&mut self, _: &mut Process<Self::Message>, received: Received, batch: Self::Message) {
        self.replica.handle_message(received, batch);
    }

    fn settle(&mut self, process: &mut Process<Self::Message>) {
        while let Some((command, _)) = self.replica.poll_apply(process) {
            self.applied.push(command);
        }
        self.replica.flush(process);
    }

    fn is_safe(algorithms: &[&Self]) -> bool {
        // Of any two replicas, one must have applied a prefix of what the other has.
        let agree =
            |a: &Self, b: &Self| a.applied.starts_with(&b.applied) || b.applied.starts_with(&a.applied);
        algorithms.iter().all(|a| algorithms.iter().all(|b| agree(a, b)))
    }

    fn is_served(&self, requests: usize) -> bool {
        self.applied.len() == requests
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct State<T: Algorithm> {
    nodes: Vec<(Process<T::Message>, T)>,
    to_request: [u8; NODES],
    links: [[Link<T::Message>; NODES]; NODES],
}

type Link<M> = VecDeque<(Timestamp, M)>;

impl<T: Algorithm> State<T> {
    fn act(&mut self, me: usize, input: impl FnOnce(&mut T, &mut Process<T::Message>)) {
        let (process, algorithm) = &mut self.nodes[me];
        input(algorithm, process);
        algorithm.settle(process);
        while let Some(effect) = process.poll_effect() {
            let Effect::Send { stamp, to, message } = effect else { continue };
            for peer in (0..NODES).filter(|peer| *peer != me) {
                if to == Recipients::AllOthers || to == Recipients::One(NodeId(peer as u16)) {
                    self.links[me][peer].push_back((stamp, message.clone()));
                }
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Action {
    Request(usize),
    Release(usize),
    Deliver { from: usize, to: usize, position: usize },
}

struct Cluster<T> {
    algorithm: T,
    requests: [u8; NODES],
    tie_break: TieBreak,
    fifo: bool,
}

impl<T: Algorithm> Model for Cluster<T> {
    type State = State<T>;
    type Action = Action;

    fn init_states(&self) -> Vec<State<T>> {
        let process = |me| Process::new(NodeId(me as u16), NODES as u16, ClockKind::Logical, self.tie_break);
        let nodes = (0..NODES).map(|me| (process(me), self.algorithm.clone())).collect();
        let mut state = State { nodes, to_request: self.requests, links: Default::default() };
        for me in 0..NODES {
            state.act(me, T::start);
        }
        vec![state]
    }

    fn actions(&self, state: &State<T>, actions: &mut Vec<Action>) {
        for from in 0..NODES {
            if state.to_request[from] > 0 {
                actions.push(Action::Request(from));
            }
            let (_, algorithm) = &state.nodes[from];
            if algorithm.holds() {
                actions.push(Action::Release(from));
            }
            for (to, link) in state.links[from].iter().enumerate() {
                let choices = if self.fifo { link.len().min(1) } else { link.len() };
                actions.extend((0..choices).map(|position| Action::Deliver { from, to, position }));
            }
        }
    }

    fn next_state(&self, state: &State<T>, action: Action) -> Option<State<T>> {
        let mut state = state.clone();
        match action {
            Action::Request(me) => {
                state.to_request[me] -= 1;
                state.act(me, T::request);
            }
            Action::Release(me) => state.act(me, T::release),
            Action::Deliver { from, to, position } => {
                let (stamp, message) = state.links[from][to].remove(position)?;
                state.act(to, |algorithm, process| {
                    process.receive(stamp, Duration::ZERO).unwrap();
                    algorithm.deliver(process, Received { from: NodeId(from as u16), id: 0, stamp }, message);
                });
            }
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("safe", |_, state: &State<T>| {
                T::is_safe(&state.nodes.iter().map(|(_, algorithm)| algorithm).collect::<Vec<_>>())
            }),
            // Every action uses something up, so every path ends. Progress then means that all requests
            // have been served wherever no action is left.
            Property::always("served in the end", |model: &Self, state: &State<T>| {
                let mut actions = vec![];
                model.actions(state, &mut actions);
                let requests = model.requests.iter().sum::<u8>().into();
                !actions.is_empty() || state.nodes.iter().all(|(_, algorithm)| algorithm.is_served(requests))
            }),
        ]
    }
}

fn lock_client(save_acks: bool) -> LockClient {
    LockClient { lock: LamportLock::new(NODES as u16, 1, save_acks), holding: vec![], waiting: 0 }
}

fn writer() -> Writer {
    Writer { replica: Replica::new(NODES as u16, Store::new(1)), applied: vec![] }
}

fn assert_correct<T: Algorithm>(algorithm: T, requests: [u8; NODES], tie_break: TieBreak) {
    let checker = Cluster { algorithm, requests, tie_break, fifo: true }.checker().spawn_dfs().join();
    println!("{requests:?}, {tie_break:?}: {} states", checker.unique_state_count());
    checker.assert_properties();
    assert!(checker.is_done() && checker.unique_state_count() > 1000);
}

fn assert_unsafe_without_fifo<T: Algorithm>(algorithm: T, requests: [u8; NODES]) {
    let checker = Cluster { algorithm, requests, tie_break: TieBreak::Id, fifo: false }.checker();
    let checker = checker.finish_when(HasDiscoveries::AnyOf(["safe"].into())).spawn_dfs().join();
    let actions = checker.assert_any_discovery("safe").into_actions();
    assert!(
        actions.iter().any(|action| matches!(action, Action::Deliver { position: 1.., .. })),
        "{actions:?}"
    );
}

#[test]
fn the_plain_mutex_is_correct_on_fifo_links() {
    assert_correct(lock_client(false), [0, 1, 1], TieBreak::Id);
    assert_correct(lock_client(false), [1, 1, 0], TieBreak::Rotating);
}

#[test]
fn the_mutex_that_saves_acknowledgments_is_correct_on_fifo_links() {
    assert_correct(lock_client(true), [0, 1, 1], TieBreak::Rotating);
    assert_correct(lock_client(true), [1, 1, 1], TieBreak::Id);
}

#[test]
fn the_state_machine_is_correct_on_fifo_links() {
    assert_correct(writer(), [0, 1, 1], TieBreak::Rotating);
    assert_correct(writer(), [1, 1, 1], TieBreak::Id);
}

#[test]
fn the_mutex_admits_two_holders_without_fifo_links() {
    assert_unsafe_without_fifo(lock_client(false), [0, 1, 1]);
}

#[test]
fn replicas_diverge_without_fifo_links() {
    assert_unsafe_without_fifo(writer(), [0, 1, 1]);
}
