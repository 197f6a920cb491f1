//! Connects the orchestrator to a keeper over the overlay network of a Swarm.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::time::{Duration, Instant};
use std::{fs, thread};

use tickline_engine::SECRET_FILE;

use super::protocol::KEEPER_PORT;
use super::tls;
use crate::channel::Channel;

/// How long names and routes may take to spread through a new overlay network.
const NETWORK_TIMEOUT: Duration = Duration::from_secs(45);
const RETRY_INTERVAL: Duration = Duration::from_millis(50);
const BUFFER_BYTES: usize = 64 << 10;

/// Waits for the orchestrator to connect to this keeper.
pub(super) fn listen() -> io::Result<Channel> {
    let credentials = serde_json::from_slice(&fs::read(SECRET_FILE)?)?;
    let listener = TcpListener::bind((Ipv4Addr::UNSPECIFIED, KEEPER_PORT))?;
    tls::accept(&credentials, &listener)
}

/// Repeats `attempt` until it succeeds, or until a new network has had enough time to form.
pub(super) fn retry_while_network_forms<T>(attempt: impl Fn() -> io::Result<T>) -> io::Result<T> {
    let began = Instant::now();
    loop {
        let outcome = attempt();
        if outcome.is_ok() || began.elapsed() >= NETWORK_TIMEOUT {
            return outcome;
        }
        thread::sleep(RETRY_INTERVAL);
    }
}

/// Joins standard input and output to a TCP connection.
pub(super) fn dial(address: &str) -> io::Result<()> {
    let mut stream = retry_while_network_forms(|| TcpStream::connect(address))
        .map_err(|error| io::Error::other(format!("cannot reach {address}: {error}")))?;
    stream.set_nodelay(true)?;
    let mut outgoing = stream.try_clone()?;
    thread::Builder::new().spawn(move || {
        let _ = copy_and_flush(&mut io::stdin(), &mut outgoing);
        outgoing.shutdown(Shutdown::Both)
    })?;
    copy_and_flush(&mut stream, &mut io::stdout())
}

/// Copies until the input ends. Unlike `io::copy`, this flushes after every read, so that no bytes wait in a
/// buffer.
fn copy_and_flush(from: &mut impl Read, to: &mut impl Write) -> io::Result<()> {
    let mut buffer = vec![0; BUFFER_BYTES];
    loop {
        let length = from.read(&mut buffer)?;
        if length == 0 {
            return Ok(());
        }
        to.write_all(&buffer[..length])?;
        to.flush()?;
    }
}
