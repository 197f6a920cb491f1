//! A program's message as QUIC datagrams. Nothing is sent again, so a lost packet is a lost message.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tickline_proto::{NodeId, Timestamp};

/// Fits in QUIC's smallest packet.
const FRAGMENT_BYTES: usize = 1100;
/// For messages that have lost a fragment, or not yet got them all. Past it, the oldest are given up.
const MOST_WAITING_BYTES: usize = 32 << 20;

#[derive(Serialize, Deserialize)]
struct Fragment<'a> {
    sent: u32,
    stamp: Timestamp,
    is_after_start: bool,
    index: u32,
    count: u32,
    bytes: &'a [u8],
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Message {
    /// The number of its send event.
    pub(super) sent: u32,
    pub(super) stamp: Timestamp,
    /// Whether its sender had been told that the run began.
    pub(super) is_after_start: bool,
    pub(super) line: Vec<u8>,
}

impl Message {
    pub(super) fn split(&self) -> impl Iterator<Item = Bytes> {
        let Self { sent, stamp, is_after_start, .. } = *self;
        let count = self.line.len().div_ceil(FRAGMENT_BYTES) as u32;
        let fragments = self.line.chunks(FRAGMENT_BYTES).zip(0..).map(move |(bytes, index)| Fragment {
            sent,
            stamp,
            is_after_start,
            index,
            count,
            bytes,
        });
        fragments.filter_map(|fragment| postcard::to_stdvec(&fragment).ok().map(Bytes::from))
    }
}

#[derive(Default)]
pub(super) struct Assembler {
    /// By timestamp first, which puts the oldest first.
    waiting: BTreeMap<(Timestamp, NodeId, u32), BTreeMap<u32, Vec<u8>>>,
    bytes: usize,
}

impl Assembler {
    pub(super) fn add(&mut self, from: NodeId, datagram: &[u8]) -> Option<Message> {
        let Fragment { sent, stamp, is_after_start, index, count, bytes } =
            postcard::from_bytes(datagram).ok()?;
        let key = (stamp, from, sent);
        let pieces = self.waiting.entry(key).or_default();
        self.bytes += usize::from(pieces.insert(index, bytes.into()).is_none()) * FRAGMENT_BYTES;
        let whole = (pieces.len() as u32 == count).then(|| self.waiting.remove(&key)).flatten();
        self.bytes -= whole.as_ref().map_or(0, BTreeMap::len) * FRAGMENT_BYTES;
        while self.bytes > MOST_WAITING_BYTES {
            self.bytes -= self.waiting.pop_first()?.1.len() * FRAGMENT_BYTES;
        }
        whole.map(|pieces| Message {
            sent,
            stamp,
            is_after_start,
            line: pieces.into_values().flatten().collect(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_comes_whole_in_any_order_or_not_at_all() {
        let message = |sent| Message {
            sent,
            stamp: Timestamp(sent.into()),
            is_after_start: true,
            line: (0..5000).map(|byte| byte as u8).collect(),
        };
        let mut assembler = Assembler::default();
        for sent in 0..20_000 {
            assert!(
                message(sent).split().skip(1).all(|fragment| assembler.add(NodeId(1), &fragment).is_none())
            );
        }
        assert!(assembler.bytes <= MOST_WAITING_BYTES);
        let fragments: Vec<_> = message(20_000).split().collect();
        let arrived: Vec<_> =
            fragments.iter().rev().filter_map(|fragment| assembler.add(NodeId(1), fragment)).collect();
        assert_eq!(arrived, [message(20_000)]);
    }
}
