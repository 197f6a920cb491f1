//! Clients that read, write and compare-and-set through the replicated store.

use super::Workload;
use crate::kv::{Command, Padding, Store};
use crate::replica::{Batch, Replica};
use crate::{Call, Cause, Effect, Event, OperationId, Process, Received, Reply, Rng, Timestamp};

pub(super) type KvMessage = Batch<Command>;

pub(super) struct KvClients {
    replica: Replica<Store>,
    keys: u32,
    payload: u32,
    /// Whether a read asks only this replica, which may be behind.
    local_reads: bool,
    pub(super) rng: Rng,
}

impl KvClients {
    pub(super) fn new(nodes: u16, keys: u32, payload: u32, local_reads: bool, rng: Rng) -> Self {
        Self { replica: Replica::new(nodes, Store::new(keys)), keys, payload, local_reads, rng }
    }

    /// Begins a random read, write or compare-and-set, and returns its timestamp.
    #[inline]
    pub(super) fn invoke(
        &mut self,
        process: &mut Process<KvMessage>,
        operation: OperationId,
        cause: Cause,
    ) -> Timestamp {
        let key = self.rng.below(self.keys.into()) as u32;
        // Distinct values make each read name the one write that it saw.
        let value = operation
            .number
            .wrapping_mul(process.nodes().into())
            .wrapping_add(u32::from(operation.node.0) + 1);
        let call = match self.rng.below(3) {
            0 if self.local_reads => return self.read_locally(process, operation, key, cause),
            0 => Call::Read { key },
            1 => Call::Write { key, value },
            _ => Call::CompareAndSet { key, from: self.replica.state().get(key), to: value },
        };
        let command = Command { call, payload: Padding(self.payload) };
        self.replica.submit(process, operation, Event::Invoke { operation, call, cause }, command)
    }

    fn read_locally(
        &self,
        process: &mut Process<KvMessage>,
        operation: OperationId,
        key: u32,
        cause: Cause,
    ) -> Timestamp {
        let stamp = process.record_claim(Event::Invoke { operation, call: Call::LocalRead { key }, cause });
        process.record(Event::Complete { operation, reply: Reply::Value(self.replica.state().get(key)) });
        process.emit(Effect::Free(operation));
        stamp
    }
}

impl Workload for KvClients {
    type Message = KvMessage;

    fn handle_client(&mut self, process: &mut Process<KvMessage>, operation: OperationId) {
        self.invoke(process, operation, Cause::Client);
    }

    fn handle_message(&mut self, _: &mut Process<KvMessage>, received: Received, batch: KvMessage) {
        self.replica.handle_message(received, batch);
    }

    fn settle(&mut self, process: &mut Process<KvMessage>) {
        while let Some((operation, reply)) = self.replica.poll_apply(process) {
            if operation.node == process.me() {
                process.record(Event::Complete { operation, reply });
                process.emit(Effect::Free(operation));
            }
        }
    }

    fn flush(&mut self, process: &mut Process<KvMessage>) {
        self.replica.flush(process);
    }
}
