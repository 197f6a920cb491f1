//! Measures the round trip of the real network between two machines.

use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};
use std::{io, thread};

/// A measurement ends once this many probes have come back, or after [`MEASUREMENT_TIMEOUT`].
const MAX_SAMPLES: usize = 21;
const MEASUREMENT_TIMEOUT: Duration = Duration::from_secs(2);
/// How long to wait for one probe before the next is sent.
const PROBE_TIMEOUT: Duration = Duration::from_millis(500);
/// A probe holds the time at which it was sent, as a `u64`.
const PROBE_BYTES: usize = size_of::<u64>();

/// Starts a thread that sends each probe back to its sender. Returns the address at which it listens.
pub(super) fn serve(ip: IpAddr) -> io::Result<SocketAddr> {
    let socket = UdpSocket::bind((ip, 0))?;
    let address = socket.local_addr()?;
    thread::Builder::new().name("echo".into()).spawn(move || {
        let mut probe = [0; PROBE_BYTES];
        while let Ok((length, source)) = socket.recv_from(&mut probe) {
            let _ = socket.send_to(&probe[..length], source);
        }
    })?;
    Ok(address)
}

/// Sends probes from `ip` to an echo server, and returns the median round trip of those that came back.
pub(super) fn measure_round_trip_ns(ip: IpAddr, server: SocketAddr) -> io::Result<u64> {
    let socket = UdpSocket::bind((ip, 0))?;
    let began = Instant::now();
    let now_ns = || began.elapsed().as_nanos() as u64;
    socket.connect(server)?;
    socket.set_read_timeout(Some(PROBE_TIMEOUT))?;
    let mut round_trips_ns = Vec::new();
    let mut echoed = [0; PROBE_BYTES];
    while round_trips_ns.len() < MAX_SAMPLES && began.elapsed() < MEASUREMENT_TIMEOUT {
        socket.send(&now_ns().to_le_bytes())?;
        if socket.recv(&mut echoed).is_ok() {
            let sent_ns = u64::from_le_bytes(echoed);
            round_trips_ns.push(now_ns().saturating_sub(sent_ns));
        }
    }
    if round_trips_ns.is_empty() {
        return Err(io::Error::other("no probe came back; open UDP port 4789 between them"));
    }
    round_trips_ns.sort_unstable();
    Ok(round_trips_ns[round_trips_ns.len() / 2])
}
