//! What a client sees of the echo server.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream, ToSocketAddrs, UdpSocket};
use std::thread;
use std::time::{Duration, Instant};

/// A round trip is the fastest of this many, which a busy host cannot spoil.
const SAMPLES: usize = 7;
const TIMEOUT: Duration = Duration::from_secs(60);
/// The period of the bytes in a transfer is a prime, so that a missing or repeated block is noticed.
const PERIOD: usize = 65_521;

#[derive(Default)]
pub(crate) struct Client {
    server: String,
    stream: Option<TcpStream>,
}

fn time(work: impl FnOnce() -> io::Result<()>) -> io::Result<u64> {
    let began = Instant::now();
    work()?;
    Ok(began.elapsed().as_nanos() as u64)
}

fn fastest(mut work: impl FnMut() -> io::Result<()>) -> io::Result<u64> {
    (0..SAMPLES).try_fold(u64::MAX, |fastest, _| Ok(fastest.min(time(&mut work)?)))
}

fn require(condition: bool) -> io::Result<()> {
    if condition { Ok(()) } else { Err(ErrorKind::InvalidData.into()) }
}

impl Client {
    pub(crate) fn aim(&mut self, server: &str) -> u64 {
        self.server = server.into();
        0
    }

    fn open(&self) -> io::Result<TcpStream> {
        let stream = TcpStream::connect(&self.server)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.set_write_timeout(Some(TIMEOUT))?;
        Ok(stream)
    }

    fn stream(&self) -> &TcpStream {
        self.stream.as_ref().expect("connect first")
    }

    /// Opens the connection that the next requests use.
    pub(crate) fn connect(&mut self) -> io::Result<u64> {
        time(|| self.open().map(|stream| self.stream = Some(stream)))
    }

    pub(crate) fn ping(&self) -> io::Result<u64> {
        fastest(|| self.stream().write_all(b"p").and_then(|()| self.stream().read_exact(&mut [0])))
    }

    /// Sends one byte, and waits only this many milliseconds for its echo. A later `read` can still get it.
    pub(crate) fn ping_for(&self, timeout_ms: u64) -> io::Result<u64> {
        self.stream().set_read_timeout(Some(Duration::from_millis(timeout_ms)))?;
        let result = self.stream().write_all(b"p").and_then(|()| self.read());
        self.stream().set_read_timeout(Some(TIMEOUT))?;
        result
    }

    pub(crate) fn read(&self) -> io::Result<u64> {
        time(|| self.stream().read_exact(&mut [0]))
    }

    /// The datagram is large enough to be sent in fragments.
    pub(crate) fn udp(&self) -> io::Result<u64> {
        let server = self.server.to_socket_addrs()?.next().unwrap();
        let socket = UdpSocket::bind(if server.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })?;
        socket.connect(server)?;
        socket.set_read_timeout(Some(TIMEOUT))?;
        fastest(|| {
            socket.send(&[7; 3000])?;
            require(socket.recv(&mut [0; 4000])? == 3000)
        })
    }

    /// Sends this many bytes, closes its side, and checks the echo and what the server sends after it.
    pub(crate) fn transfer(&self, bytes: u64) -> io::Result<u64> {
        let stream = self.open()?;
        let pattern: Vec<u8> = (0..PERIOD).map(|index| (index % 251) as u8).collect();
        let blocks = || {
            (0..bytes as usize).step_by(PERIOD).map(|start| &pattern[..PERIOD.min(bytes as usize - start)])
        };
        let send = || {
            blocks()
                .try_for_each(|block| (&stream).write_all(block))
                .and_then(|()| stream.shutdown(Shutdown::Write))
        };
        let receive = || {
            let mut echo = vec![0; PERIOD];
            for block in blocks() {
                (&stream).read_exact(&mut echo[..block.len()])?;
                require(echo[..block.len()] == *block)?;
            }
            let mut rest = Vec::new();
            (&stream).read_to_end(&mut rest)?;
            require(rest == bytes.to_le_bytes())
        };
        time(|| {
            thread::scope(|scope| {
                let sending = scope.spawn(send);
                receive().and(sending.join().unwrap())
            })
        })
    }

    /// Sends this many bytes and closes, without waiting for them to arrive.
    pub(crate) fn send(&self, bytes: u64) -> io::Result<u64> {
        time(|| self.open()?.write_all(&vec![b'S'; bytes as usize]))
    }

    /// Holds this many connections open at once, and checks that each gets its own echo.
    pub(crate) fn many(&self, count: u64) -> io::Result<u64> {
        let streams: Vec<TcpStream> = thread::scope(|scope| {
            let openers: Vec<_> = (0..count).map(|_| scope.spawn(|| self.open())).collect();
            openers.into_iter().map(|opener| opener.join().unwrap()).collect::<io::Result<_>>()
        })?;
        for (number, mut stream) in (0u64..).zip(&streams) {
            stream.write_all(&number.to_be_bytes())?;
        }
        for (number, mut stream) in (0u64..).zip(&streams) {
            let mut echo = [0; 8];
            stream.read_exact(&mut echo)?;
            require(echo == number.to_be_bytes())?;
        }
        Ok(count)
    }
}
