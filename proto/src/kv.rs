//! A key-value store, as a state machine.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::replica::{StateMachine, hash_words};
use crate::{Call, Reply};

/// One command to the store.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Command {
    /// What the command does.
    pub call: Call,
    /// The filler that gives the command its size on the wire.
    pub payload: Padding,
}

/// A number of filler bytes, which give a command a realistic size. They are sent as zeros, and never stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Padding(pub u32);

impl Serialize for Padding {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        static ZEROS: [u8; 4096] = [0; 4096];
        match ZEROS.get(..self.0 as usize) {
            Some(zeros) => serializer.serialize_bytes(zeros),
            None => serializer.serialize_bytes(&vec![0; self.0 as usize]),
        }
    }
}

impl<'de> Deserialize<'de> for Padding {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&[u8]>::deserialize(deserializer).map(|bytes| Self(bytes.len() as u32))
    }
}

/// A fixed number of integer registers. Keys count from zero, and each starts with the value zero.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Store {
    values: Vec<u32>,
    /// The digest is a sum over the entries, so that a write updates it in constant time.
    digest: u64,
}

impl Store {
    /// Makes a store with the keys `0..keys`.
    pub fn new(keys: u32) -> Self {
        Self { values: vec![0; keys as usize], digest: 0 }
    }

    /// Returns the value of `key`, or zero if there is no such key.
    #[inline]
    pub fn get(&self, key: u32) -> u32 {
        self.values.get(key as usize).copied().unwrap_or(0)
    }

    #[inline]
    fn set(&mut self, key: u32, value: u32) -> Reply {
        let Some(stored) = self.values.get_mut(key as usize) else { return Reply::Refused };
        let old = std::mem::replace(stored, value);
        let entry = |value: u32| hash_words(key.into(), value.into());
        self.digest = self.digest.wrapping_sub(entry(old)).wrapping_add(entry(value));
        Reply::Done
    }
}

impl StateMachine for Store {
    type Command = Command;
    type Output = Reply;

    #[inline]
    fn apply(&mut self, command: &Command) -> Reply {
        match command.call {
            Call::Read { key } => Reply::Value(self.get(key)),
            Call::Write { key, value } => self.set(key, value),
            Call::CompareAndSet { key, from, to } if self.get(key) == from => self.set(key, to),
            Call::CompareAndSet { .. }
            | Call::Transfer { .. }
            | Call::Job
            | Call::LocalRead { .. }
            | Call::Command => Reply::Refused,
        }
    }

    #[inline]
    fn digest(&self) -> u64 {
        self.digest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn run(calls: &[Call]) -> (Vec<Reply>, u64) {
        let mut store = Store::new(3);
        let replies = calls.iter().map(|&call| store.apply(&Command { call, payload: Padding(0) })).collect();
        (replies, store.digest())
    }

    #[test]
    fn compare_and_set_changes_only_the_expected_value() {
        let swap = |from, to| Call::CompareAndSet { key: 1, from, to };
        let (replies, _) = run(&[swap(0, 5), swap(0, 6), Call::Read { key: 1 }, Call::Read { key: 2 }]);
        assert_eq!(replies, [Reply::Done, Reply::Refused, Reply::Value(5), Reply::Value(0)]);
    }

    #[test]
    fn the_digest_follows_the_state_and_not_the_way_there() {
        let write = |key, value| Call::Write { key, value };
        let digest = |calls: &[Call]| run(calls).1;
        assert_eq!(digest(&[write(1, 9), write(2, 4), write(1, 3)]), digest(&[write(2, 4), write(1, 3)]));
        assert_ne!(digest(&[write(1, 3), write(2, 4)]), digest(&[write(1, 4), write(2, 3)]));
    }
}
