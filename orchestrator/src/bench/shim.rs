//! The shim alone, measured from outside with plain UDP sockets on loopback.

use std::io::{self, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant, SystemTime};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, getsockopt, recvmsg, setsockopt, sockopt};
use tickline_netem::{Conditions, Proxy};

use super::round::Round;
use super::sample::Sample;
use crate::Error;
use crate::summary::Percentiles;
use tickline_judge::percentiles;

const DELAY: Duration = Duration::from_millis(1);
const PACKET_BYTES: usize = 1200;
/// Enough to cover the delay at two million packets a second, if the socket buffers can hold them.
const WINDOW: usize = 2048;
/// As many as quinn sends in one call.
const BATCH: usize = 10;
/// What the kernel charges a socket's buffer for one packet.
const CHARGED_BYTES: usize = 2304;
const BURST: usize = 64;
const TIMEOUT: Duration = Duration::from_secs(5);

struct Ends {
    sender: UdpSocket,
    receiver: UdpSocket,
    proxy: Option<Proxy>,
}

impl Ends {
    fn new(through_shim: bool) -> io::Result<Self> {
        let any = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let (sender, receiver) = (UdpSocket::bind(any)?, UdpSocket::bind(any)?);
        setsockopt(&receiver, sockopt::RcvBuf, &(16 << 20))?;
        receiver.set_read_timeout(Some(TIMEOUT))?;
        let mut conditions = Conditions::default();
        conditions.delay = DELAY;
        let server = receiver.local_addr()?;
        let proxy = through_shim
            .then(|| Proxy::start(any, server, [conditions.clone(), conditions], 1, TIMEOUT))
            .transpose()?;
        sender.connect(proxy.as_ref().map_or(server, Proxy::address))?;
        Ok(Self { sender, receiver, proxy })
    }

    /// One thread sends and receives, `batch` packets to a system call, and keeps a window on its way. Any loss
    /// is an error.
    fn packets_per_second(self, batch: usize, length: Duration) -> io::Result<f64> {
        if batch > 1 {
            setsockopt(&self.sender, sockopt::UdpGsoSegment, &(PACKET_BYTES as i32))?;
            setsockopt(&self.receiver, sockopt::UdpGroSegment, &true)?;
        }
        let window = WINDOW.min(getsockopt(&self.receiver, sockopt::RcvBuf)? / CHARGED_BYTES / 2).max(batch);
        let mut buffer = vec![0; 1 << 16];
        let began = Instant::now();
        let mut sent = 0;
        let mut received = 0;
        while began.elapsed() < length || received < sent {
            while sent + batch <= received + window && began.elapsed() < length {
                sent += self.sender.send(&buffer[..batch * PACKET_BYTES])? / PACKET_BYTES;
            }
            let goal = sent.min(received + BURST);
            while received < goal {
                let bytes = self.receiver.recv(&mut buffer);
                received += bytes.map_err(|error| io::Error::other(format!("a packet was lost: {error}")))?
                    / PACKET_BYTES;
            }
        }
        Ok(received as f64 / began.elapsed().as_secs_f64())
    }

    /// One packet at a time, from its sending to the kernel's stamp on its arrival, less the delay asked for.
    fn delay_errors(self, packets: u128) -> io::Result<Percentiles> {
        setsockopt(&self.receiver, sockopt::ReceiveTimestampns, &true)?;
        let asked = if self.proxy.is_some() { DELAY } else { Duration::ZERO };
        let mut packet = [0; PACKET_BYTES];
        let mut control = vec![0; 64];
        let mut errors = Vec::new();
        for _ in 0..packets {
            let sent = SystemTime::UNIX_EPOCH.elapsed().map_err(io::Error::other)?;
            self.sender.send(&packet)?;
            let mut slices = [IoSliceMut::new(&mut packet)];
            let message =
                recvmsg::<()>(self.receiver.as_raw_fd(), &mut slices, Some(&mut control), MsgFlags::empty())?;
            let Some(ControlMessageOwned::ScmTimestampns(arrived)) = message.cmsgs()?.next() else {
                return Err(io::Error::other("this kernel does not stamp packets"));
            };
            let error = Duration::from(arrived)
                .checked_sub(sent + asked)
                .ok_or_else(|| io::Error::other("a packet came early"))?;
            errors.push((error.as_nanos() as u64, 1));
        }
        Ok(percentiles(errors))
    }
}

fn failed(error: io::Error) -> Error {
    Error::Host(error.to_string())
}

pub(super) fn rate_in_batches(round: &mut Round) -> Result<Sample, Error> {
    rate(round, BATCH)
}

pub(super) fn rate_one_by_one(round: &mut Round) -> Result<Sample, Error> {
    rate(round, 1)
}

fn rate(round: &Round, batch: usize) -> Result<Sample, Error> {
    let measure = |through_shim| {
        Ends::new(through_shim).and_then(|ends| ends.packets_per_second(batch, round.length)).map_err(failed)
    };
    Ok(Sample { floor: measure(false)?, value: measure(true)?, latency_ns: None })
}

pub(super) fn delay_error(round: &mut Round) -> Result<Sample, Error> {
    let packets = round.length.as_nanos().div_ceil(DELAY.as_nanos());
    let measure =
        |through_shim| Ends::new(through_shim).and_then(|ends| ends.delay_errors(packets)).map_err(failed);
    let (floor, errors) = (measure(false)?, measure(true)?);
    Ok(Sample { value: errors.p50.max(1) as f64, floor: floor.p50.max(1) as f64, latency_ns: Some(errors) })
}
