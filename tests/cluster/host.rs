//! How a run copes with a failing host, with input past its limits, and with stray packets.

use std::net::UdpSocket;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::availability::has_backend;
use crate::harness::{CommandOutput, TestDir, example, pass, wait_for};
use crate::live::{LiveRun, WAIT_TIMEOUT};

/// Runs a command after some lines of shell.
fn run_after_setup(setup: &str, command: &Command, wrapper: &[&str]) -> CommandOutput {
    let mut shell = Command::new("env");
    shell.args(wrapper).args(["sh", "-c", &format!("{setup} && exec \"$@\""), "sh"]);
    CommandOutput::of(shell.arg(command.get_program()).args(command.get_args()))
}

#[test]
fn too_few_descriptors_are_named_at_whatever_point_they_run_out() {
    let statuses = (6..40).step_by(3).map(|limit| {
        let dir = TestDir::of_file(example("kv"));
        let output = run_after_setup(&format!("ulimit -n {limit}"), &dir.command(&["duration=50ms"]), &[]);
        output.expect(
            output.status.filter(|status| *status == 0).unwrap_or(3),
            if output.status == Some(0) { "PASS" } else { "Too many open files" },
        );
        output.status
    });
    let statuses: Vec<_> = statuses.collect();
    assert_eq!((statuses[0], statuses[statuses.len() - 1]), (Some(3), Some(0)));
}

#[test]
fn a_full_disk_or_an_unwritable_folder_is_named_and_is_no_pass() {
    CommandOutput::of(
        crate::harness::tickline().arg("run").arg(example("kv")).args(["--out", "/proc/tickline"]),
    )
    .expect(3, "cannot write /proc/tickline");
    for size in ["4k", "24k", "200k"].into_iter().filter(|_| has_backend("netns")) {
        let dir = TestDir::of_text("workload = { kind = 'kv', clients = 64 }\nduration = '600s'");
        let mount = format!("mkdir '{0}' && mount -t tmpfs -o size={size} tmpfs '{0}'", dir.out().display());
        run_after_setup(&mount, &dir.command(&[]), &["unshare", "--map-root-user", "--mount"])
            .expect(3, "No space left on device");
    }
}

#[test]
fn what_is_past_a_limit_is_refused_under_a_cap_on_memory() {
    let capped = |command: &Command| run_after_setup("ulimit -v 400000", command, &[]);
    let cases = [
        ("cluster.nodes = 4000000000".to_owned(), "use 1 to 256"),
        ("workload.clients = 4000000000".into(), "use 1 to 65536"),
        (
            "cluster.nodes = 256\nrandom_faults.count = 1000\nduration = '1h'".into(),
            "the limit for 256 nodes",
        ),
        (format!("name = {}", "[".repeat(1_000_000)), "not valid TOML"),
        (format!("{} = 1", "a.".repeat(500_000) + "a"), "not valid TOML"),
        ("network.trace = '/dev/zero'".into(), "larger than the limit of 64 MB"),
    ];
    for (text, words) in cases {
        capped(&TestDir::of_text(&format!("workload.kind = 'kv'\n{text}")).command(&[])).expect(2, words);
    }
    let ran = pass(&["workload.kind=kv", "duration=50ms"]);
    let history = ran.dir.out().join("history/n0.events");
    let check = || capped(crate::harness::tickline().arg("check").arg(ran.dir.out()));
    let mut writer =
        tickline_history::Writer::create(&history, tickline_history::NodeLog::read(&history).unwrap().header)
            .unwrap();
    (0..8_000_000).for_each(|_| {
        writer.event(Default::default(), 0, &tickline_history::Kind::Submit { number: 0 }).unwrap()
    });
    check().expect(3, "its events do not fit in memory");
    std::fs::File::options().write(true).open(&history).unwrap().set_len(5 << 30).unwrap();
    check().expect(3, "larger than the limit of 4 GB");
}

/// The local addresses of a process's UDP sockets, in the hexadecimal form of `/proc/net/udp`.
fn udp_addresses(pid: u32) -> Vec<String> {
    let links: Vec<_> = std::fs::read_dir(format!("/proc/{pid}/fd"))
        .unwrap()
        .filter_map(|entry| std::fs::read_link(entry.ok()?.path()).ok())
        .collect();
    let table = std::fs::read_to_string("/proc/net/udp").unwrap();
    let rows = table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    rows.filter(|row| links.contains(&format!("socket:[{}]", row[9]).into()))
        .map(|row| row[1].into())
        .collect()
}

#[test]
fn a_run_listens_on_loopback_only_shrugs_off_strays_and_leaks_no_key() {
    let live = LiveRun::start(&[]);
    let mut addresses = std::collections::BTreeSet::new();
    // The kernel's table can skip a row when it changes while it is read.
    wait_for("all six sockets", WAIT_TIMEOUT, || {
        addresses.extend(live.nodes.iter().chain([&live.pid]).flat_map(|pid| udp_addresses(*pid)));
        addresses.len() == 6
    });
    let stranger = UdpSocket::bind("127.0.0.1:0").unwrap();
    for address in &addresses {
        let port = u16::from_str_radix(address.strip_prefix("0100007F:").unwrap(), 16).unwrap();
        for (first, length) in [(0u8, 0), (0x40, 30), (0xC0, 1200), (0xFF, 9000)] {
            let junk: Vec<u8> =
                [first, 0, 0, 0, 1, 8].into_iter().chain((0..=255).cycle()).take(length).collect();
            stranger.send_to(&junk, ("127.0.0.1", port)).unwrap();
        }
    }
    let history = live.dir.as_ref().unwrap().out().join("history/n0.events");
    let before = history.metadata().unwrap().len();
    wait_for("the run to go on", WAIT_TIMEOUT, || history.metadata().unwrap().len() > before + 5000);
    for node in &live.nodes {
        assert!(
            std::fs::read_to_string(format!("/proc/{node}/cmdline")).unwrap().ends_with("tickline\0node\0")
        );
    }
    let ran = live.interrupt(Signal::SIGINT);
    assert_eq!(
        (ran.number("/shim/strays"), &ran.list("/reasons")[0]),
        (12, &"the run was interrupted".into())
    );
    // The pattern matches the start of every Ed25519 private key: as bytes, as JSON, and in base64.
    let mut grep = Command::new("grep");
    grep.env("LC_ALL", "C")
        .args(["-rlaP", r"\x2b\x65\x70\x04\x22\x04\x20|43,101,112,4,34,4,32|BQYDK2VwBCIE"]);
    CommandOutput::of(grep.arg(ran.dir.out())).expect(1, "");
}
