//! An echo server, and a name server.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use nix::sys::socket::{Backlog, listen};

static RESETS: AtomicU64 = AtomicU64::new(0);
static RECEIVED_BYTES: AtomicU64 = AtomicU64::new(0);

/// The number of connections that have ended in a reset.
pub(crate) fn resets() -> u64 {
    RESETS.load(Ordering::SeqCst)
}

/// The bytes of all connections that have ended in good order.
pub(crate) fn received_bytes() -> u64 {
    RECEIVED_BYTES.load(Ordering::SeqCst)
}

/// Echoes TCP and UDP on one free port of this host name, and gives that port.
pub(crate) fn echo(host: &str) -> io::Result<u16> {
    let (listener, datagrams) = loop {
        let listener = TcpListener::bind((host, 0))?;
        match UdpSocket::bind(listener.local_addr()?) {
            Err(error) if error.kind() == ErrorKind::AddrInUse => {}
            socket => break (listener, socket?),
        }
    };
    listen(&listener, Backlog::MAXCONN)?;
    let port = listener.local_addr()?.port();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            thread::spawn(move || match echo_stream(stream) {
                Ok(bytes) => RECEIVED_BYTES.fetch_add(bytes, Ordering::SeqCst),
                Err(_) => RESETS.fetch_add(1, Ordering::SeqCst),
            });
        }
    });
    answer_datagrams(datagrams, |datagram| datagram.to_vec());
    Ok(port)
}

/// After the client's half-close, it sends the number of bytes that it got. If the first byte is `S`, it sends nothing.
fn echo_stream(mut stream: TcpStream) -> io::Result<u64> {
    stream.set_nodelay(true)?;
    let mut buffer = vec![0; 1 << 16];
    let mut total = 0;
    let mut is_silent = false;
    loop {
        let bytes = stream.read(&mut buffer)?;
        is_silent |= total == 0 && buffer[0] == b'S';
        total += bytes as u64;
        if !is_silent {
            stream.write_all(&if bytes == 0 {
                total.to_le_bytes().into()
            } else {
                buffer[..bytes].to_vec()
            })?;
        }
        if bytes == 0 {
            return Ok(total);
        }
    }
}

fn answer_datagrams(socket: UdpSocket, answer: impl Fn(&[u8]) -> Vec<u8> + Send + 'static) {
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok((bytes, client)) = socket.recv_from(&mut buffer) {
            let _ = socket.send_to(&answer(&buffer[..bytes]), client);
        }
    });
}

/// `argument` is the address to listen at, and the IPv4 address that every name is to have.
pub(crate) fn names(argument: &str) -> io::Result<()> {
    let (host, address) = argument.split_once(' ').unwrap();
    let address: Ipv4Addr = address.parse().unwrap();
    answer_datagrams(UdpSocket::bind((host, 53))?, move |query| {
        let mut reply = query.to_vec();
        reply[2..4].copy_from_slice(&[0x81, 0x80]);
        // Only a question of type A gets a record, which points back at the question's name.
        if query.ends_with(&[0, 1, 0, 1]) {
            reply[7] = 1;
            reply.extend([0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 1, 0, 4].into_iter().chain(address.octets()));
        }
        reply
    });
    Ok(())
}
