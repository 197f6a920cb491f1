//! A reliable channel to one peer that outlives its connections.
//!
//! Messages are numbered from zero, and kept until the peer acknowledges them. A new connection starts by sending
//! all that are kept, and the receiver ignores those that it has already seen.

use std::cell::RefCell;
use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;

use bytes::Bytes;

use crate::wire::{Frame, HEADER_BYTES};

/// The limit on the memory that unacknowledged messages to one peer may take.
const MAX_KEPT_BYTES: usize = 256 << 20;
/// Acknowledgments ride on other frames until this much has been received without one.
const ACK_AFTER_BYTES: usize = 256 << 10;
/// The bytes that a message counts for, in addition to its payload.
const OVERHEAD_BYTES: usize = HEADER_BYTES + size_of::<Bytes>();

/// A session for each node. The member fills them, and the transport empties them.
pub(crate) type Sessions = Rc<[RefCell<Session>]>;

/// Both directions of the channel to one peer.
#[derive(Debug, Default)]
pub(crate) struct Session {
    /// The payloads that the peer has not acknowledged, oldest first.
    kept: VecDeque<Bytes>,
    kept_bytes: usize,
    /// The number of messages that the peer has acknowledged, which is also the number of the first kept one.
    acknowledged: u64,
    /// The number of the next message to put on the current connection.
    next_to_send: u64,
    /// Every message with a number below this has been received.
    next_expected: u64,
    /// The messages that overtook `next_expected`. Only unordered links fill this.
    received_early: BTreeSet<u64>,
    /// How much has been received since this side last sent a frame.
    bytes_to_acknowledge: usize,
}

impl Session {
    /// Queues a message. Returns false, and keeps nothing, if there is no room.
    #[must_use]
    pub(crate) fn push(&mut self, payload: Bytes) -> bool {
        let kept_bytes = self.kept_bytes + payload.len() + OVERHEAD_BYTES;
        if kept_bytes > MAX_KEPT_BYTES {
            return false;
        }
        self.kept_bytes = kept_bytes;
        self.kept.push_back(payload);
        true
    }

    /// The number of messages that have been queued, whether or not they have left yet.
    pub(crate) fn sent(&self) -> u64 {
        self.acknowledged + self.kept.len() as u64
    }

    /// The number of distinct messages that have been received.
    pub(crate) fn received(&self) -> u64 {
        self.next_expected + self.received_early.len() as u64
    }

    /// Prepares to send every unacknowledged message again. Call this for each new connection, since whatever was in
    /// flight on the last one is lost.
    pub(crate) fn rewind(&mut self) {
        self.next_to_send = self.acknowledged;
    }

    pub(crate) fn has_frames(&self) -> bool {
        self.next_to_send < self.sent() || self.bytes_to_acknowledge >= ACK_AFTER_BYTES
    }

    /// Takes the next frame to send, which is a message or else a bare acknowledgment.
    pub(crate) fn poll_frame(&mut self) -> Option<Frame> {
        if !self.has_frames() {
            return None;
        }
        let number = self.next_to_send;
        let payload = self.kept.get((number - self.acknowledged) as usize).cloned();
        if payload.is_some() {
            self.next_to_send += 1;
        }
        self.bytes_to_acknowledge = 0;
        Some(Frame { number, ack: self.next_expected, payload: payload.unwrap_or_default() })
    }

    /// Takes a frame from the peer, and returns whether it carries a message that has not been seen before. An error
    /// says how the peer broke the protocol.
    pub(crate) fn handle_frame(&mut self, frame: &Frame, ordered: bool) -> Result<bool, String> {
        let sent = self.sent();
        if frame.ack > sent {
            return Err(format!("it acknowledged {} messages of the {sent} that were sent", frame.ack));
        }
        let newly_acknowledged = frame.ack.saturating_sub(self.acknowledged) as usize;
        for payload in self.kept.drain(..newly_acknowledged) {
            self.kept_bytes -= payload.len() + OVERHEAD_BYTES;
        }
        self.acknowledged = self.acknowledged.max(frame.ack);
        self.next_to_send = self.next_to_send.max(frame.ack);

        if frame.payload.is_empty() || frame.number < self.next_expected {
            return Ok(false);
        }
        self.bytes_to_acknowledge += frame.payload.len() + OVERHEAD_BYTES;
        if frame.number > self.next_expected {
            if ordered {
                return Err(format!(
                    "its message {} came before message {}",
                    frame.number, self.next_expected
                ));
            }
            return Ok(self.received_early.insert(frame.number));
        }
        self.next_expected += 1;
        while self.received_early.remove(&self.next_expected) {
            self.next_expected += 1;
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_peer_that_never_answers_cannot_fill_the_memory() {
        let mut session = Session::default();
        let payload = Bytes::from(vec![0; 1 << 20]);
        assert_eq!((0..1000).take_while(|_| session.push(payload.clone())).count(), 255);
    }

    #[test]
    fn one_way_traffic_is_acknowledged_and_freed() {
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

    /// One step of a pair of sessions. The sessions are numbered 0 and 1.
    #[derive(Clone, Copy, Debug)]
    enum Step {
        /// A new connection replaces the last, and the frames in flight are lost.
        Reconnect,
        /// A session is given a message, whose payload is its number.
        Push { from: usize },
        /// A session puts its next frame in flight.
        Transmit { from: usize },
        /// A frame arrives. On an unordered link, `choice` picks which.
        Arrive { from: usize, choice: usize },
    }

    fn any_step() -> impl Strategy<Value = Step> {
        prop_oneof![
            1 => Just(Step::Reconnect),
            2 => (0..2usize).prop_map(|from| Step::Push { from }),
            2 => (0..2usize).prop_map(|from| Step::Transmit { from }),
            3 => (0..2usize, any::<usize>()).prop_map(|(from, choice)| Step::Arrive { from, choice }),
        ]
    }

    /// Two sessions that talk to each other. Each array is indexed by the sender.
    #[derive(Default)]
    struct SessionPair {
        ordered: bool,
        sessions: [Session; 2],
        in_flight: [Vec<Frame>; 2],
        delivered: [Vec<u64>; 2],
    }

    impl SessionPair {
        fn take_step(&mut self, step: Step) {
            match step {
                Step::Reconnect => {
                    for from in 0..2 {
                        self.in_flight[from].clear();
                        self.sessions[from].rewind();
                    }
                }
                Step::Push { from } => {
                    let payload = self.sessions[from].sent().to_le_bytes().to_vec();
                    assert!(self.sessions[from].push(payload.into()));
                }
                Step::Transmit { from } => {
                    if let Some(frame) = self.sessions[from].poll_frame() {
                        self.in_flight[from].push(frame);
                    }
                }
                Step::Arrive { from, choice } => self.arrive(from, choice),
            }
        }

        fn arrive(&mut self, from: usize, choice: usize) {
            let in_flight = &mut self.in_flight[from];
            if in_flight.is_empty() {
                return;
            }
            let position = if self.ordered { 0 } else { choice % in_flight.len() };
            let frame = in_flight.remove(position);
            if self.sessions[1 - from].handle_frame(&frame, self.ordered).unwrap() {
                let number = u64::from_le_bytes(frame.payload[..].try_into().unwrap());
                self.delivered[from].push(number);
            }
        }
    }

    const MAX_STEPS: usize = 300;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn broken_connections_lose_and_repeat_nothing(steps in vec(any_step(), 0..MAX_STEPS), ordered: bool) {
            let mut pair = SessionPair { ordered, ..SessionPair::default() };
            for step in steps {
                pair.take_step(step);
            }
            // The last connection stays up until every message has arrived.
            for _ in 0..MAX_STEPS {
                for from in 0..2 {
                    pair.take_step(Step::Transmit { from });
                    pair.take_step(Step::Arrive { from, choice: 0 });
                }
            }
            for (session, mut delivered) in pair.sessions.iter().zip(pair.delivered) {
                if !ordered {
                    delivered.sort_unstable();
                }
                prop_assert_eq!(delivered, (0..session.sent()).collect::<Vec<_>>());
            }
        }
    }
}
