//! A program that measures its own network. It logs `GOT SENDER NUMBER SENT_NS GOT_NS BYTES` for all that arrives.
//!
//! - `network-probe messages COUNT PERIOD_MS SIZE...` is a Maelstrom node. From its first request it sends COUNT
//!   messages to each peer, taking the sizes in turn. It answers only once they have had time to arrive, which keeps
//!   the run going however slow the host is.
//! - `network-probe udp HOST` sends datagrams to a name or an address, and logs its network interfaces too.

use std::io::Write;
use std::net::{Ipv4Addr, UdpSocket};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tickline_node::monotonic_ns;

const LINGER: Duration = Duration::from_millis(700);
const PORT: u16 = 4700;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if arguments[0] == "udp" {
        return datagrams(&arguments[1]);
    }
    let numbers: Vec<usize> = arguments[1..].iter().map(|word| word.parse().unwrap()).collect();
    messages(numbers[0], Duration::from_millis(numbers[1] as u64), &numbers[2..]);
}

/// Logs a line in a single write, so that an exit cannot cut the line short.
fn log(line: String) {
    std::io::stderr().write_all((line + "\n").as_bytes()).unwrap();
}

fn messages(count: usize, period: Duration, sizes: &[usize]) {
    let finished = Arc::new(OnceLock::new());
    let mut peers = Vec::new();
    for line in std::io::stdin().lines().map_while(Result::ok) {
        let got_ns = monotonic_ns();
        let message: Value = serde_json::from_str(&line).unwrap();
        let body = &message["body"];
        let Some(kind) = body["type"].as_str() else {
            let bytes = body["p"].as_str().unwrap().len();
            let from = message["src"].as_str().unwrap();
            let number = &body["i"];
            let sent_ns = &body["t"];
            log(format!("GOT {from} {number} {sent_ns} {got_ns} {bytes}"));
            continue;
        };
        let me = message["dest"].as_str().unwrap().to_owned();
        let body_ok =
            json!({ "type": format!("{kind}_ok"), "in_reply_to": body["msg_id"], "echo": body["echo"] });
        let reply = json!({ "src": me, "dest": message["src"], "body": body_ok });
        if kind == "init" {
            peers = serde_json::from_value::<Vec<String>>(body["node_ids"].clone()).unwrap();
            peers.retain(|peer| *peer != me);
            println!("{reply}");
            continue;
        }
        let finished = finished.clone();
        let peers = peers.clone();
        let sizes = sizes.to_vec();
        std::thread::spawn(move || {
            finished.get_or_init(|| send_messages(&me, &peers, count, period, &sizes));
            println!("{reply}");
        });
    }
}

fn send_messages(me: &str, peers: &[String], count: usize, period: Duration, sizes: &[usize]) {
    let began = Instant::now();
    for (number, size) in (0..count).zip(sizes.iter().cycle()) {
        std::thread::sleep((period * number as u32).saturating_sub(began.elapsed()));
        let padding = "x".repeat(*size);
        for peer in peers {
            let now = monotonic_ns();
            println!(r#"{{"src":"{me}","dest":"{peer}","body":{{"i":{number},"t":{now},"p":"{padding}"}}}}"#);
        }
    }
    std::thread::sleep(LINGER);
}

fn datagrams(host: &str) {
    let interfaces = std::fs::read_to_string("/proc/self/net/route").unwrap();
    interfaces
        .lines()
        .skip(1)
        .for_each(|line| eprintln!("ROUTE {}", line.split_whitespace().next().unwrap()));
    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT)).unwrap();
    socket.set_broadcast(true).unwrap();
    if let Some(group) = host.parse().ok().filter(Ipv4Addr::is_multicast) {
        socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED).unwrap();
    }
    let listener = socket.try_clone().unwrap();
    std::thread::spawn(move || {
        let mut stamp = [0; 8];
        while let Ok((bytes, source)) = listener.recv_from(&mut stamp) {
            log(format!("GOT {} 0 {} {} {bytes}", source.ip(), u64::from_le_bytes(stamp), monotonic_ns()));
        }
    });
    for _ in 0..50 {
        socket.send_to(&monotonic_ns().to_le_bytes(), (host, PORT)).unwrap();
        std::thread::sleep(Duration::from_millis(20));
    }
}
