//! Resets TCP connections from the middle of the path. It knows no socket and no clock.
//!
//! An end obeys a reset only if it has exactly the sequence number that the end expects next (RFC 5961). Every
//! packet that the end sends gives that number away as its acknowledgment. An end that has sent nothing is
//! given a SYN, which it must answer with an acknowledgment.

use std::net::{IpAddr, SocketAddr};

use etherparse::{IpNumber, IpSlice, PacketBuilder, TcpHeader, TcpSlice};
use rustc_hash::FxHashMap;

/// Further connections are not remembered, and so cannot be reset.
const MAX_CONNECTIONS: usize = 1 << 18;
/// Connections that have ended are forgotten each time that this many new ones have been seen.
const SWEEP_INTERVAL: usize = 1 << 14;
const TTL: u8 = 64;

/// The two ends of a TCP connection, in an order that does not depend on which of them sent a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Connection {
    ends: [SocketAddr; 2],
}

impl Connection {
    /// Names the connection between two addresses, given in either order.
    pub fn new(one: SocketAddr, other: SocketAddr) -> Self {
        Self { ends: [one.min(other), one.max(other)] }
    }

    /// Returns the two ends.
    pub fn ends(self) -> [SocketAddr; 2] {
        self.ends
    }
}

/// An IP packet that the caller must hand straight to `to`, and not to [`Resetter::observe`].
#[derive(Debug, PartialEq, Eq)]
pub struct Injection {
    /// The receiver.
    pub to: IpAddr,
    /// The whole packet.
    pub packet: Vec<u8>,
}

/// What [`Resetter::reset`] did.
#[derive(Debug, Default)]
pub struct Resets {
    /// The number of open connections that matched.
    pub connections: u64,
    /// The packets that reset them, or that make their ends answer.
    pub injections: Vec<Injection>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    /// Neither end has finished the handshake.
    #[default]
    Opening,
    Open,
    /// Both ends have sent a FIN, or one has sent a reset.
    Closed,
    /// The connection was reset here. Each packet of it is answered with resets, until a new SYN.
    Reset,
}

/// What is known of a connection. The arrays are in the order of its ends.
#[derive(Default)]
struct Progress {
    stage: Stage,
    /// The last acknowledgment number that each end sent.
    expected: [Option<u32>; 2],
    has_finished: [bool; 2],
}

/// Remembers the TCP connections on a path, and resets them on request.
///
/// Give each packet to [`observe`](Self::observe) as it leaves its sender, before any delay or loss.
#[derive(Default)]
pub struct Resetter {
    connections: FxHashMap<Connection, Progress>,
    new_since_sweep: usize,
}

impl Resetter {
    /// Takes note of an IP packet. If it belongs to a connection that was reset, this returns the packets to send
    /// in its place. Otherwise it returns `None`, and the packet goes on its way.
    pub fn observe(&mut self, packet: &[u8]) -> Option<Vec<Injection>> {
        let (from, to, segment) = parse(packet)?;
        let connection = Connection::new(from, to);
        // A bare acknowledgment of an unknown connection may be the last packet of one that was forgotten.
        let progress = if segment.syn() || !segment.payload().is_empty() {
            self.remember(connection)?
        } else {
            self.connections.get_mut(&connection)?
        };
        if segment.syn() && !segment.ack() {
            *progress = Progress::default();
            return None;
        }
        match progress.stage {
            // To answer a reset with a reset could go on for ever.
            Stage::Reset if segment.rst() => None,
            Stage::Reset => {
                let to_sender = reset_packet(to, from, segment.acknowledgment_number());
                let to_receiver = reset_packet(from, to, segment.sequence_number());
                Some(to_sender.into_iter().chain(to_receiver).collect())
            }
            Stage::Opening | Stage::Open => {
                progress.advance(usize::from(from > to), &segment);
                None
            }
            Stage::Closed => None,
        }
    }

    /// Takes note of a connection that is known to be open, though none of its packets may have been seen.
    pub fn add(&mut self, connection: Connection) {
        if let Some(progress) = self.remember(connection) {
            *progress = Progress { stage: Stage::Open, ..Progress::default() };
        }
    }

    /// Resets each open connection that `matches` accepts. One that is still in its handshake is left alone.
    pub fn reset(&mut self, matches: impl Fn(Connection) -> bool) -> Resets {
        let mut resets = Resets::default();
        for (connection, progress) in &mut self.connections {
            if progress.stage != Stage::Open || !matches(*connection) {
                continue;
            }
            progress.stage = Stage::Reset;
            resets.connections += 1;
            for (end, expected) in progress.expected.into_iter().enumerate() {
                let to = connection.ends[end];
                let from = connection.ends[1 - end];
                // If the end has received more since, it will acknowledge that, and `observe` will answer.
                // A SYN is the second choice, because Linux answers at most two a second on one connection.
                resets.injections.extend(match expected {
                    Some(sequence) => reset_packet(from, to, sequence),
                    None => syn_packet(from, to),
                });
            }
        }
        resets
    }

    /// Returns what is known of a connection, which may be new. Returns `None` if there is no room for it.
    fn remember(&mut self, connection: Connection) -> Option<&mut Progress> {
        if !self.connections.contains_key(&connection) {
            self.new_since_sweep += 1;
            if self.new_since_sweep >= SWEEP_INTERVAL {
                self.sweep();
            }
            if self.connections.len() >= MAX_CONNECTIONS {
                return None;
            }
        }
        Some(self.connections.entry(connection).or_default())
    }

    fn sweep(&mut self) {
        self.new_since_sweep = 0;
        let has_room = self.connections.len() < MAX_CONNECTIONS / 2;
        self.connections.retain(|_, progress| match progress.stage {
            Stage::Open => true,
            Stage::Opening => has_room,
            Stage::Closed | Stage::Reset => false,
        });
    }
}

impl Progress {
    fn advance(&mut self, sender: usize, segment: &TcpSlice) {
        if segment.ack() {
            self.expected[sender] = Some(segment.acknowledgment_number());
        }
        self.has_finished[sender] |= segment.fin();
        if segment.rst() || self.has_finished == [true; 2] {
            self.stage = Stage::Closed;
        } else if !segment.syn() {
            self.stage = Stage::Open;
        }
    }
}

/// Returns the sender, the receiver and the segment of a packet, if it is a whole TCP segment.
fn parse(packet: &[u8]) -> Option<(SocketAddr, SocketAddr, TcpSlice<'_>)> {
    let ip = IpSlice::from_slice(packet).ok()?;
    let payload = ip.payload();
    if payload.ip_number != IpNumber::TCP || payload.fragmented {
        return None;
    }
    let segment = TcpSlice::from_slice(payload.payload).ok()?;
    let from = SocketAddr::new(ip.source_addr(), segment.source_port());
    let to = SocketAddr::new(ip.destination_addr(), segment.destination_port());
    Some((from, to, segment))
}

fn reset_packet(from: SocketAddr, to: SocketAddr, sequence: u32) -> Option<Injection> {
    let mut header = TcpHeader::new(from.port(), to.port(), sequence, 0);
    header.rst = true;
    build(from.ip(), to.ip(), header)
}

fn syn_packet(from: SocketAddr, to: SocketAddr) -> Option<Injection> {
    let mut header = TcpHeader::new(from.port(), to.port(), 0, 0);
    header.syn = true;
    build(from.ip(), to.ip(), header)
}

/// Makes an IP packet of a segment with no data. Returns `None` if the addresses are of different families.
fn build(from: IpAddr, to: IpAddr, header: TcpHeader) -> Option<Injection> {
    let builder = match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), TTL),
        (IpAddr::V6(from), IpAddr::V6(to)) => PacketBuilder::ipv6(from.octets(), to.octets(), TTL),
        (IpAddr::V4(_), IpAddr::V6(_)) | (IpAddr::V6(_), IpAddr::V4(_)) => return None,
    };
    let mut packet = Vec::new();
    builder.tcp_header(header).write(&mut packet, &[]).ok()?;
    Some(Injection { to, packet })
}

#[cfg(test)]
mod tests {
    use super::*;

    const FAMILIES: [[&str; 2]; 2] = [["10.0.0.2:4000", "10.0.0.1:80"], ["[fd00::1]:4000", "[fd00::2]:80"]];

    /// Makes a packet whose flags are given by their first letters.
    fn packet(from: SocketAddr, to: SocketAddr, flags: &str, sequence: u32, expected: u32) -> Vec<u8> {
        let mut header = TcpHeader::new(from.port(), to.port(), sequence, 1000);
        header.acknowledgment_number = expected;
        header.syn = flags.contains('S');
        header.ack = flags.contains('A');
        header.fin = flags.contains('F');
        header.rst = flags.contains('R');
        build(from.ip(), to.ip(), header).unwrap().packet
    }

    fn connect(resetter: &mut Resetter, client: SocketAddr, server: SocketAddr) {
        assert_eq!(resetter.observe(&packet(client, server, "S", 100, 0)), None);
        assert_eq!(resetter.observe(&packet(server, client, "SA", 500, 101)), None);
        assert_eq!(resetter.reset(|_| true).connections, 0);
        assert_eq!(resetter.observe(&packet(client, server, "A", 101, 501)), None);
    }

    #[test]
    fn each_end_gets_the_number_that_it_expects_until_a_new_syn() {
        for ends in FAMILIES {
            let [client, server] = ends.map(|end| end.parse().unwrap());
            let mut resetter = Resetter::default();
            connect(&mut resetter, client, server);
            assert_eq!(resetter.reset(|_| false).connections, 0);
            let resets = resetter.reset(|connection| connection.ends().contains(&server));
            assert_eq!((resets.connections, resets.injections.len()), (1, 2));
            assert!(resets.injections.contains(&reset_packet(server, client, 501).unwrap()));
            assert!(resets.injections.contains(&reset_packet(client, server, 101).unwrap()));

            let answers = resetter.observe(&packet(client, server, "A", 150, 600)).unwrap();
            assert_eq!(answers[0], reset_packet(server, client, 600).unwrap());
            assert_eq!(resetter.observe(&packet(client, server, "R", 150, 0)), None);
            connect(&mut resetter, client, server);
            assert_eq!(resetter.reset(|_| true).connections, 1);
        }
    }

    #[test]
    fn a_half_closed_connection_is_reset_and_a_closed_one_is_not() {
        let [client, server] = FAMILIES[0].map(|end| end.parse().unwrap());
        for (answer, open) in [("A", 1), ("FA", 0), ("R", 0)] {
            let mut resetter = Resetter::default();
            connect(&mut resetter, client, server);
            resetter.observe(&packet(client, server, "FA", 101, 501));
            resetter.observe(&packet(server, client, answer, 501, 102));
            resetter.observe(&packet(client, server, "A", 102, 502));
            assert_eq!(resetter.reset(|_| true).connections, open, "{answer}");
        }
    }

    #[test]
    fn an_end_that_was_never_heard_is_asked_with_a_syn() {
        let [client, server] = FAMILIES[1].map(|end| end.parse().unwrap());
        let mut resetter = Resetter::default();
        resetter.add(Connection::new(server, client));
        let asked = [syn_packet(server, client).unwrap(), syn_packet(client, server).unwrap()];
        assert_eq!(resetter.reset(|_| true).injections, asked);
        let answers = [reset_packet(server, client, 9).unwrap(), reset_packet(client, server, 7).unwrap()];
        assert_eq!(resetter.observe(&packet(client, server, "A", 7, 9)).unwrap(), answers);
    }
}
