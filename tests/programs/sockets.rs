//! A program that does its own networking, and logs what its sockets saw. It runs in a namespace of its own, so its
//! ports are always free.
//!
//! - `socket-probe udp PEERS COUNT BYTES TARGETS` sends COUNT datagrams to each `IP:PORT` in TARGETS, one every 2 ms,
//!   once all PEERS listen. Lists are separated by commas. For each datagram that arrives, it logs
//!   `GOT SENDER@PORT NUMBER SENT_NS GOT_NS BYTES`, and `MARKED` too if IPv6 marked it as congested.
//! - `socket-probe serve IP` echoes TCP on both ports, and logs how each connection ended.
//! - `socket-probe connect IP` holds an idle connection to each port and a busy one to the first, and logs how each
//!   ended. It then makes a new connection.

use std::io::{self, ErrorKind, IoSliceMut, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::AsRawFd;
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrIn6, recvmsg, setsockopt, sockopt};
use tickline_node::monotonic_ns;

const PORTS: [u16; 2] = [4700, 4701];
/// The nodes of a `udp` run wait for each other on this TCP port.
const BARRIER_PORT: u16 = 4699;
const PERIOD: Duration = Duration::from_millis(2);
/// This is longer than any datagram of the tests stays in a link.
const LINGER: Duration = Duration::from_millis(700);
const HOLD: Duration = Duration::from_millis(2500);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
const ECN_CAPABLE: i32 = 0b10;
const ECN_CONGESTED: i32 = 0b11;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["udp", peers, count, bytes, targets] => {
            exchange(&list(peers), count.parse().unwrap(), bytes.parse().unwrap(), &list(targets));
        }
        ["serve", ip] => serve(ip.parse().unwrap()),
        ["connect", ip] => hold_connections(ip.parse().unwrap()),
        _ => panic!("unknown arguments: {arguments:?}"),
    }
}

fn list<T: std::str::FromStr<Err: std::fmt::Debug>>(text: &str) -> Vec<T> {
    text.split_terminator(',').map(|item| item.parse().unwrap()).collect()
}

/// Logs a line in a single write, so that threads cannot mix their lines.
fn log(line: String) {
    io::stderr().write_all((line + "\n").as_bytes()).unwrap();
}

fn connect_once_listening(ip: IpAddr, port: u16) -> TcpStream {
    let began = Instant::now();
    loop {
        match TcpStream::connect((ip, port)) {
            Ok(stream) => return stream,
            Err(error) => assert!(began.elapsed() < CONNECT_TIMEOUT, "{error}"),
        }
        thread::sleep(PERIOD);
    }
}

fn exchange(peers: &[IpAddr], count: u64, bytes: usize, targets: &[SocketAddr]) {
    for port in PORTS {
        let socket = UdpSocket::bind((Ipv6Addr::UNSPECIFIED, port)).unwrap();
        for target in targets {
            if let IpAddr::V6(group) = target.ip()
                && group.is_multicast()
            {
                socket.join_multicast_v6(&group, 0).unwrap();
            }
        }
        setsockopt(&socket, sockopt::Ipv6RecvTClass, &true).unwrap();
        thread::spawn(move || log_datagrams(&socket, port));
    }
    let barrier = TcpListener::bind((Ipv4Addr::UNSPECIFIED, BARRIER_PORT)).unwrap();
    let still_sending: Vec<_> =
        peers.iter().map(|peer| connect_once_listening(*peer, BARRIER_PORT)).collect();
    send_datagrams(count, bytes, targets);
    thread::sleep(LINGER);
    drop(still_sending);
    for peer in barrier.incoming().take(peers.len()) {
        peer.unwrap().read_to_end(&mut Vec::new()).unwrap();
    }
}

fn send_datagrams(count: u64, bytes: usize, targets: &[SocketAddr]) {
    let socket = UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).unwrap();
    setsockopt(&socket, sockopt::Ipv6TClass, &ECN_CAPABLE).unwrap();
    let mut datagram = vec![0; bytes];
    for number in 0..count {
        for target in targets {
            datagram[..16].copy_from_slice([number, monotonic_ns()].map(u64::to_le_bytes).as_flattened());
            socket.send_to(&datagram, target).unwrap();
        }
        thread::sleep(PERIOD);
    }
}

fn log_datagrams(socket: &UdpSocket, port: u16) {
    let mut datagram = vec![0; 1 << 16];
    let mut control = vec![0; 64];
    loop {
        let mut parts = [IoSliceMut::new(&mut datagram)];
        let message =
            recvmsg::<SockaddrIn6>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())
                .unwrap();
        let got_ns = monotonic_ns();
        if message.cmsgs().unwrap().any(|class| class == ControlMessageOwned::Ipv6TClass(ECN_CONGESTED)) {
            log("MARKED".into());
        }
        let sender = message.address.unwrap().ip().to_canonical();
        let bytes = message.bytes;
        let [number, sent_ns] = [0, 1].map(|word| u64::from_le_bytes(datagram.as_chunks().0[word]));
        log(format!("GOT {sender}@{port} {number} {sent_ns} {got_ns} {bytes}"));
    }
}

fn log_ending<T>(name: &str, outcome: io::Result<T>) {
    let ending = match outcome.map_err(|error| error.kind()) {
        Ok(_) | Err(ErrorKind::WouldBlock) => "lasted",
        Err(ErrorKind::ConnectionReset) => "was reset",
        Err(other) => panic!("{name}: {other}"),
    };
    log(format!("{name} {ending}"));
}

fn serve(ip: IpAddr) {
    thread::scope(|scope| {
        for port in PORTS {
            let listener = TcpListener::bind((ip, port)).unwrap();
            scope.spawn(move || {
                for stream in listener.incoming().map(Result::unwrap) {
                    scope.spawn(move || log_ending(&port.to_string(), io::copy(&mut &stream, &mut &stream)));
                }
            });
        }
    });
}

/// Has the server echo a block, again and again until `duration` has passed.
fn keep_busy(mut stream: TcpStream, duration: Duration) -> io::Result<()> {
    let began = Instant::now();
    let mut block = [0; 10_000];
    loop {
        stream.write_all(&block)?;
        stream.read_exact(&mut block)?;
        if began.elapsed() >= duration {
            return Ok(());
        }
    }
}

fn hold_connections(ip: IpAddr) {
    thread::scope(|scope| {
        for port in PORTS {
            let mut idle = connect_once_listening(ip, port);
            idle.set_read_timeout(Some(HOLD)).unwrap();
            scope.spawn(move || log_ending(&format!("idle {port}"), idle.read(&mut [0])));
        }
        log_ending("busy", keep_busy(connect_once_listening(ip, PORTS[0]), HOLD));
    });
    log_ending("new", keep_busy(TcpStream::connect((ip, PORTS[0])).unwrap(), Duration::ZERO));
}
