//! A Maelstrom node measures its own network, and finds what was configured.
//!
//! A busy host can only add delay. So lower bounds are exact, and upper bounds are on the quickest messages.

use std::collections::BTreeSet;

use crate::containers::TestImage;
use crate::harness::{FinishedRun, MS, TestDir, count, test_program};

/// A line of the probe's log.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arrival {
    number: u64,
    sent_ns: u64,
    got_ns: u64,
    bytes: u64,
}

impl Arrival {
    pub(crate) fn delay_ns(&self) -> u64 {
        self.got_ns - self.sent_ns
    }
}

/// The messages from one node that the probe on another logged, in order of arrival.
pub(crate) fn arrivals(ran: &FinishedRun, from: &str, to: &str) -> Vec<Arrival> {
    let parse = |line: &str| {
        let figures =
            line.strip_prefix(&format!("GOT {from} "))?.split(' ').map(|word| word.parse().unwrap());
        let [number, sent_ns, got_ns, bytes] = figures.collect::<Vec<_>>().try_into().unwrap();
        Some(Arrival { number, sent_ns, got_ns, bytes })
    };
    ran.log(to).lines().filter_map(parse).collect()
}

/// Returns the time from the first send until the last arrival.
pub(crate) fn span_ns(arrivals: &[Arrival]) -> u64 {
    let last_ns = arrivals.iter().map(|arrival| arrival.got_ns).max().unwrap();
    last_ns - arrivals.iter().map(|arrival| arrival.sent_ns).min().unwrap()
}

fn numbers(arrivals: &[Arrival]) -> Vec<u64> {
    arrivals.iter().map(|arrival| arrival.number).collect()
}

fn sorted_delays(arrivals: &[Arrival]) -> Vec<u64> {
    let mut delays: Vec<_> = arrivals.iter().map(Arrival::delay_ns).collect();
    delays.sort_unstable();
    delays
}

fn probe(backend: &str, arguments: &str, overrides: &[&str]) -> FinishedRun {
    let program = test_program("network-probe");
    let image = TestImage::with(backend, &[&program]);
    let command = format!("cluster.command=['{program}', 'messages', {arguments}]");
    let config = "seed = 1\nduration = '300ms'\nworkload = { kind = 'echo', rate = 40, clients = 64, timeout = '60s' }";
    TestDir::of_text(config).run(&[&[command.as_str(), &image.setting()], overrides, &[backend]].concat())
}

/// The summary must say what the programs saw.
fn assert_summary_agrees(ran: &FinishedRun, sent: u64) {
    for link in ran.list("/links") {
        let got = arrivals(ran, link["from"].as_str().unwrap(), link["to"].as_str().unwrap());
        let messages = &link["messages"];
        assert_eq!(
            (count(&messages["sent"]), count(&messages["received"])),
            (sent, got.len() as u64),
            "{link}"
        );
        assert!(count(&messages["delay_ns"]["max"]) <= *sorted_delays(&got).last().unwrap(), "{link}");
    }
}

pub(crate) fn each_link_has_its_conditions(backend: &str) {
    let links = "network.link=[
        {from='n0', to='n1', delay='40ms'},
        {from='n0', to='n2', delay='100ms', jitter='50ms'},
        {from='n1', to='n0', loss='20%'},
        {from='n1', to='n2', duplicate='30%'},
        {from='n2', to='n0', delay='300ms', reorder='25%'},
        {from='n2', to='n1', rate='200kbit'},
    ]";
    // A program is handed one line at a time, so a faster probe would measure how often a busy host runs it.
    let ran = probe(backend, "'400', '10', '200'", &[links]).passed();
    assert_summary_agrees(&ran, 400);
    let all: Vec<_> = (0..400).collect();

    let steady = arrivals(&ran, "n0", "n1");
    assert_eq!(numbers(&steady), all);
    assert!((40 * MS..45 * MS).contains(&sorted_delays(&steady)[0]), "{:?}", sorted_delays(&steady));

    let jittered = arrivals(&ran, "n0", "n2");
    let delays = sorted_delays(&jittered);
    assert!(jittered.len() == 400 && !numbers(&jittered).is_sorted());
    assert!((50 * MS..65 * MS).contains(&delays[0]) && delays[399] > 145 * MS, "{delays:?}");
    assert!((90 * MS..150 * MS).contains(&delays[200]), "{delays:?}");

    let lossy = numbers(&arrivals(&ran, "n1", "n0"));
    assert!((295..345).contains(&lossy.len()) && lossy.is_sorted_by(|one, next| one < next), "{lossy:?}");

    let mut repeated = numbers(&arrivals(&ran, "n1", "n2"));
    assert!((490..550).contains(&repeated.len()), "{repeated:?}");
    repeated.dedup();
    assert_eq!(repeated, all);

    let reordered = arrivals(&ran, "n2", "n0");
    let skipped = reordered.iter().filter(|arrival| arrival.delay_ns() < 300 * MS).count();
    assert!(reordered.len() == 400 && (75..125).contains(&skipped), "{skipped}");

    // The messages are sent faster than the link's rate, and each line is 265 bytes, give or take a few digits.
    let queued = arrivals(&ran, "n2", "n1");
    let bits_per_second = 400.0 * 265.0 * 8e9 / (queued[399].got_ns - queued[0].sent_ns) as f64;
    assert!(numbers(&queued) == all && (170e3..205e3).contains(&bits_per_second), "{bits_per_second}");
}

pub(crate) fn size_does_not_change_a_fate(backend: &str) {
    let run = |sizes: &str| {
        let network = "network={delay='400ms', link=[{from='n0', loss='25%', duplicate='25%'}]}";
        probe(backend, &format!("'32', '50', {sizes}"), &["cluster.nodes=2", network]).passed()
    };
    let sizes = [1, 1500, 70_000, 1_000_000];
    let mixed = run(&sizes.map(|size| format!("'{size}'")).join(", "));
    assert_summary_agrees(&mixed, 32);
    let lossy = arrivals(&mixed, "n0", "n1");
    let distinct: BTreeSet<_> = numbers(&lossy).into_iter().collect();
    assert!(distinct.len() < 32 && distinct.len() < lossy.len());
    assert_eq!(numbers(&lossy), numbers(&arrivals(&run("'1'"), "n0", "n1")));

    let steady = arrivals(&mixed, "n1", "n0");
    assert_eq!(numbers(&steady), (0..32).collect::<Vec<_>>());
    for (position, size) in sizes.into_iter().enumerate() {
        let of_size: Vec<_> = steady.iter().copied().skip(position).step_by(sizes.len()).collect();
        let quickest_ns = sorted_delays(&of_size)[0];
        assert!(of_size.iter().all(|arrival| arrival.bytes == size));
        assert!((400 * MS..500 * MS).contains(&quickest_ns), "{size}: {quickest_ns}");
    }
}

#[derive(Clone, Copy)]
struct Partition {
    at_ms: u64,
    until_ms: u64,
    /// The keys of the fault that give the partition's shape.
    keys: &'static str,
    /// The links that the partition must cut.
    cut: &'static str,
}

pub(crate) fn partitions_cut_exactly_and_a_pause_loses_nothing(backend: &str) {
    // The one-way partition outlasts the idle timeout of a built-in node's connection.
    let partitions = [
        Partition {
            at_ms: 100,
            until_ms: 300,
            keys: "groups=[['n0'], ['n1', 'n2']]",
            cut: "n0>n1 n0>n2 n1>n0 n2>n0",
        },
        Partition {
            at_ms: 400,
            until_ms: 600,
            keys: "groups=[['n0', 'n1'], ['n1', 'n2']]",
            cut: "n0>n2 n2>n0",
        },
        Partition { at_ms: 700, until_ms: 900, keys: "node='n1'", cut: "n0>n1 n1>n0 n1>n2 n2>n1" },
        Partition { at_ms: 1000, until_ms: 1200, keys: "node='n2', one_way=true", cut: "n2>n0 n2>n1" },
        Partition {
            at_ms: 1300,
            until_ms: 1500,
            keys: "groups=[['n0'], ['n1', 'n2']], one_way=true",
            cut: "n0>n1 n0>n2",
        },
        Partition { at_ms: 1300, until_ms: 2500, keys: "from='n1', to='n0'", cut: "n1>n0" },
    ];
    let tables = partitions.map(|Partition { at_ms, until_ms, keys, .. }| {
        format!("{{kind='partition', at='{at_ms}ms', for='{}ms', {keys}}}", until_ms - at_ms)
    });
    let faults =
        format!("fault=[{}, {{kind='pause', node='n2', at='1600ms', for='1200ms'}}]", tables.join(", "));
    let ran = probe(backend, "'300', '10', '1'", &["duration=3s", "network.delay=5ms", &faults]).passed();
    assert_summary_agrees(&ran, 300);
    let events = ran.events();
    for link in ran.list("/links") {
        let [from, to] = ["from", "to"].map(|end| link[end].as_str().unwrap());
        let is_cut = |at_ns: u64| {
            let name = format!("{from}>{to}");
            partitions.iter().any(|Partition { at_ms, until_ms, cut, .. }| {
                (at_ms * MS..until_ms * MS).contains(&at_ns) && cut.contains(&name)
            })
        };
        let sends = events.iter().filter(|event| event["node"] == from && event["to"][0] == to);
        let open = (0..).zip(sends).filter(|(_, send)| !is_cut(count(&send["t_ns"])));
        let expected: Vec<u64> = open.map(|(number, _)| number).collect();
        assert!(expected.len() < 300);
        assert_eq!(numbers(&arrivals(&ran, from, to)), expected, "{from} to {to}");
    }
    assert!(*sorted_delays(&arrivals(&ran, "n0", "n2")).last().unwrap() > 800 * MS);
}

/// Runs the probe on nodes whose commands from the orchestrator pass through a shell filter.
fn behind_a_filter(filter: &str) -> FinishedRun {
    let dir = TestDir::of_text("");
    let node = format!(
        "#!/bin/sh\nwhile read -r line; do {filter}; printf '%s\\n' \"$line\"; [ \"$line\" != '\"Stop\"' ] || [ $((stops += 1)) = 1 ] || break; done | '{}' node",
        env!("CARGO_BIN_EXE_tickline")
    );
    let binary = format!("cluster.binary={}", dir.write_script("node", &node).display());
    probe("cluster.backend=process", "'60', '2', '1'", &["cluster.nodes=2", &binary])
}

#[test]
fn the_messages_of_one_node_share_its_uplink_or_its_downlink() {
    let ran = probe(
        "cluster.backend=process",
        "'20', '1', '1000'",
        &["network.node=[{name='n0', up='2Mbit'}, {name='n1', down='1Mbit'}]"],
    )
    .passed();
    assert_summary_agrees(&ran, 20);
    // Each bottleneck carries 40 lines of over 1,000 bytes, of which half would take only half as long.
    assert!(span_ns(&[arrivals(&ran, "n0", "n1"), arrivals(&ran, "n2", "n1")].concat()) > 320 * MS);
    assert!(span_ns(&arrivals(&ran, "n0", "n2")) > 150 * MS);
    assert_eq!(arrivals(&ran, "n1", "n0").len(), 20);
    assert!(sorted_delays(&arrivals(&ran, "n1", "n0"))[0] < 20 * MS);
}

#[test]
fn a_channel_that_loses_or_delays_messages_makes_the_run_inconclusive() {
    behind_a_filter("true").passed();
    let lossy = behind_a_filter(r#"case $line in *'"i":7,'*) continue;; esac"#);
    lossy.output.expect(3, "cannot explain the messages from n0 to n1: 1 were lost unasked");
    lossy.then("check", &[]).expect(3, "1 were lost unasked");
    behind_a_filter(r#"case $line in *'"i":0,'*) sleep 0.5;; esac"#).output.expect(3, "came over 50ms late");
}

#[test]
fn the_audit_reads_the_histories() {
    use tickline_history::{Kind, NodeLog};

    let ran = probe(
        "cluster.backend=process",
        "'5', '2', '1'",
        &["cluster.nodes=2", "workload.client_nodes=['n0']", "network.delay=50ms"],
    )
    .passed();
    let path = ran.dir.out().join("history/n1.events");
    let whole = NodeLog::read(&path).unwrap();
    assert!(matches!(whole.events[0].kind, Kind::Recv { .. }));
    let mut hasty = whole.clone();
    hasty.events[0].at.0 = 1;
    hasty.write(&path).unwrap();
    ran.then("check", &[]).expect(3, "from n0 to n1: one took only");
    let mut short = whole;
    for event in short.events.iter_mut().filter(|event| matches!(event.kind, Kind::Recv { .. })) {
        event.kind = Kind::Submit { number: 0 };
    }
    short.write(&path).unwrap();
    ran.then("check", &[]).expect(3, "0 were received, and 5 should have been");
}

#[test]
fn a_capture_has_each_message_that_arrived() {
    let ran = probe("cluster.backend=process", "'3', '2', '1'", &["cluster.nodes=2", "transport.pcap=true"])
        .passed();
    let capture = std::fs::read(ran.dir.out().join("packets.pcap")).unwrap();
    assert_eq!(String::from_utf8_lossy(&capture).matches(r#""p":"x""#).count(), 6);
}
