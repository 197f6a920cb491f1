//! What a relay reads packets from and writes packets to.

use std::io::{self, IoSlice};
use std::net::SocketAddr;

use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};

/// The kernel's limit on the datagrams in one segmented send.
pub(super) const MAX_SEGMENTS: usize = 64;

/// A socket or a device.
pub(super) trait Port {
    /// In one call to `send`.
    const MAX_SEGMENTS: usize;

    fn watch(&self, epoll: &Epoll, id: u64) -> io::Result<()>;

    /// `None` when nothing is waiting.
    fn receive(&mut self, buffer: &mut [u8], control: &mut [u8]) -> io::Result<Option<ReadBatch>>;

    /// All packets but the last have the length of the first, and none is longer.
    fn send(&self, packets: &[IoSlice], to: SocketAddr, ecn: u8) -> bool;
}

/// One read: several datagrams of `segment_bytes` bytes, of which the last may be shorter.
pub(super) struct ReadBatch {
    /// The other end.
    pub(super) peer: SocketAddr,
    pub(super) bytes: usize,
    pub(super) segment_bytes: usize,
    pub(super) ecn: u8,
    pub(super) arrived_ns: u64,
    /// Datagrams that did not fit in the socket's buffer since the last read.
    pub(super) overflowed: u32,
}

pub(super) fn watch(epoll: &Epoll, source: impl std::os::fd::AsFd, id: u64) -> io::Result<()> {
    Ok(epoll.add(source, EpollEvent::new(EpollFlags::EPOLLIN, id))?)
}
