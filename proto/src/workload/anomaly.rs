//! The paper's anomalous behaviour: a person issues a request, and telephones a friend at another node, who
//! issues one too. The cluster cannot see the call, so it may order the second request first.

use std::time::Duration;

use super::Workload;
use super::kv::{Clients, Message};
use crate::{Cause, Effect, OperationId, Process, Received, Rng, Timestamp, TimestampTooLarge};

pub(super) struct Callers {
    store: Clients,
    call_delay: Duration,
    /// The first remedy: the caller reads out the timestamp, and the friend asks for a later one.
    pass_timestamp: bool,
}

impl Callers {
    pub(super) fn new(nodes: u16, call_delay: Duration, pass_timestamp: bool, rng: Rng) -> Self {
        Self { store: Clients::new(nodes, 1, 0, false, rng), call_delay, pass_timestamp }
    }
}

impl Workload for Callers {
    type Message = Message;

    fn handle_client(&mut self, process: &mut Process<Message>, operation: OperationId) {
        let stamp = self.store.invoke(process, operation, Cause::Client);
        let to = process.choose_peer(&mut self.store.rng);
        let stamp = self.pass_timestamp.then_some(stamp);
        process.emit(Effect::Phone { to, after: operation, stamp, delay: self.call_delay });
    }

    fn handle_phone(
        &mut self,
        process: &mut Process<Message>,
        after: OperationId,
        stamp: Option<Timestamp>,
    ) -> Result<(), TimestampTooLarge> {
        if let Some(stamp) = stamp {
            process.observe(stamp)?;
        }
        let operation = process.next_operation();
        self.store.invoke(process, operation, Cause::Phone(after));
        Ok(())
    }

    fn handle_message(&mut self, process: &mut Process<Message>, received: Received, batch: Message) {
        self.store.handle_message(process, received, batch);
    }

    fn settle(&mut self, process: &mut Process<Message>) {
        self.store.settle(process);
    }

    fn flush(&mut self, process: &mut Process<Message>) {
        self.store.flush(process);
    }
}
