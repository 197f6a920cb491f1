//! A UDP socket that moves datagrams in batches and tells when each arrived.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::epoll::Epoll;
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt, sockopt,
};
use nix::time::ClockId;

use super::clock::{monotonic_ns, read_clock};
use super::port::{MAX_SEGMENTS, Port, ReadBatch, watch};
use crate::ip::ECN_BITS;

/// The size to request for each socket buffer. The kernel caps it at `net.core.rmem_max` or `wmem_max`.
const BUFFER_BYTES: usize = 16 << 20;
/// A datagram that seems older than this is taken to show a step in the wall clock.
const MAX_AGE: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) struct Socket {
    socket: UdpSocket,
    pub(super) address: SocketAddr,
    /// The kernel's running count of dropped datagrams, as of the last read.
    overflowed: u32,
}

impl Socket {
    pub(super) fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = UdpSocket::bind(address)?;
        socket.set_nonblocking(true)?;
        setsockopt(&socket, sockopt::RcvBuf, &BUFFER_BYTES)?;
        setsockopt(&socket, sockopt::SndBuf, &BUFFER_BYTES)?;
        // Sandboxed kernels lack some of these. The shim is then slower or less exact, and still right.
        let _ = setsockopt(&socket, sockopt::ReceiveTimestampns, &true);
        let _ = setsockopt(&socket, sockopt::RxqOvfl, &1);
        let _ = setsockopt(&socket, sockopt::UdpGroSegment, &true);
        let _ = setsockopt(&socket, sockopt::IpRecvTos, &true);
        if address.is_ipv6() {
            let _ = setsockopt(&socket, sockopt::Ipv6RecvTClass, &true);
        }
        Ok(Self { address: socket.local_addr()?, socket, overflowed: 0 })
    }
}

impl Port for Socket {
    const MAX_SEGMENTS: usize = MAX_SEGMENTS;
    const HAS_TIMESTAMPS: bool = true;

    fn watch(&self, epoll: &Epoll, id: u64) -> io::Result<()> {
        watch(epoll, &self.socket, id)
    }

    fn receive(&mut self, buffer: &mut [u8], control: &mut [u8]) -> io::Result<Option<ReadBatch>> {
        let mut slices = [IoSliceMut::new(buffer)];
        let fd = self.socket.as_raw_fd();
        let message = match recvmsg::<SockaddrStorage>(fd, &mut slices, Some(control), MsgFlags::empty()) {
            Err(Errno::EAGAIN | Errno::EINTR) => return Ok(None),
            result => result?,
        };
        let Some(peer) = message.address.as_ref().and_then(to_socket_address) else { return Ok(None) };
        // Reading the wall clock first can only make a packet seem younger, so none is released early.
        let wall_now = read_clock(ClockId::CLOCK_REALTIME);
        let now_ns = monotonic_ns();
        let bytes = message.bytes;
        let mut batch =
            ReadBatch { peer, bytes, segment_bytes: bytes, ecn: 0, arrived_ns: now_ns, overflowed: 0 };
        for control in message.cmsgs()? {
            #[expect(
                clippy::wildcard_enum_match_arm,
                reason = "the socket asks for no other control message"
            )]
            match control {
                ControlMessageOwned::ScmTimestampns(stamp) => {
                    batch.arrived_ns = now_ns.saturating_sub(age_ns(stamp.into(), wall_now));
                }
                ControlMessageOwned::UdpGroSegments(segment_bytes) => {
                    batch.segment_bytes = segment_bytes as usize
                }
                ControlMessageOwned::Ipv4Tos(tos) => batch.ecn = tos & ECN_BITS,
                ControlMessageOwned::Ipv6TClass(class) => batch.ecn = class as u8 & ECN_BITS,
                ControlMessageOwned::RxqOvfl(count) => {
                    batch.overflowed = count.wrapping_sub(self.overflowed);
                    self.overflowed = count;
                }
                _ => {}
            }
        }
        Ok(Some(batch))
    }

    fn send(&self, datagrams: &[IoSlice], to: SocketAddr, ecn: u8) -> bool {
        let segment_bytes = datagrams.first().map_or(0, |first| first.len() as u16);
        let segmenting = ControlMessage::UdpGsoSegments(&segment_bytes);
        let class = i32::from(ecn);
        let marking = if to.ip().to_canonical().is_ipv4() {
            ControlMessage::Ipv4Tos(&ecn)
        } else {
            ControlMessage::Ipv6TClass(&class)
        };
        let has_ecn = ecn != 0;
        let is_segmented = datagrams.len() > 1;
        let control: &[ControlMessage] = match (has_ecn, is_segmented) {
            (true, true) => &[marking, segmenting],
            (true, false) => &[marking],
            (false, true) => &[segmenting],
            (false, false) => &[],
        };
        let to = SockaddrStorage::from(to);
        sendmsg(self.socket.as_raw_fd(), datagrams, control, MsgFlags::empty(), Some(&to)).is_ok()
    }
}

fn to_socket_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    if let Some(v4) = address.as_sockaddr_in() {
        return Some((*v4).into());
    }
    address.as_sockaddr_in6().map(|v6| (*v6).into())
}

/// Returns how long ago the kernel stamped a datagram, or zero if the wall clock seems to have been stepped.
fn age_ns(stamp: Duration, wall_now: Duration) -> u64 {
    let age = wall_now.saturating_sub(stamp);
    if age < MAX_AGE { age.as_nanos() as u64 } else { 0 }
}
