//! The benchmarks of the shim alone, which measure it from outside with plain UDP sockets on loopback.

use std::io::{self, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant, SystemTime};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, getsockopt, recvmsg, setsockopt, sockopt};
use tickline_judge::percentiles;
use tickline_judge::summary::Percentiles;
use tickline_netem::{Conditions, Proxy};
use tickline_store::Error;

use super::round::Round;
use super::sample::Sample;

/// The delay that the shim is asked to add.
const DELAY: Duration = Duration::from_millis(1);
const PACKET_BYTES: usize = 1200;
/// This many packets in flight are enough to cover the delay at two million packets a second.
const MAX_WINDOW_PACKETS: usize = 2048;
/// quinn sends this many packets in one system call.
const BATCH_PACKETS: usize = 10;
/// The kernel counts this much against a socket's buffer for each packet.
const BUFFER_BYTES_PER_PACKET: usize = 2304;
/// After receiving this many packets, the benchmark fills its window again.
const RECEIVE_BURST_PACKETS: usize = 64;
const TIMEOUT: Duration = Duration::from_secs(5);

/// How packets get from the sender to the receiver.
#[derive(Clone, Copy)]
enum Route {
    /// The packets go straight to the receiver, which gives the floor.
    Direct,
    ThroughShim,
}

/// A socket that sends to another on loopback, and the shim between them if there is one.
struct SocketPair {
    sender: UdpSocket,
    receiver: UdpSocket,
    proxy: Option<Proxy>,
}

impl SocketPair {
    fn new(route: Route) -> io::Result<Self> {
        let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let sender = UdpSocket::bind(any_port)?;
        let receiver = UdpSocket::bind(any_port)?;
        setsockopt(&receiver, sockopt::RcvBuf, &(16 << 20))?;
        receiver.set_read_timeout(Some(TIMEOUT))?;
        let server = receiver.local_addr()?;
        let proxy = match route {
            Route::Direct => None,
            Route::ThroughShim => {
                let mut conditions = Conditions::default();
                conditions.delay = DELAY;
                Some(Proxy::start(any_port, server, [conditions.clone(), conditions], 1, TIMEOUT)?)
            }
        };
        sender.connect(proxy.as_ref().map_or(server, Proxy::address))?;
        Ok(Self { sender, receiver, proxy })
    }

    /// Measures the throughput. One thread both sends and receives, with `batch` packets to a system call, and keeps
    /// a window of packets in flight. Any loss is an error.
    fn packets_per_second(self, batch: usize, length: Duration) -> io::Result<f64> {
        if batch > 1 {
            setsockopt(&self.sender, sockopt::UdpGsoSegment, &(PACKET_BYTES as i32))?;
            setsockopt(&self.receiver, sockopt::UdpGroSegment, &true)?;
        }
        // The window takes at most half of the receiver's buffer, so that the kernel drops nothing.
        let buffer_packets = getsockopt(&self.receiver, sockopt::RcvBuf)? / BUFFER_BYTES_PER_PACKET;
        let window = MAX_WINDOW_PACKETS.min(buffer_packets / 2).max(batch);
        let lost = |error| io::Error::other(format!("a packet was lost: {error}"));
        let mut buffer = vec![0; 1 << 16];
        let began = Instant::now();
        let mut sent = 0;
        let mut received = 0;
        while began.elapsed() < length || received < sent {
            while sent + batch <= received + window && began.elapsed() < length {
                sent += self.sender.send(&buffer[..batch * PACKET_BYTES])? / PACKET_BYTES;
            }
            let goal = sent.min(received + RECEIVE_BURST_PACKETS);
            while received < goal {
                received += self.receiver.recv(&mut buffer).map_err(lost)? / PACKET_BYTES;
            }
        }
        Ok(received as f64 / began.elapsed().as_secs_f64())
    }

    /// Sends packets one at a time, and measures how much longer each takes than the delay that was asked for. The
    /// time of arrival is the kernel's own timestamp.
    fn delay_errors_ns(self, packets: u128) -> io::Result<Percentiles> {
        setsockopt(&self.receiver, sockopt::ReceiveTimestampns, &true)?;
        let asked = if self.proxy.is_some() { DELAY } else { Duration::ZERO };
        let mut packet = [0; PACKET_BYTES];
        let mut control = vec![0; 64];
        let mut errors_ns = Vec::new();
        for _ in 0..packets {
            let sent = SystemTime::UNIX_EPOCH.elapsed().map_err(io::Error::other)?;
            self.sender.send(&packet)?;
            let mut slices = [IoSliceMut::new(&mut packet)];
            let message =
                recvmsg::<()>(self.receiver.as_raw_fd(), &mut slices, Some(&mut control), MsgFlags::empty())?;
            let Some(ControlMessageOwned::ScmTimestampns(arrived)) = message.cmsgs()?.next() else {
                return Err(io::Error::other("this kernel does not stamp packets"));
            };
            let Some(error) = Duration::from(arrived).checked_sub(sent + asked) else {
                return Err(io::Error::other("a packet came early"));
            };
            errors_ns.push((error.as_nanos() as u64, 1));
        }
        Ok(percentiles(errors_ns))
    }
}

fn host_error(error: io::Error) -> Error {
    Error::Host(error.to_string())
}

pub(super) fn rate_in_batches(round: &mut Round) -> Result<Sample, Error> {
    measure_rate(round.length, BATCH_PACKETS).map_err(host_error)
}

pub(super) fn rate_one_by_one(round: &mut Round) -> Result<Sample, Error> {
    measure_rate(round.length, 1).map_err(host_error)
}

pub(super) fn delay_error(round: &mut Round) -> Result<Sample, Error> {
    measure_delay_error(round.length).map_err(host_error)
}

fn measure_rate(length: Duration, batch: usize) -> io::Result<Sample> {
    let floor = SocketPair::new(Route::Direct)?.packets_per_second(batch, length)?;
    let value = SocketPair::new(Route::ThroughShim)?.packets_per_second(batch, length)?;
    Ok(Sample { value, floor, latency_ns: None })
}

fn measure_delay_error(length: Duration) -> io::Result<Sample> {
    let packets = length.as_nanos().div_ceil(DELAY.as_nanos());
    let floor = SocketPair::new(Route::Direct)?.delay_errors_ns(packets)?;
    let errors = SocketPair::new(Route::ThroughShim)?.delay_errors_ns(packets)?;
    Ok(Sample { value: errors.p50.max(1) as f64, floor: floor.p50.max(1) as f64, latency_ns: Some(errors) })
}
