//! The kernel's list of TCP connections, in `/proc/net/tcp` and `/proc/net/tcp6`.

use std::net::{IpAddr, SocketAddr};

/// The states in which the program still holds the socket: established, the two FIN waits, and close wait.
const OPEN_STATES: [&str; 4] = ["01", "04", "05", "08"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct TcpSocket {
    pub(super) local: SocketAddr,
    pub(super) remote: SocketAddr,
}

pub(super) fn open_sockets(table: &str) -> impl Iterator<Item = TcpSocket> {
    table.lines().filter_map(|line| {
        let mut columns = line.split_whitespace().skip(1);
        let local = parse_address(columns.next()?)?;
        let remote = parse_address(columns.next()?)?;
        OPEN_STATES.contains(&columns.next()?).then_some(TcpSocket { local, remote })
    })
}

/// An address is printed as words of 32 bits, each in the machine's own byte order.
fn parse_address(text: &str) -> Option<SocketAddr> {
    let (words, port) = text.split_once(':')?;
    let mut bytes = Vec::new();
    for start in (0..words.len()).step_by(8) {
        bytes.extend(u32::from_str_radix(words.get(start..start + 8)?, 16).ok()?.to_ne_bytes());
    }
    let ip = match <[u8; 4]>::try_from(bytes) {
        Ok(ipv4) => IpAddr::from(ipv4),
        Err(bytes) => IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?).to_canonical(),
    };
    Some(SocketAddr::new(ip, u16::from_str_radix(port, 16).ok()?))
}

#[cfg(test)]
mod tests {
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn a_connection_is_listed_from_both_ends_and_a_listener_is_not() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let remote = listener.local_addr().unwrap();
        let client = TcpStream::connect(remote).unwrap();
        let (_server, local) = listener.accept().unwrap();
        let table = std::fs::read_to_string("/proc/self/net/tcp").unwrap();
        let mut found: Vec<_> =
            open_sockets(&table).filter(|socket| [socket.local, socket.remote].contains(&remote)).collect();
        found.sort_by_key(|socket| socket.local == remote);
        assert_eq!(found, [TcpSocket { local, remote }, TcpSocket { local: remote, remote: local }]);
        drop(client);
    }
}
