//! Clients that need two resources, and keep the first while they wait for the second. The stable
//! property is that two clients each wait for what the other holds.

use std::collections::BTreeMap;
use std::time::Duration;

use super::with_snapshots::{AppProcess, Application};
use crate::lock::{LamportLock, LamportMessage, Lock, hold_initially};
use crate::snapshot::{LocalState, Part};
use crate::{Cause, Effect, NodeId, OperationId, Received, Resource};

const RESOURCES: u32 = 2;

/// Which step of a client's operation a request is.
#[derive(Clone, Copy)]
enum RequestStage {
    /// The initial holder has this resource from the start.
    Initial(Resource),
    /// The client asks for its first resource.
    First,
    /// The client holds its first resource by the request `first`, and asks for its second.
    Second { first: OperationId, granted: bool },
}

pub(super) struct DeadlockClients {
    lock: LamportLock,
    hold: Duration,
    first: Resource,
    second: Resource,
    requests: BTreeMap<OperationId, RequestStage>,
}

impl DeadlockClients {
    /// With `opposite_orders`, odd nodes take resource 1 first.
    pub(super) fn new(me: NodeId, nodes: u16, hold: Duration, opposite_orders: bool) -> Self {
        let first = Resource::from(opposite_orders && me.0 % 2 == 1);
        let lock = LamportLock::new(nodes, RESOURCES, true);
        Self { lock, hold, first, second: 1 - first, requests: BTreeMap::new() }
    }
}

impl Application for DeadlockClients {
    type Message = LamportMessage;

    fn start(&mut self, process: &mut AppProcess<Self>) {
        for (request, resource) in hold_initially(process, RESOURCES) {
            self.requests.insert(request, RequestStage::Initial(resource));
            process.emit(Effect::Wake { after: self.hold, operation: request });
        }
    }

    fn handle_client(&mut self, process: &mut AppProcess<Self>, request: OperationId) {
        self.requests.insert(request, RequestStage::First);
        self.lock.request(process, request, self.first, Cause::Client);
    }

    fn handle_message(
        &mut self,
        process: &mut AppProcess<Self>,
        received: Received,
        message: LamportMessage,
    ) {
        self.lock.handle_message(process, received, message);
    }

    fn handle_timer(&mut self, process: &mut AppProcess<Self>, request: OperationId) {
        match self.requests.remove(&request) {
            Some(RequestStage::Initial(resource)) => self.lock.release(process, request, resource),
            Some(RequestStage::First) => {
                let second = process.next_operation();
                self.requests.insert(second, RequestStage::Second { first: request, granted: false });
                self.lock.request(process, second, self.second, Cause::Holding(self.first));
            }
            Some(RequestStage::Second { first, .. }) => {
                self.lock.release(process, request, self.second);
                self.lock.release(process, first, self.first);
                process.emit(Effect::Free(first));
            }
            None => {}
        }
    }

    fn settle(&mut self, process: &mut AppProcess<Self>) {
        while let Some((request, _)) = self.lock.poll_grant(process) {
            if let Some(RequestStage::Second { granted, .. }) = self.requests.get_mut(&request) {
                *granted = true;
            }
            process.emit(Effect::Wake { after: self.hold, operation: request });
        }
    }

    fn state(&self) -> LocalState {
        let mut waits = Vec::new();
        for stage in self.requests.values() {
            if let RequestStage::Second { granted: false, .. } = stage {
                waits.push((self.first, self.second));
            }
        }
        LocalState::Waits(waits)
    }

    fn property_holds(&self, parts: &[Part]) -> bool {
        has_waiter(parts, 0, 1) && has_waiter(parts, 1, 0)
    }
}

/// Whether some client holds the resource `held` while it waits for `wanted`.
fn has_waiter(parts: &[Part], held: Resource, wanted: Resource) -> bool {
    parts.iter().any(|part| match &part.state {
        LocalState::Waits(waits) => waits.contains(&(held, wanted)),
        LocalState::Balance(_) | LocalState::Jobs(_) => false,
    })
}
