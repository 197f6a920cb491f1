//! The states that nodes were really in, worked out from their events.

use std::collections::BTreeMap;

use crate::{Cause, Event, EventId, History, Kind, Label, LocalState, NodeId};

/// The application that snapshots were taken of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Application {
    /// Nodes transfer tokens to each other, and the total must never change.
    Bank {
        /// Every node starts with this many tokens.
        balance: u32,
    },
    /// Jobs start other jobs, and a snapshot detects that none is left.
    Termination,
    /// Clients hold one resource and wait for another, and a snapshot detects two that wait for each other.
    Deadlock,
}

#[derive(Clone, Default)]
struct NodeState {
    /// The tokens that the node has received, less those that it has sent.
    net_tokens: i64,
    jobs: i64,
    /// The held and the wanted resource of each waiting request whose client holds another resource.
    waits: BTreeMap<u32, (u32, u32)>,
}

/// The true state of the whole cluster, during one pass over [`History::events`].
pub(super) struct GlobalState<'a> {
    history: &'a History,
    application: Application,
    nodes: Vec<NodeState>,
    /// How many jobs are running or on their way to a node. The computation starts with one.
    unfinished_jobs: i64,
}

impl<'a> GlobalState<'a> {
    pub(super) fn new(history: &'a History, application: Application) -> Self {
        Self {
            history,
            application,
            nodes: vec![NodeState::default(); history.logs().len()],
            unfinished_jobs: 1,
        }
    }

    pub(super) fn advance(&mut self, id: EventId, event: &Event) {
        let node = &mut self.nodes[id.node.index()];
        match event.kind {
            Kind::Send { label, .. } => {
                node.net_tokens -= i64::from(label.amount());
                self.unfinished_jobs += i64::from(label == Label::Work);
            }
            Kind::Recv { .. } => {
                if let Some(message) = self.history.delivery(id, event) {
                    node.net_tokens += i64::from(message.label.amount());
                }
            }
            Kind::Invoke { .. } => node.jobs += 1,
            Kind::Complete { .. } => {
                node.jobs -= 1;
                self.unfinished_jobs -= 1;
            }
            Kind::Request { number, resource, cause: Cause::Holding(held) } => {
                node.waits.insert(number, (held, resource));
            }
            Kind::Grant { number, .. } => {
                node.waits.remove(&number);
            }
            Kind::Request { .. }
            | Kind::Release { .. }
            | Kind::Submit { .. }
            | Kind::Apply { .. }
            | Kind::RecordState { .. }
            | Kind::RecordChannels { .. }
            | Kind::Decide { .. }
            | Kind::Ask { .. }
            | Kind::Answer { .. }
            | Kind::Exit { .. } => {}
        }
    }

    /// Returns the present state of a node, or `None` if its events add up to a negative balance or count of jobs.
    pub(super) fn local(&self, node: NodeId) -> Option<LocalState> {
        let node = &self.nodes[node.index()];
        Some(match self.application {
            Application::Bank { balance } => {
                LocalState::Balance((i64::from(balance) + node.net_tokens).try_into().ok()?)
            }
            Application::Termination => LocalState::Jobs(node.jobs.try_into().ok()?),
            Application::Deadlock => LocalState::Waits(node.waits.values().copied().collect()),
        })
    }

    /// Whether the property that the application's snapshots look for is really true now.
    pub(super) fn property_holds(&self) -> bool {
        match self.application {
            // Each transfer takes from one node what it gives to a channel, and then to another node.
            Application::Bank { .. } => true,
            Application::Termination => self.unfinished_jobs == 0,
            Application::Deadlock => {
                let waits = || self.nodes.iter().flat_map(|node| node.waits.values());
                let has_wait = |wait: (u32, u32)| waits().any(|other| *other == wait);
                waits().any(|&(held, wanted)| has_wait((wanted, held)))
            }
        }
    }
}
