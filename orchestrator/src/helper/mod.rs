//! What the `tickline` executable does inside a namespace or a container. Only the backends start these.

mod echo;
mod enter;
mod keeper;
mod message_socket;
mod names;
pub(crate) mod protocol;
pub(crate) mod tls;

use std::ffi::OsString;
use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use crate::backend::Channel;

/// On a run's own overlay network.
pub(crate) const KEEPER_PORT: u16 = 7001;
/// Names and routes take a moment to spread through a new overlay network.
const NETWORK_PATIENCE: Duration = Duration::from_secs(45);

/// Runs the helper that the arguments name.
pub fn main(arguments: &[OsString]) -> ExitCode {
    let word = |index: usize| arguments.get(index).and_then(|word| word.to_str()).unwrap_or_default();
    let outcome = match (word(0), word(1).parse(), word(2).parse()) {
        ("enter", Ok(node), Ok(nodes)) => enter::enter(node, nodes, &arguments[3..]),
        ("keep", ..) => {
            keeper::keep(|| Ok(Channel { commands: Box::new(io::stdout()), reports: Box::new(io::stdin()) }))
        }
        ("listen", ..) => keeper::keep(listen),
        ("dial", ..) => dial(word(1)),
        _ => Err(io::Error::other("this is for `tickline run` to start")),
    };
    outcome.map_or_else(
        |error| {
            let _ = writeln!(io::stderr(), "{error}");
            ExitCode::from(3)
        },
        |()| ExitCode::SUCCESS,
    )
}

fn listen() -> io::Result<Channel> {
    let credentials = serde_json::from_slice(&std::fs::read(tickline_engine::SECRET_FILE)?)?;
    tls::accept(&credentials, &TcpListener::bind((Ipv4Addr::UNSPECIFIED, KEEPER_PORT))?)
}

fn once_the_network_forms<T>(attempt: impl Fn() -> io::Result<T>) -> io::Result<T> {
    let began = Instant::now();
    loop {
        match attempt() {
            Err(_) if began.elapsed() < NETWORK_PATIENCE => std::thread::sleep(Duration::from_millis(50)),
            outcome => return outcome,
        }
    }
}

/// Joins standard input and output to a TCP connection.
fn dial(address: &str) -> io::Result<()> {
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
