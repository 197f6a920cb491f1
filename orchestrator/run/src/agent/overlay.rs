//! Reaching a keeper over the overlay network of a Swarm.

use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use super::protocol::KEEPER_PORT;
use super::tls;
use crate::channel::Channel;

/// Names and routes take a moment to spread through a new overlay network.
const NETWORK_TIMEOUT: Duration = Duration::from_secs(45);

pub(super) fn listen() -> io::Result<Channel> {
    let credentials = serde_json::from_slice(&std::fs::read(tickline_engine::SECRET_FILE)?)?;
    tls::accept(&credentials, &TcpListener::bind((Ipv4Addr::UNSPECIFIED, KEEPER_PORT))?)
}

pub(super) fn once_the_network_forms<T>(attempt: impl Fn() -> io::Result<T>) -> io::Result<T> {
    let began = Instant::now();
    loop {
        match attempt() {
            Err(_) if began.elapsed() < NETWORK_TIMEOUT => std::thread::sleep(Duration::from_millis(50)),
            outcome => return outcome,
        }
    }
}

/// Joins standard input and output to a TCP connection.
pub(super) fn dial(address: &str) -> io::Result<()> {
    let mut stream = once_the_network_forms(|| TcpStream::connect(address))
        .map_err(|error| io::Error::other(format!("cannot reach {address}: {error}")))?;
    stream.set_nodelay(true)?;
    let mut outward = stream.try_clone()?;
    std::thread::Builder::new().spawn(move || {
        let _ = pump(&mut io::stdin(), &mut outward);
        outward.shutdown(std::net::Shutdown::Both)
    })?;
    pump(&mut stream, &mut io::stdout())
}

/// Unlike `io::copy`, this holds nothing back.
fn pump(from: &mut impl io::Read, to: &mut impl Write) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    loop {
        match from.read(&mut buffer)? {
            0 => return Ok(()),
            length => to.write_all(&buffer[..length]).and_then(|()| to.flush())?,
        }
    }
}
