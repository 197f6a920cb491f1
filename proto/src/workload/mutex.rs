//! Clients that request a resource, hold it for a while, and release it.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Workload;
use crate::lock::{Lock, hold_initially};
use crate::{
    Cause, Effect, Label, Labelled, NodeId, OperationId, Process, Received, Recipients, Resource, Rng,
};

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum MutexMessage<M> {
    Lock(M),
    /// The sender has requested this resource, and tells the receiver to request it too.
    Friend(Resource),
}

impl<M> From<M> for MutexMessage<M> {
    fn from(message: M) -> Self {
        Self::Lock(message)
    }
}

impl<M: Labelled> Labelled for MutexMessage<M> {
    fn label(&self) -> Label {
        match self {
            Self::Lock(message) => message.label(),
            Self::Friend(_) => Label::Friend,
        }
    }
}

pub(super) struct MutexSettings {
    pub(super) resources: u32,
    pub(super) hold: Duration,
    /// The node that is told of each request, and then makes one of its own.
    pub(super) friend: Option<NodeId>,
    pub(super) rng: Rng,
}

impl MutexSettings {
    pub(super) fn with_lock<L>(self, lock: L) -> MutexClients<L> {
        MutexClients { settings: self, lock, holding: BTreeMap::new() }
    }
}

pub(super) struct MutexClients<L> {
    settings: MutexSettings,
    lock: L,
    holding: BTreeMap<OperationId, Resource>,
}

impl<L: Lock> MutexClients<L> {
    fn hold(
        &mut self,
        process: &mut Process<MutexMessage<L::Message>>,
        request: OperationId,
        resource: Resource,
    ) {
        if self.settings.hold.is_zero() {
            self.release(process, request, resource);
        } else {
            self.holding.insert(request, resource);
            process.emit(Effect::Wake { after: self.settings.hold, operation: request });
        }
    }

    fn release(
        &mut self,
        process: &mut Process<MutexMessage<L::Message>>,
        request: OperationId,
        resource: Resource,
    ) {
        self.lock.release(process, request, resource);
        process.emit(Effect::Free(request));
    }
}

impl<L: Lock<Message: Labelled + Clone + Serialize + DeserializeOwned> + 'static> Workload
    for MutexClients<L>
{
    type Message = MutexMessage<L::Message>;

    fn start(&mut self, process: &mut Process<Self::Message>) {
        for (request, resource) in hold_initially(process, self.settings.resources) {
            self.hold(process, request, resource);
        }
    }

    fn handle_client(&mut self, process: &mut Process<Self::Message>, request: OperationId) {
        let resource = self.settings.rng.below(self.settings.resources.into()) as Resource;
        self.lock.request(process, request, resource, Cause::Client);
        if let Some(friend) = self.settings.friend
            && friend != process.me()
        {
            process.send(Recipients::One(friend), MutexMessage::Friend(resource));
        }
    }

    fn handle_message(
        &mut self,
        process: &mut Process<Self::Message>,
        received: Received,
        message: Self::Message,
    ) {
        match message {
            MutexMessage::Lock(message) => self.lock.handle_message(process, received, message),
            MutexMessage::Friend(resource) => {
                let request = process.next_operation();
                self.lock.request(process, request, resource, Cause::Peer);
            }
        }
    }

    fn handle_timer(&mut self, process: &mut Process<Self::Message>, request: OperationId) {
        if let Some(resource) = self.holding.remove(&request) {
            self.release(process, request, resource);
        }
    }

    fn settle(&mut self, process: &mut Process<Self::Message>) {
        while let Some((request, resource)) = self.lock.poll_grant(process) {
            self.hold(process, request, resource);
        }
    }

    fn flush(&mut self, process: &mut Process<Self::Message>) {
        self.lock.flush(process);
    }
}
