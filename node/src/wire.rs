//! The format of what built-in nodes send each other.
//!
//! A stream carries frames: a little-endian `u32` length, a `u64` number, a `u64` acknowledgment, and that
//! length of payload. A payload, like a datagram, is an [`Envelope`] in postcard.
//!
//! This module is public only for the benchmarks and the fuzz targets.

use bytes::{Buf, BufMut, Bytes, BytesMut};
use serde::{Deserialize, Serialize};
use tickline_proto::resync::Relay;
use tickline_proto::{PhysicalTime, Timestamp};

/// Payloads are cut from allocations of at least this size.
const MIN_ALLOCATION_BYTES: usize = 4096;
/// The size of a frame's length, number and acknowledgment together.
pub(crate) const HEADER_BYTES: usize = 20;
pub(crate) const MAX_PAYLOAD_BYTES: usize = 64 << 20;

/// A message between two nodes, with what the receiver needs for its clock and its history.
#[derive(Serialize, Deserialize)]
pub struct Envelope<M> {
    /// The number of the send event in the sender's history, or zero if that event went only into a digest.
    pub sent: u32,
    /// The timestamp of the send event.
    pub stamp: Timestamp,
    /// The message itself.
    pub body: Body<M>,
}

/// The contents of a message. `M` is the workload's type of message.
#[derive(Serialize, Deserialize)]
pub enum Body<M> {
    /// The message is for the receiver's workload.
    Workload(M),
    /// The message carries a periodic reading of the sender's physical clock.
    Sync(PhysicalTime),
    /// The message carries a reading of the sender's physical clock, in a round of rapid resynchronization.
    Resync(PhysicalTime, Relay),
}

impl<M: Serialize> Envelope<M> {
    /// Encodes the envelope as a payload. The payload is cut from `space`, so that many share one allocation.
    pub fn encode(&self, space: &mut BytesMut) -> postcard::Result<Bytes> {
        let size = postcard::experimental::serialized_size(self)?;
        if space.capacity() < size {
            *space = BytesMut::with_capacity(size.max(MIN_ALLOCATION_BYTES));
        }
        space.resize(size, 0);
        postcard::to_slice(self, space)?;
        Ok(space.split().freeze())
    }
}

/// One message of a session, together with an acknowledgment of the messages in the other direction.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Frame {
    /// The number of the message in its session, from zero.
    pub number: u64,
    /// The frame's sender has received every message with a number below this.
    pub ack: u64,
    /// An encoded [`Envelope`]. It is empty in a frame that only acknowledges.
    pub payload: Bytes,
}

/// The error for a frame whose header announces a payload that is over the limit.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a frame of {0} bytes is over the limit of {MAX_PAYLOAD_BYTES}")]
pub struct Oversized(usize);

impl Frame {
    /// Appends the frame to `out`.
    pub fn encode(&self, out: &mut BytesMut) {
        self.encode_header(out);
        out.put_slice(&self.payload);
    }

    pub(crate) fn encode_header(&self, out: &mut BytesMut) {
        out.put_u32_le(self.payload.len() as u32);
        out.put_u64_le(self.number);
        out.put_u64_le(self.ack);
    }

    /// Takes the first frame off `input`, once all of it is there.
    pub fn decode(input: &mut BytesMut) -> Result<Option<Self>, Oversized> {
        let Some(length) = input.first_chunk() else { return Ok(None) };
        let length = u32::from_le_bytes(*length) as usize;
        if length > MAX_PAYLOAD_BYTES {
            return Err(Oversized(length));
        }
        let frame_bytes = HEADER_BYTES + length;
        if input.len() < frame_bytes {
            input.reserve(frame_bytes - input.len());
            return Ok(None);
        }
        input.advance(size_of::<u32>());
        let number = input.get_u64_le();
        let ack = input.get_u64_le();
        Ok(Some(Self { number, ack, payload: input.split_to(length).freeze() }))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn an_oversized_frame_is_refused_before_it_is_read() {
        assert_eq!(Frame::decode(&mut BytesMut::from(&[0xFF; 4][..])), Err(Oversized(u32::MAX as usize)));
    }

    fn any_frame() -> impl Strategy<Value = Frame> {
        let fields = (any::<u64>(), any::<u64>(), vec(any::<u8>(), 0..40));
        fields.prop_map(|(number, ack, payload)| Frame { number, ack, payload: payload.into() })
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn frames_survive_any_splitting(frames in vec(any_frame(), 0..8), piece_bytes in 1..50usize) {
            let mut stream = BytesMut::new();
            for frame in &frames {
                frame.encode(&mut stream);
            }
            let mut input = BytesMut::new();
            let mut decoded = Vec::new();
            for piece in stream.chunks(piece_bytes) {
                input.put_slice(piece);
                while let Some(frame) = Frame::decode(&mut input).unwrap() {
                    decoded.push(frame);
                }
            }
            prop_assert_eq!(decoded, frames);
            prop_assert!(input.is_empty());
        }
    }
}
