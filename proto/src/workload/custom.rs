//! Clients of a user's own state machine.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Workload;
use crate::replica::{Batch, Replica, StateMachine};
use crate::{Call, Cause, Effect, Event, NodeId, OperationId, Process, Received, Reply, Rng};

/// A workload whose clients issue commands to a user's own replicated state machine.
pub struct Custom<S: StateMachine, F> {
    replica: Replica<S>,
    next: F,
    rng: Rng,
}

impl<S: StateMachine, F> Custom<S, F> {
    /// Makes the workload of node `me`, whose replica starts from `state`. `next` makes each client's next
    /// command, from this replica's state and a seeded random number.
    pub fn new(me: NodeId, nodes: u16, seed: u64, state: S, next: F) -> Self {
        Self { replica: Replica::new(nodes, state), next, rng: Rng::new(seed, "clients", me.0.into()) }
    }
}

impl<S, F> Workload for Custom<S, F>
where
    S: StateMachine<Command: Serialize + DeserializeOwned> + 'static,
    F: FnMut(&S, u64) -> S::Command + 'static,
{
    type Message = Batch<S::Command>;

    fn handle_client(&mut self, process: &mut Process<Self::Message>, operation: OperationId) {
        let command = (self.next)(self.replica.state(), self.rng.below(u64::MAX));
        let event = Event::Invoke { operation, call: Call::Command, cause: Cause::Client };
        self.replica.submit(process, operation, event, command);
    }

    fn handle_message(&mut self, _: &mut Process<Self::Message>, received: Received, batch: Self::Message) {
        self.replica.handle_message(received, batch);
    }

    fn settle(&mut self, process: &mut Process<Self::Message>) {
        while let Some((operation, _)) = self.replica.poll_apply(process) {
            if operation.node == process.me() {
                process.record(Event::Complete { operation, reply: Reply::Done });
                process.emit(Effect::Free(operation));
            }
        }
    }

    fn flush(&mut self, process: &mut Process<Self::Message>) {
        self.replica.flush(process);
    }
}
