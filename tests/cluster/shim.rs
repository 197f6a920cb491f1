//! The shim, measured from outside over real sockets.

use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::sys::socket::{setsockopt, sockopt};
use serde_json::Value;

use crate::harness::{CommandOutput, TestDir, tickline, wait_for};
use crate::proxy::Proxy;

const WAIT_TIMEOUT: Duration = Duration::from_secs(60);
const END_MARK: u64 = u64::MAX;

fn socket() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    setsockopt(&socket, sockopt::RcvBuf, &(16 << 20)).unwrap();
    socket
}

/// Times are in seconds since the proxy was ready.
struct PacketArrival {
    number: u64,
    sent: f64,
    arrived: f64,
}

struct ProbeResult {
    arrivals: Vec<PacketArrival>,
    statistics: Value,
    /// How many end marks were sent. They are small packets that follow the others, until one of them arrives.
    end_marks: u64,
}

/// Sends numbered packets one way, at an even pace.
fn probe(conditions: [&str; 2], packets: u64, bytes: usize, per_second: f64) -> ProbeResult {
    let client = socket();
    let server = socket();
    let done = AtomicBool::new(false);
    let proxy = Proxy::start(server.local_addr().unwrap(), &conditions);
    let began = Instant::now();
    let send = |number: u64, bytes| {
        let mut packet = [number.to_le_bytes(), began.elapsed().as_secs_f64().to_le_bytes()].concat();
        packet.resize(bytes, 0);
        client.send_to(&packet, proxy.address).unwrap();
    };
    let (arrivals, end_marks) = std::thread::scope(|scope| {
        let receiver = scope.spawn(|| {
            let mut buffer = [0; 2000];
            let arrivals = std::iter::from_fn(|| {
                server.recv(&mut buffer).unwrap();
                let (words, _) = buffer.as_chunks();
                Some(PacketArrival {
                    number: u64::from_le_bytes(words[0]),
                    sent: f64::from_le_bytes(words[1]),
                    arrived: began.elapsed().as_secs_f64(),
                })
            });
            let arrivals: Vec<_> = arrivals.take_while(|arrival| arrival.number != END_MARK).collect();
            done.store(true, Ordering::SeqCst);
            arrivals
        });
        for number in 0..packets {
            std::thread::sleep(
                Duration::from_secs_f64(number as f64 / per_second).saturating_sub(began.elapsed()),
            );
            send(number, bytes);
        }
        let mut end_marks = 0;
        wait_for("the last packet", WAIT_TIMEOUT, || {
            send(END_MARK, 16);
            end_marks += 1;
            done.load(Ordering::SeqCst)
        });
        (receiver.join().unwrap(), end_marks)
    });
    ProbeResult { arrivals, statistics: proxy.stop(), end_marks }
}

fn min(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(f64::MAX, f64::min)
}

#[test]
fn no_packet_is_early_and_the_delay_is_as_asked() {
    let probe = probe(["--tc", "delay 30ms"], 200, 100, 400.0);
    assert_eq!(
        probe.arrivals.iter().map(|arrival| arrival.number).collect::<Vec<_>>(),
        (0..200).collect::<Vec<_>>()
    );
    let fastest = min(probe.arrivals.iter().map(|arrival| arrival.arrived - arrival.sent));
    assert!((0.030..0.031).contains(&fastest), "{fastest}");
}

#[test]
fn loss_and_duplication_are_as_asked_and_follow_the_seed() {
    let numbers = |line| {
        probe(["--tc", line], 3000, 16, 3000.0)
            .arrivals
            .iter()
            .map(|arrival| arrival.number)
            .collect::<Vec<_>>()
    };
    let survivors = numbers("loss 20%");
    assert!(survivors.len().abs_diff(2400) < 75, "{}", survivors.len());
    assert_eq!(numbers("delay 5ms loss 20%"), survivors);
    assert!(numbers("duplicate 10%").len().abs_diff(3300) < 55);
}

#[test]
fn a_slot_carries_no_more_than_its_packets() {
    let arrivals = probe(["--tc", "slot 20ms packets 5"], 50, 100, 5000.0).arrivals;
    assert_eq!(arrivals.len(), 50);
    let wait = |arrival: &PacketArrival| arrival.arrived - arrivals[0].sent;
    let lag = min(arrivals.iter().map(|arrival| wait(arrival) - 0.020 * (arrival.number / 5 + 1) as f64));
    assert!(lag >= 0.0, "{lag}");
}

#[test]
fn the_rate_is_as_asked() {
    // 1,000 bytes at 4 Mbit/s take 2 ms. A busy host makes some packets late, so the least late are compared.
    let arrivals = probe(["--tc", "rate 4mbit"], 800, 1000, 2000.0).arrivals;
    let lag = |part: &[PacketArrival]| {
        min(part.iter().map(|arrival| arrival.arrived - 0.002 * (arrival.number + 1) as f64))
    };
    assert!(arrivals.len() == 800 && lag(&arrivals) >= 0.0);
    assert!((lag(&arrivals[600..]) - lag(&arrivals[200..400])).abs() < 0.008);
}

#[test]
fn a_plain_delay_has_no_queue_to_overflow() {
    let probe = probe(["--tc", "delay 100ms"], 20_000, 16, 20_000.0);
    let count = |key: &str| probe.statistics["to_server"][key].as_u64().unwrap();
    assert_eq!(count("packets"), count("delivered") + count("queued"));
    // A host that cannot keep up may overflow a socket, which the shim must then report.
    let seen = count("packets") + probe.statistics["socket_overflow"].as_u64().unwrap();
    assert!((20_001..=20_000 + probe.end_marks).contains(&seen) && count("queued") <= probe.end_marks);
}

#[test]
#[ignore = "needs TICKLINE_CORPUS"]
fn the_corpus_trace_delivers_what_it_allows() {
    let path = std::fs::canonicalize(std::env::var("TICKLINE_CORPUS").unwrap())
        .unwrap()
        .join("traces/ATT-LTE-driving-2016.down");
    let dir = TestDir::of_text("");
    let profile = dir.write("lte.toml", &format!("trace = '{}'\nqueue = 100000", path.display()));
    let arrivals = probe(["--profile", profile.to_str().unwrap()], 8000, 1500, 5000.0).arrivals;
    let window = 1.0..6.0;
    let delivered = arrivals.iter().filter(|arrival| window.contains(&arrival.arrived)).count();
    let trace = std::fs::read_to_string(path).unwrap();
    let allowed = trace.lines().filter(|ms| window.contains(&(ms.parse::<f64>().unwrap() / 1000.0))).count();
    println!("delivered {delivered} of {allowed}");
    assert!(
        arrivals.last().unwrap().arrived > window.end && delivered.abs_diff(allowed) * 50 <= allowed,
        "{delivered} of {allowed}"
    );
}

#[test]
fn each_client_gets_its_own_answers_and_idle_ones_expire() {
    let server = socket();
    let proxy = Proxy::start(server.local_addr().unwrap(), &["--tc", "delay 1ms", "--idle", "2s"]);
    let clients: Vec<_> = (0..100u8).map(|number| (number, socket())).collect();
    clients
        .iter()
        .for_each(|(number, client)| assert_eq!(client.send_to(&[*number], proxy.address).unwrap(), 1));
    let mut buffer = [0; 8];
    for _ in &clients {
        let (length, source) = server.recv_from(&mut buffer).unwrap();
        server.send_to(&buffer[..length], source).unwrap();
    }
    for (number, client) in &clients {
        assert_eq!((client.recv_from(&mut buffer).unwrap(), buffer[0]), ((1, proxy.address), *number));
    }
    wait_for("the clients' sockets to close", WAIT_TIMEOUT, || proxy.open_files() < 20);
    let statistics = proxy.stop();
    assert_eq!(
        [&statistics["clients"], &statistics["expired_clients"], &statistics["to_clients"]["delivered"]],
        [100, 100, 100]
    );
}

#[test]
fn bad_conditions_are_refused_before_listening() {
    let netem = |arguments: &[&str]| {
        CommandOutput::of(
            tickline().args(["netem", "--listen", "127.0.0.1:0", "--to", "127.0.0.1:9"]).args(arguments),
        )
    };
    netem(&["--tc", "delay 20"]).expect(2, "has no unit");
    netem(&["--tc", "delay 1ms slots 800us"]).expect(2, "`slots`: netem has no such option");
    netem(&["--tc", "reorder 25%"]).expect(2, "give a delay");
    netem(&["--profile", "wfi"]).expect(2, "did you mean `wifi`?");
    netem(&[]).expect(2, "--profile");
}
