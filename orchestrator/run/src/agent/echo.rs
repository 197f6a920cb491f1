//! Measuring the real network between two machines.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

const PROBES: u64 = 21;
const TIMEOUT: Duration = Duration::from_secs(2);

pub(super) fn serve(ip: IpAddr) -> io::Result<SocketAddr> {
    let socket = UdpSocket::bind((ip, 0))?;
    let (address, mut probe) = (socket.local_addr()?, [0; 8]);
    std::thread::Builder::new().name("echo".into()).spawn(move || {
        while let Ok((length, source)) = socket.recv_from(&mut probe) {
            let _ = socket.send_to(&probe[..length], source);
        }
    })?;
    Ok(address)
}

/// The median, of the probes that came back.
pub(super) fn round_trip_ns(ip: IpAddr, echo: SocketAddr) -> io::Result<u64> {
    let socket = UdpSocket::bind((ip, 0))?;
    let began = Instant::now();
    let mut round_trips = Vec::new();
    socket.connect(echo)?;
    socket.set_read_timeout(Some(TIMEOUT / 4))?;
    let mut stamp = [0; 8];
    while (round_trips.len() as u64) < PROBES && began.elapsed() < TIMEOUT {
        socket.send(&(began.elapsed().as_nanos() as u64).to_le_bytes())?;
        round_trips.extend(
            socket
                .recv(&mut stamp)
                .map(|_| (began.elapsed().as_nanos() as u64).saturating_sub(u64::from_le_bytes(stamp))),
        );
    }
    round_trips.sort_unstable();
    round_trips
        .get(round_trips.len() / 2)
        .copied()
        .ok_or_else(|| io::Error::other("no probe came back; open UDP port 4789 between them"))
}
