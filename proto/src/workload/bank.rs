//! Tokens that move between nodes. The stable property is that there are as many as there were at the start.

use serde::{Deserialize, Serialize};

use super::with_snapshots::{AppProcess, Application};
use crate::snapshot::{LocalState, Part};
use crate::{Call, Cause, Effect, Event, Label, Labelled, OperationId, Received, Recipients, Reply, Rng};

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum BankMessage {
    Transfer { number: u32, amount: u32 },
    Receipt { number: u32 },
}

impl Labelled for BankMessage {
    fn label(&self) -> Label {
        match self {
            Self::Transfer { amount, .. } => Label::Transfer(*amount),
            Self::Receipt { .. } => Label::Receipt,
        }
    }
}

pub(super) struct Account {
    balance: u64,
    /// The tokens in the whole cluster, which every snapshot must find.
    total: u64,
    rng: Rng,
}

impl Account {
    pub(super) fn new(nodes: u16, balance: u32, rng: Rng) -> Self {
        Self { balance: balance.into(), total: u64::from(balance) * u64::from(nodes), rng }
    }
}

impl Application for Account {
    type Message = BankMessage;

    fn handle_client(&mut self, process: &mut AppProcess<Self>, operation: OperationId) {
        let max_amount = self.balance.div_ceil(2).min(u32::MAX.into());
        let amount = (1 + self.rng.below(max_amount)).min(max_amount) as u32;
        self.balance -= u64::from(amount);
        process.record(Event::Invoke { operation, call: Call::Transfer { amount }, cause: Cause::Client });
        let to = process.choose_peer(&mut self.rng);
        process.send(Recipients::One(to), BankMessage::Transfer { number: operation.number, amount });
    }

    fn handle_message(&mut self, process: &mut AppProcess<Self>, received: Received, message: BankMessage) {
        match message {
            BankMessage::Transfer { number, amount } => {
                self.balance = self.balance.saturating_add(amount.into());
                process.send(Recipients::One(received.from), BankMessage::Receipt { number });
            }
            BankMessage::Receipt { number } => {
                let operation = OperationId { node: process.me(), number };
                process.record(Event::Complete { operation, reply: Reply::Done });
                process.emit(Effect::Free(operation));
            }
        }
    }

    fn state(&self) -> LocalState {
        LocalState::Balance(self.balance)
    }

    fn property_holds(&self, parts: &[Part]) -> bool {
        let mut tokens = 0;
        for part in parts {
            if let LocalState::Balance(balance) = part.state {
                tokens += u128::from(balance);
            }
            for message in &part.channels {
                tokens += u128::from(message.amount);
            }
        }
        tokens == u128::from(self.total)
    }
}
