//! What real sockets see of shared bandwidths, faults on one port, resets and IPv6.

use crate::availability::has_backend;
use crate::containers::TestImage;
use crate::harness::{FinishedRun, MS, TestDir, count, pass, test_program};
use crate::messages::{Arrival, arrivals, span_ns};

const V4: [&str; 3] = ["10.213.0.1", "10.213.0.2", "10.213.0.3"];
const V6: [&str; 3] = ["fd00:213::1", "fd00:213::2", "fd00:213::3"];

fn run(backend: &str, config: &str, overrides: &[&str]) -> FinishedRun {
    let program = test_program("socket-probe");
    let image = TestImage::with(backend, &[&program]);
    let config =
        format!("duration = '2s'\ncluster.backend = '{backend}'\ncluster.protocol = 'none'\n{config}");
    TestDir::of_text(&config.replace("PROBE", &program))
        .run(&[&[image.setting().as_str()], overrides].concat())
        .passed()
}

/// Has each of three nodes send `count` datagrams of `bytes` to each of the `targets`.
fn send(backend: &str, count: u64, bytes: u64, targets: &str, overrides: &[&str]) -> FinishedRun {
    let command = format!("['PROBE', 'udp', '{{peers}}', '{count}', '{bytes}', '{targets}']");
    run(backend, &format!("cluster.must_exit = true\ncluster.command = {command}"), overrides)
}

fn got(ran: &FinishedRun, sender: &str, node: usize, port: u16) -> Vec<Arrival> {
    arrivals(ran, &format!("{sender}@{port}"), &format!("n{node}"))
}

fn shortest_delay_ns(arrivals: &[Arrival]) -> u64 {
    arrivals.iter().map(Arrival::delay_ns).min().unwrap()
}

/// The probe's UDP sockets take both families, so they need a kernel with IPv6 even where they send only IPv4.
fn has_ipv6(backend: &str) -> bool {
    has_backend(backend) && std::path::Path::new("/proc/sys/net/ipv6").exists()
}

#[test]
fn the_links_of_a_node_share_its_uplink_and_its_downlink() {
    if !has_ipv6("netns") {
        return;
    }
    let send = |overrides| send("netns", 200, 1000, "{peers:{address}:4700}", overrides);
    let free = send(&[]);
    assert!([1, 2].iter().all(|peer| got(&free, V4[0], *peer, 4700).len() == 200));
    assert!([0, 2].iter().all(|peer| got(&free, V4[*peer], 1, 4700).len() == 200));

    // Each link is offered 4 Mbit/s.
    let ran =
        send(&["network.node=[{name='n0', up='1Mbit', queue=20}, {name='n2', down='1Mbit', queue=20}]"]);
    let sent_by_n0 = [got(&ran, V4[0], 1, 4700), got(&ran, V4[0], 2, 4700)].concat();
    let got_by_n2 = [got(&ran, V4[0], 2, 4700), got(&ran, V4[1], 2, 4700)].concat();
    for shared in [&sent_by_n0, &got_by_n2] {
        let bits_per_second = shared.len() as u64 * 8000 * 1000 * MS / span_ns(shared);
        assert!(bits_per_second <= 1_000_000 && shared.len() >= 40, "{bits_per_second}, {}", shared.len());
    }
    assert_eq!((got(&ran, V4[1], 0, 4700).len(), got(&ran, V4[2], 1, 4700).len()), (200, 200));
    for (from, to) in [(0, 1), (0, 2), (1, 2)] {
        let link = ran.link(&format!("n{from}"), &format!("n{to}"));
        assert!(count(&link["queue_full"]) >= 200 - got(&ran, V4[from], to, 4700).len() as u64);
        assert_eq!(link["phases"][0]["asked"]["bits_per_second"], 1_000_000);
    }
}

#[test]
fn built_in_nodes_stay_correct_behind_a_slow_shared_link() {
    let slow = "network.node=[{name='n0', up='100kbit', down='100kbit'}]";
    let ran = pass(&["duration=1s", "workload.kind=kv", "workload.payload=500", slow]);
    let sent_bytes = ["n1", "n2"].map(|peer| count(&ran.link("n0", peer)["delivered_bytes"]));
    assert!(ran.number("/operations/completed") > 0 && sent_bytes.iter().all(|bytes| *bytes > 0));
    // 500 bytes take 40 ms.
    assert!(count(&ran.link("n0", "n1")["delay_max_ns"]) > 40 * MS);
    assert!(count(&ran.link("n1", "n0")["delay_max_ns"]) > 40 * MS);
}

#[test]
fn a_fault_on_one_port_hits_all_of_its_fragments_and_nothing_else() {
    if !has_ipv6("netns") {
        return;
    }
    let faults = "fault=[{kind='partition', from='n0', to='n1', port=4700},
        {kind='network', from='n0', to='n2', port=4701, delay='200ms'}]";
    for (addresses, host) in [(V4, "{address}"), (V6, "[{address6}]")] {
        // Each datagram takes three fragments.
        let ran = send("netns", 20, 3500, &format!("{{peers:{host}:4700,{host}:4701}}"), &[faults]);
        let counts = |from: usize, to| [4700, 4701].map(|port| got(&ran, addresses[from], to, port).len());
        assert_eq!([counts(0, 1), counts(1, 0), counts(0, 2)], [[0, 20], [20, 20], [20, 20]]);
        assert!(shortest_delay_ns(&got(&ran, addresses[0], 2, 4701)) >= 200 * MS);
        assert!(shortest_delay_ns(&got(&ran, addresses[0], 2, 4700)) < 200 * MS);
        assert_eq!((ran.number("/faults/0/touched"), ran.number("/faults/1/touched")), (60, 60));
        assert_eq!(ran.link("n0", "n1")["partitioned"], 60);
        ran.output.expect(0, "partition n0 -> n1 on port 4700");
    }
}

/// Has n1 hold three connections to n0. Returns the run, and the sorted logs of the client and of the server.
fn hold_connections(backend: &str, address: &str, faults: &str) -> (FinishedRun, String, String) {
    let config = format!(
        "network.delay = '5ms'\nfault = [{faults}]\ncluster.command = ['PROBE', 'serve', '{{{address}}}']\n\
         cluster.node = [{{ name = 'n1', must_exit = true, command = ['PROBE', 'connect', '{{{address}:n0}}'] }}]"
    );
    let ran = run(backend, &config, &[]);
    let sorted_log = |node| {
        let log = ran.log(node);
        let mut lines: Vec<_> = log.lines().collect();
        lines.sort_unstable();
        lines.join(", ")
    };
    let client = sorted_log("n1");
    let server = sorted_log("n0");
    (ran, client, server)
}

fn assert_reset_reaches_both_ends(backend: &str, address: &str) {
    let (ran, client, server) =
        hold_connections(backend, address, "{ kind = 'reset', at = '1500ms', node = 'n0' }");
    assert_eq!(client, "busy was reset, idle 4700 was reset, idle 4701 was reset, new lasted");
    assert!(server.ends_with("4700 was reset, 4700 was reset, 4701 was reset"), "{server}");
    ran.output.expect(0, "reset n0 <-> all; connections touched: 3");
}

#[test]
fn a_reset_reaches_both_ends_of_idle_and_busy_connections() {
    if has_backend("netns") {
        assert_reset_reaches_both_ends("netns", "address");
    }
}

#[test]
fn a_reset_reaches_ipv6_connections_in_containers() {
    if has_ipv6("docker") {
        assert_reset_reaches_both_ends("docker", "address6");
    }
}

#[test]
fn a_reset_spares_other_ports_and_other_nodes_and_crosses_a_partition() {
    if !has_backend("netns") {
        return;
    }
    let (ran, client, server) =
        hold_connections("netns", "address", "{ kind = 'reset', at = '1500ms', node = 'n2' }");
    assert_eq!(client, "busy lasted, idle 4700 lasted, idle 4701 lasted, new lasted");
    assert!(server.contains("lasted") && !server.contains("reset"), "{server}");
    ran.output.expect(0, "touched nothing");

    let faults = "{ kind = 'reset', at = '1500ms', from = 'n0', to = 'n1', port = 4701 }, \
        { kind = 'partition', at = '1400ms', node = 'n0', port = 4701 }";
    let (ran, client, server) = hold_connections("netns", "address", faults);
    assert_eq!(client, "busy lasted, idle 4700 lasted, idle 4701 was reset, new lasted");
    assert!(server.ends_with("4700 lasted, 4701 was reset"), "{server}");
    assert_eq!(ran.number("/faults/0/touched"), 1);
}

#[test]
fn ipv6_multicast_crosses_each_link_and_the_kernels_own_messages_do_not() {
    if !has_ipv6("netns") {
        return;
    }
    let network = ["network.delay=30ms", "network.link=[{from='n2', to='n0', mtu=1247}]"];
    let ran = send("netns", 20, 1200, "[ff05::7]:4700,[ff02::7]:4701", &network);
    for (from, to) in [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)] {
        let link_local = format!("fe80::{}", from + 1);
        let heard = [got(&ran, V6[from], to, 4700), got(&ran, &link_local, to, 4701)].concat();
        // With its 48 bytes of headers, a datagram is one byte too large for the link from n2 to n0.
        assert_eq!(heard.len(), if (from, to) == (2, 0) { 0 } else { 40 }, "n{from} to n{to}");
        assert!(heard.iter().all(|arrival| arrival.delay_ns() >= 30 * MS));
    }
    assert_eq!(ran.number("/shim/socket_overflow"), 0);
    assert!(ran.number("/shim/strays") == 0 && !ran.log("n0").contains("MARKED"));
}

#[test]
fn ipv6_packets_are_marked_and_captured() {
    if !has_ipv6("netns") {
        return;
    }
    let settings = ["transport.pcap=true", "fault=[{kind='network', port=4700, loss='100%', ecn=true}]"];
    let ran = send("netns", 20, 100, "{peers:[{address6}]:4700}", &settings);
    assert_eq!((got(&ran, V6[1], 0, 4700).len(), ran.log("n0").matches("MARKED").count()), (20, 40));

    let capture = std::fs::read(ran.dir.out().join("packets.pcap")).unwrap();
    let word_at = |offset: usize| u32::from_le_bytes(*capture[offset..].first_chunk().unwrap()) as usize;
    assert_eq!(word_at(20), 101, "the link type must be the one for both IPv4 and IPv6");
    let mut ipv6_lengths = Vec::new();
    let mut record = 24;
    while record < capture.len() {
        let length = word_at(record + 8);
        if capture[record + 16] >> 4 == 6 {
            ipv6_lengths.push(length);
        }
        record += 16 + length;
    }
    assert_eq!(ipv6_lengths, [148; 120]);
}
