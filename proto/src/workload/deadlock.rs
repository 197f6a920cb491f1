//! Clients that need two resources, and keep the first while they wait for the second. The stable
//! property: two clients each wait for what the other holds.

use std::collections::BTreeMap;
use std::time::Duration;

use super::observed::{Application, Watched};
use crate::lock::{LamportLock, LamportMessage, Lock, hold_initially};
use crate::snapshot::{LocalState, Part};
use crate::{Cause, Effect, NodeId, OperationId, Received, Resource};

const RESOURCES: u32 = 2;

/// What a request is for.
#[derive(Clone, Copy)]
enum Stage {
    Initial(Resource),
    First,
    Second { first: OperationId, granted: bool },
}

pub(super) struct Clients {
    lock: LamportLock,
    hold: Duration,
    first: Resource,
    second: Resource,
    requests: BTreeMap<OperationId, Stage>,
}

impl Clients {
    /// With `opposite_orders`, odd nodes take resource 1 first.
    pub(super) fn new(me: NodeId, nodes: u16, hold: Duration, opposite_orders: bool) -> Self {
        let first = Resource::from(opposite_orders && me.0 % 2 == 1);
        let lock = LamportLock::new(nodes, RESOURCES, true);
        Self { lock, hold, first, second: 1 - first, requests: BTreeMap::new() }
    }
}

impl Application for Clients {
    type Message = LamportMessage;

    fn start(&mut self, process: &mut Watched<Self>) {
        for (request, resource) in hold_initially(process, RESOURCES) {
            self.requests.insert(request, Stage::Initial(resource));
            process.emit(Effect::Wake { after: self.hold, operation: request });
        }
    }

    fn handle_client(&mut self, process: &mut Watched<Self>, request: OperationId) {
        self.requests.insert(request, Stage::First);
        self.lock.request(process, request, self.first, Cause::Client);
    }

    fn handle_message(&mut self, process: &mut Watched<Self>, received: Received, message: LamportMessage) {
        self.lock.handle_message(process, received, message);
    }

    fn handle_timer(&mut self, process: &mut Watched<Self>, request: OperationId) {
        match self.requests.remove(&request) {
            Some(Stage::Initial(resource)) => self.lock.release(process, request, resource),
            Some(Stage::First) => {
                let second = process.next_operation();
                self.requests.insert(second, Stage::Second { first: request, granted: false });
                self.lock.request(process, second, self.second, Cause::Holding(self.first));
            }
            Some(Stage::Second { first, .. }) => {
                self.lock.release(process, request, self.second);
                self.lock.release(process, first, self.first);
                process.emit(Effect::Free(first));
            }
            None => {}
        }
    }

    fn settle(&mut self, process: &mut Watched<Self>) {
        while let Some((request, _)) = self.lock.poll_grant(process) {
            if let Some(Stage::Second { granted, .. }) = self.requests.get_mut(&request) {
                *granted = true;
            }
            process.emit(Effect::Wake { after: self.hold, operation: request });
        }
    }

    fn state(&self) -> LocalState {
        let waiting =
            self.requests.values().filter(|stage| matches!(stage, Stage::Second { granted: false, .. }));
        LocalState::Waits(waiting.map(|_| (self.first, self.second)).collect())
    }

    fn property_holds(&self, parts: &[Part]) -> bool {
        let waits = |wait| {
            parts.iter().any(|part| matches!(&part.state, LocalState::Waits(all) if all.contains(&wait)))
        };
        waits((0, 1)) && waits((1, 0))
    }
}
