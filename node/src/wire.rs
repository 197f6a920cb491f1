//! What crosses a connection.
//!
//! A stream carries frames: a little-endian `u32` length, a `u64` number, a `u64` acknowledgment, and that
//! length of payload. A payload, like a datagram, is an [`Envelope`] in postcard.
//!
//! It is public only for the benchmarks.

use bytes::{Buf, BufMut, Bytes, BytesMut};
use serde::{Deserialize, Serialize};
use tickline_proto::resync::Relay;
use tickline_proto::{PhysicalTime, Timestamp};

const MIN_ALLOCATION_BYTES: usize = 4096;
pub(crate) const HEADER_BYTES: usize = 20;
pub(crate) const MAX_PAYLOAD_BYTES: usize = 64 << 20;

#[derive(Serialize, Deserialize)]
pub struct Envelope<M> {
    /// The number of the send event in the sender's history.
    pub sent: u32,
    pub stamp: Timestamp,
    pub body: Body<M>,
}

#[derive(Serialize, Deserialize)]
pub enum Body<M> {
    Workload(M),
    Sync(PhysicalTime),
    Resync(PhysicalTime, Relay),
}

impl<M: Serialize> Envelope<M> {
    /// Cuts the payload from `space`, so that many share one allocation.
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

/// With an empty payload, it only acknowledges.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Frame {
    pub number: u64,
    /// Every message numbered below this has been received.
    pub ack: u64,
    pub payload: Bytes,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a frame of {0} bytes is over the limit of {MAX_PAYLOAD_BYTES}")]
pub struct Oversized(usize);

impl Frame {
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
        let Some(length) = input.first_chunk().map(|length| u32::from_le_bytes(*length) as usize) else {
            return Ok(None);
        };
        if length > MAX_PAYLOAD_BYTES {
            return Err(Oversized(length));
        }
        if input.len() < HEADER_BYTES + length {
            input.reserve(HEADER_BYTES + length - input.len());
            return Ok(None);
        }
        input.advance(4);
        let (number, ack) = (input.get_u64_le(), input.get_u64_le());
        Ok(Some(Self { number, ack, payload: input.split_to(length).freeze() }))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_oversized_frame_is_refused_before_it_is_read() {
        assert_eq!(Frame::decode(&mut BytesMut::from(&[0xFF; 4][..])), Err(Oversized(u32::MAX as usize)));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn frames_survive_any_splitting(frames in vec((any::<u64>(), any::<u64>(), vec(any::<u8>(), 0..40)), 0..8), piece in 1..50usize) {
            let frames: Vec<_> = frames.into_iter().map(|(number, ack, payload)| Frame { number, ack, payload: payload.into() }).collect();
            let mut stream = BytesMut::new();
            let mut input = BytesMut::new();
            let mut decoded = Vec::new();
            frames.iter().for_each(|frame| frame.encode(&mut stream));
            for piece in stream.chunks(piece) {
                input.put_slice(piece);
                decoded.extend(std::iter::from_fn(|| Frame::decode(&mut input).unwrap()));
            }
            prop_assert_eq!((decoded, input.len()), (frames, 0));
        }
    }
}
