//! The states that nodes were really in, worked out from their events.

use std::collections::BTreeMap;

use crate::{Cause, Event, EventId, History, Kind, Label, LocalState};

/// The application that snapshots were taken of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Application {
    /// Every node starts with this balance.
    Bank {
        balance: u32,
    },
    Termination,
    Deadlock,
}

#[derive(Clone, Default)]
struct Node {
    net_tokens: i64,
    jobs: i64,
    /// For each request that its client waits for while holding another resource: held, and wanted.
    waits: BTreeMap<u32, (u32, u32)>,
}

/// The global state, during one pass over [`History::events`].
pub(super) struct GlobalState<'a> {
    history: &'a History,
    application: Application,
    nodes: Vec<Node>,
    /// Jobs begun or on their way, and not yet done. The computation starts with one.
    unfinished_jobs: i64,
}

impl<'a> GlobalState<'a> {
    pub(super) fn new(history: &'a History, application: Application) -> Self {
        Self { history, application, nodes: vec![Node::default(); history.logs().len()], unfinished_jobs: 1 }
    }

    pub(super) fn advance(&mut self, id: EventId, event: &Event) {
        let node = &mut self.nodes[id.node.index()];
        match event.kind {
            Kind::Send { label, .. } => {
                node.net_tokens -= i64::from(label.amount());
                self.unfinished_jobs += i64::from(label == Label::Work);
            }
            Kind::Recv { .. } => {
                node.net_tokens +=
                    self.history.delivery(id, event).map_or(0, |got| i64::from(got.label.amount()));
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
            _ => {}
        }
    }

    /// The state of the node that has `event`, unless its events add up to one that cannot be.
    pub(super) fn local(&self, event: EventId) -> Option<LocalState> {
        let node = &self.nodes[event.node.index()];
        Some(match self.application {
            Application::Bank { balance } => {
                LocalState::Balance((i64::from(balance) + node.net_tokens).try_into().ok()?)
            }
            Application::Termination => LocalState::Jobs(node.jobs.try_into().ok()?),
            Application::Deadlock => LocalState::Waits(node.waits.values().copied().collect()),
        })
    }

    pub(super) fn property_holds(&self) -> bool {
        match self.application {
            // Each transfer takes from one node what it gives to a channel, and then to another node.
            Application::Bank { .. } => true,
            Application::Termination => self.unfinished_jobs == 0,
            Application::Deadlock => {
                let waits = || self.nodes.iter().flat_map(|node| node.waits.values());
                waits().any(|&(held, wanted)| waits().any(|other| *other == (wanted, held)))
            }
        }
    }
}
