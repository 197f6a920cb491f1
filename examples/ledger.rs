//! A type of your own, replicated by Lamport's state machine. `tests/ledger.rs` runs a cluster of it.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::process::ExitCode;

use serde::{Deserialize, Serialize};
use tickline_node::StateMachine;

const ACCOUNTS: usize = 4;

/// The order of transfers matters, because one that would overdraw is refused.
struct Ledger {
    balances: [u64; ACCOUNTS],
}

#[derive(Clone, Serialize, Deserialize)]
struct Transfer {
    from: usize,
    to: usize,
    amount: u64,
}

impl StateMachine for Ledger {
    type Command = Transfer;
    type Output = bool;

    fn apply(&mut self, &Transfer { from, to, amount }: &Transfer) -> bool {
        let is_covered = self.balances[from] >= amount;
        if is_covered {
            self.balances[from] -= amount;
            self.balances[to] += amount;
        }
        is_covered
    }

    fn digest(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.balances.hash(&mut hasher);
        hasher.finish()
    }
}

fn main() -> ExitCode {
    tickline_node::replicate(Ledger { balances: [100; ACCOUNTS] }, |ledger, random| {
        let [from, to, ..] = random.to_le_bytes().map(|byte| usize::from(byte) % ACCOUNTS);
        Transfer { from, to, amount: ledger.balances[from] / 2 + 1 }
    })
}
