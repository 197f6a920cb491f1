//! The operations that the linearizability checker takes as its input.

use serde_json::Value;

/// The kind of store, which decides what a key holds before anything is written to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// A key starts as `null`.
    Register,
    /// A key starts as the empty string, which `null` also stands for.
    Kv,
}

/// What an operation did to its key, or saw there.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Action {
    /// The operation found this value.
    Read(Value),
    /// The operation stored this value.
    Write(Value),
    /// The operation found the first value, and replaced it with the second.
    CompareAndSet(Value, Value),
    /// The operation added this text to the end of the value.
    Append(String),
    /// The operation found some value other than this one, as a compare-and-set does when it is refused.
    Differs(Value),
}

/// An operation that took effect, or may have. Leave out one that surely did not, since it constrains nothing.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Operation {
    /// The key that the operation used. A store of one register uses `null`.
    pub key: Value,
    /// What the operation did or saw.
    pub action: Action,
    /// When the operation was called, in any unit. Two operations whose times touch are concurrent.
    pub called: u64,
    /// When the operation returned. `None` means that its outcome is unknown: it may then take effect at any
    /// time after its call, or never.
    pub returned: Option<u64>,
}

impl Operation {
    /// Makes an operation from its fields.
    pub fn new(key: Value, action: Action, called: u64, returned: Option<u64>) -> Self {
        Self { key, action, called, returned }
    }
}
