//! The paper's anomalous behaviour: a person issues a request, and telephones a friend at another node, who
//! issues one too. The cluster cannot see the call, so it may order the second request first.

use std::time::Duration;

use super::Workload;
use super::kv::{KvClients, KvMessage};
use crate::{Cause, Effect, OperationId, Process, Received, Rng, Timestamp, TimestampTooLarge};

pub(super) struct AnomalyClients {
    store: KvClients,
    call_delay: Duration,
    /// Whether to apply the paper's first remedy: the caller reads out the timestamp, and the friend asks for
    /// a later one.
    pass_timestamp: bool,
}

impl AnomalyClients {
    pub(super) fn new(nodes: u16, call_delay: Duration, pass_timestamp: bool, rng: Rng) -> Self {
        Self { store: KvClients::new(nodes, 1, 0, false, rng), call_delay, pass_timestamp }
    }
}

impl Workload for AnomalyClients {
    type Message = KvMessage;

    fn handle_client(&mut self, process: &mut Process<KvMessage>, operation: OperationId) {
        let stamp = self.store.invoke(process, operation, Cause::Client);
        let to = process.choose_peer(&mut self.store.rng);
        let stamp = if self.pass_timestamp { Some(stamp) } else { None };
        process.emit(Effect::Phone { to, after: operation, stamp, delay: self.call_delay });
    }

    fn handle_phone(
        &mut self,
        process: &mut Process<KvMessage>,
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

    fn handle_message(&mut self, process: &mut Process<KvMessage>, received: Received, batch: KvMessage) {
        self.store.handle_message(process, received, batch);
    }

    fn settle(&mut self, process: &mut Process<KvMessage>) {
        self.store.settle(process);
    }

    fn flush(&mut self, process: &mut Process<KvMessage>) {
        self.store.flush(process);
    }
}
