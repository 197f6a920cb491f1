//! A reliable channel to one peer that outlives its connections.
//!
//! Messages are numbered, and kept until the peer acknowledges them. A new connection starts by sending
//! all that are kept, and the receiver passes over those that it has seen.

use std::cell::RefCell;
use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;

use bytes::Bytes;

use crate::wire::{Frame, HEADER_BYTES};

/// The most that is kept for a peer that does not answer.
const MAX_KEPT_BYTES: usize = 256 << 20;
/// Acknowledgments ride on other frames until this much has been received without one.
const ACK_AFTER_BYTES: usize = 256 << 10;
/// What keeping a message costs beyond its payload.
const OVERHEAD_BYTES: usize = HEADER_BYTES + size_of::<Bytes>();

/// A session for each node. The member fills them, and the transport empties them.
pub(crate) type Sessions = Rc<[RefCell<Session>]>;

#[derive(Debug, Default)]
pub(crate) struct Session {
    kept: VecDeque<Bytes>,
    kept_bytes: usize,
    /// The number of the first kept message, and of the next one to put on this connection.
    acknowledged: u64,
    next_to_send: u64,
    /// Every message below this has been received; on unordered links, so have those `ahead`.
    received: u64,
    ahead: BTreeSet<u64>,
    bytes_to_acknowledge: usize,
}

impl Session {
    /// Returns false, and keeps nothing, when there is no room.
    #[must_use]
    pub(crate) fn push(&mut self, payload: Bytes) -> bool {
        let bytes = self.kept_bytes + payload.len() + OVERHEAD_BYTES;
        if bytes <= MAX_KEPT_BYTES {
            self.kept_bytes = bytes;
            self.kept.push_back(payload);
        }
        bytes <= MAX_KEPT_BYTES
    }

    pub(crate) fn sent(&self) -> u64 {
        self.acknowledged + self.kept.len() as u64
    }

    pub(crate) fn received(&self) -> u64 {
        self.received + self.ahead.len() as u64
    }

    /// A new connection has replaced the last, and with it whatever was on its way.
    pub(crate) fn rewind(&mut self) {
        self.next_to_send = self.acknowledged;
    }

    pub(crate) fn has_frames(&self) -> bool {
        self.next_to_send < self.sent() || self.bytes_to_acknowledge >= ACK_AFTER_BYTES
    }

    pub(crate) fn poll_frame(&mut self) -> Option<Frame> {
        if !self.has_frames() {
            return None;
        }
        let number = self.next_to_send;
        let payload = self.kept.get((number - self.acknowledged) as usize).cloned();
        self.next_to_send += u64::from(payload.is_some());
        self.bytes_to_acknowledge = 0;
        Some(Frame { number, ack: self.received, payload: payload.unwrap_or_default() })
    }

    /// Says whether the frame carries a message that has not been seen before.
    pub(crate) fn handle_frame(&mut self, frame: &Frame, ordered: bool) -> Result<bool, String> {
        if frame.ack > self.sent() {
            return Err(format!(
                "it acknowledged {} messages of the {} that were sent",
                frame.ack,
                self.sent()
            ));
        }
        for payload in self.kept.drain(..frame.ack.saturating_sub(self.acknowledged) as usize) {
            self.kept_bytes -= payload.len() + OVERHEAD_BYTES;
        }
        self.acknowledged = self.acknowledged.max(frame.ack);
        self.next_to_send = self.next_to_send.max(frame.ack);
        if frame.payload.is_empty() || frame.number < self.received {
            return Ok(false);
        }
        self.bytes_to_acknowledge += frame.payload.len() + OVERHEAD_BYTES;
        if frame.number > self.received && ordered {
            return Err(format!("its message {} came before message {}", frame.number, self.received));
        } else if frame.number > self.received {
            return Ok(self.ahead.insert(frame.number));
        }
        self.received += 1;
        while self.ahead.remove(&self.received) {
            self.received += 1;
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_peer_that_never_answers_cannot_fill_the_memory() {
        let mut session = Session::default();
        let payload = Bytes::from(vec![0; 1 << 20]);
        assert_eq!((0..1000).take_while(|_| session.push(payload.clone())).count(), 255);
    }

    #[test]
    fn one_way_traffic_is_acknowledged_and_let_go() {
        let mut sender = Session::default();
        let mut receiver = Session::default();
        for _ in 0..1000 {
            assert!(sender.push(Bytes::from(vec![0; 10_000])));
            assert_eq!(receiver.handle_frame(&sender.poll_frame().unwrap(), true), Ok(true));
            if let Some(ack) = receiver.poll_frame() {
                assert_eq!(sender.handle_frame(&ack, true), Ok(false));
            }
            assert!(sender.kept_bytes <= ACK_AFTER_BYTES);
        }
    }

    #[test]
    fn a_gap_or_a_false_acknowledgment_is_an_error() {
        let frame = |number, ack| Frame { number, ack, payload: Bytes::from_static(b"x") };
        assert!(Session::default().handle_frame(&frame(1, 0), true).is_err());
        assert!(Session::default().handle_frame(&frame(0, 1), true).is_err());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn broken_connections_lose_and_repeat_nothing(steps in prop::collection::vec((0..2usize, 0..8u8, any::<usize>()), 0..300), ordered: bool) {
            let mut ends = [Session::default(), Session::default()];
            let mut wires: [Vec<Frame>; 2] = Default::default();
            let mut delivered: [Vec<u64>; 2] = Default::default();
            let settle = (0..300).flat_map(|_| [(0, 3, 0), (0, 5, 0), (1, 3, 0), (1, 5, 0)]);
            for (end, action, choice) in steps.into_iter().chain(settle) {
                match action {
                    0 => {
                        wires.iter_mut().for_each(Vec::clear);
                        ends.iter_mut().for_each(Session::rewind);
                    }
                    1 | 2 => { let payload = ends[end].sent().to_le_bytes().to_vec(); prop_assert!(ends[end].push(payload.into())); }
                    3 | 4 => wires[end].extend(ends[end].poll_frame()),
                    _ if wires[end].is_empty() => {}
                    _ => {
                        let frame = wires[end].remove(if ordered { 0 } else { choice % wires[end].len() });
                        if ends[1 - end].handle_frame(&frame, ordered).unwrap() {
                            delivered[end].push(u64::from_le_bytes(frame.payload[..].try_into().unwrap()));
                        }
                    }
                }
            }
            for end in 0..2 {
                if !ordered {
                    delivered[end].sort_unstable();
                }
                prop_assert_eq!(&delivered[end], &(0..ends[end].sent()).collect::<Vec<_>>());
            }
        }
    }
}
