//! What a relay reads packets from and writes packets to.

use std::io::{self, IoSlice};
use std::net::SocketAddr;

use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};

/// The kernel's limit on the datagrams in one segmented send.
pub(super) const MAX_SEGMENTS: usize = 64;

/// A socket or a device.
pub(super) trait Port {
    /// The maximum number of packets in one call to [`send`](Self::send).
    const MAX_SEGMENTS: usize;
    /// Whether the kernel tells when each packet arrived. If not, a packet is taken to arrive as it is read.
    const HAS_TIMESTAMPS: bool;

    fn watch(&self, epoll: &Epoll, id: u64) -> io::Result<()>;

    /// Reads into `buffer`, and returns `None` when nothing is waiting. `control` is scratch space for
    /// control messages.
    fn receive(&mut self, buffer: &mut [u8], control: &mut [u8]) -> io::Result<Option<ReadBatch>>;

    /// Sends the packets, and returns whether that worked. All packets but the last must have the length of
    /// the first, and the last must not be longer.
    fn send(&self, packets: &[IoSlice], to: SocketAddr, ecn: u8) -> bool;
}

/// The result of one read: one or more datagrams of `segment_bytes` each, of which the last may be shorter.
pub(super) struct ReadBatch {
    /// The address that decides the route. A socket gives the sender's, and a device gives the destination's.
    pub(super) peer: SocketAddr,
    /// The total size of the datagrams.
    pub(super) bytes: usize,
    pub(super) segment_bytes: usize,
    pub(super) ecn: u8,
    pub(super) arrived_ns: u64,
    /// The number of datagrams that did not fit in the socket's buffer since the last read.
    pub(super) overflowed: u32,
}

/// Makes `epoll` report `id` whenever `source` can be read.
pub(super) fn watch(epoll: &Epoll, source: impl std::os::fd::AsFd, id: u64) -> io::Result<()> {
    Ok(epoll.add(source, EpollEvent::new(EpollFlags::EPOLLIN, id))?)
}
