//! A cluster of real workloads in virtual time, stepped by seeded choices.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tickline_proto::workload::{Spec, Workload, WorkloadRunner};
use tickline_proto::*;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Scenario {
    pub(crate) spec: Spec,
    pub(crate) nodes: u16,
    pub(crate) operations: u32,
    pub(crate) clock: ClockKind,
    pub(crate) tie_break: TieBreak,
    pub(crate) fifo: bool,
    pub(crate) seed: u64,
}

pub(crate) struct Record {
    pub(crate) node: NodeId,
    pub(crate) stamp: Timestamp,
    pub(crate) event: Event,
}

#[derive(Default)]
pub(crate) struct Trace {
    /// The events of all nodes, in the order in which they really happened.
    pub(crate) events: Vec<Record>,
    pub(crate) messages: u64,
}

/// Builds one node's workload at a time, since the type is known only inside `WorkloadRunner::run`.
struct Builder;

impl WorkloadRunner for Builder {
    type Output = Box<dyn std::any::Any>;

    fn run<W: Workload>(self, workload: W) -> Self::Output {
        Box::new(workload)
    }
}

impl WorkloadRunner for Scenario {
    type Output = Trace;

    fn run<W: Workload>(self, _: W) -> Trace {
        let node = |me| {
            let workload = self.spec.build(me, self.nodes, self.seed, Builder).downcast::<W>().unwrap();
            (Process::new(me, self.nodes, self.clock, self.tie_break), *workload)
        };
        let nodes = (0..self.nodes).map(NodeId).map(node).collect();
        Cluster { scenario: self, nodes, links: BTreeMap::new(), timers: vec![], trace: Trace::default() }
            .run()
    }
}

pub(crate) fn simulate(scenario: Scenario) -> Trace {
    scenario.spec.build(NodeId(0), scenario.nodes, scenario.seed, scenario)
}

type Link<M> = VecDeque<(Timestamp, M)>;

struct Cluster<W: Workload> {
    scenario: Scenario,
    nodes: Vec<(Process<W::Message>, W)>,
    links: BTreeMap<(NodeId, NodeId), Link<W::Message>>,
    timers: Vec<OperationId>,
    trace: Trace,
}

impl<W: Workload> Cluster<W> {
    fn run(mut self) -> Trace {
        let mut rng = Rng::new(self.scenario.seed, "schedule", 0);
        let clocks: Vec<_> = (0..self.nodes.len())
            .map(|_| Oscillator { offset_ns: rng.within(5_000_000), drift_ppb: 0 })
            .collect();
        for index in 0..self.nodes.len() {
            self.act(index, |process, workload| workload.start(process));
        }
        let mut to_start = self.scenario.operations;
        for step in 0..1_000_000 {
            for ((process, _), clock) in self.nodes.iter_mut().zip(&clocks) {
                process.advance(clock.read(Duration::from_micros(step * 10)));
            }
            self.links.retain(|_, link| !link.is_empty());
            if to_start == 0 && self.links.is_empty() && self.timers.is_empty() {
                return self.trace;
            }
            let node = rng.below(self.nodes.len() as u64) as usize;
            match rng.below(12) {
                0 if to_start > 0 => {
                    to_start -= 1;
                    self.act(node, |process, workload| {
                        let operation = process.next_operation();
                        workload.handle_client(process, operation);
                    });
                }
                1 if to_start > 0 => self.act(node, |process, workload| workload.handle_period(process)),
                2 if !self.timers.is_empty() => {
                    let timer = self.timers.swap_remove(rng.below(self.timers.len() as u64) as usize);
                    self.act(timer.node.index(), |process, workload| workload.handle_timer(process, timer));
                }
                _ => self.deliver(&mut rng),
            }
        }
        panic!("the cluster never fell quiet");
    }

    fn deliver(&mut self, rng: &mut Rng) {
        let choice = rng.below(self.links.len() as u64) as usize;
        let Some((&(from, to), link)) = self.links.iter_mut().nth(choice) else { return };
        let position = if self.scenario.fifo { 0 } else { rng.below(link.len() as u64) as usize };
        let (stamp, message) = link.remove(position).unwrap();
        self.act(to.index(), |process, workload| {
            assert!(process.receive(stamp, Duration::ZERO).unwrap() > stamp);
            workload.handle_message(process, Received { from, id: 0, stamp }, message);
        });
    }

    fn act(&mut self, index: usize, input: impl FnOnce(&mut Process<W::Message>, &mut W)) {
        let (process, workload) = &mut self.nodes[index];
        input(process, workload);
        workload.settle(process);
        workload.flush(process);
        let me = process.me();
        while let Some(effect) = process.poll_effect() {
            match effect {
                Effect::Send { stamp, to, message } => {
                    for peer in (0..self.scenario.nodes).map(NodeId) {
                        let is_recipient = to == Recipients::AllOthers || to == Recipients::One(peer);
                        if is_recipient && peer != me {
                            self.links.entry((me, peer)).or_default().push_back((stamp, message.clone()));
                            self.trace.messages += 1;
                        }
                    }
                }
                Effect::Record { stamp, event } => self.trace.events.push(Record { node: me, stamp, event }),
                Effect::Wake { operation, .. } => self.timers.push(operation),
                Effect::Repeat { .. } | Effect::Free(_) | Effect::Phone { .. } => {}
            }
        }
    }
}
