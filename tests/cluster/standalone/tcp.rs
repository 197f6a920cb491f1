//! Clients of a server behind `tickline netem`, with packets and with streams.

use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;

use super::netem::Netem;
use super::probe::{Probe, TICKLINE, peak_memory_mb};
use crate::availability::has_backend;
use crate::harness::{CommandOutput, MS, TestDir, count, tickline};

/// The options of each kind of TCP relay that works on this host.
fn relays() -> Vec<&'static [&'static str]> {
    let stream: &[&str] = &["--tcp", "--stream"];
    if has_backend("netns") { vec![stream, &["--tcp"]] } else { vec![stream] }
}

fn client_of(netem: &Netem) -> Probe {
    let mut client = Probe::under(&[]);
    client.number(&format!("aim {}", netem.subject));
    client
}

#[test]
fn clients_see_the_delay_and_every_change() {
    for relay in relays() {
        let (mut server, port) = Probe::server();
        let netem = Netem::relay(&port, &[relay, &["--tc", "delay 30ms"]].concat());
        let mut client = client_of(&netem);
        client.number("connect");
        client.expect_round_trip("ping", 60);
        netem.set(&["--tc", "delay 5ms"]).expect(0, "");
        client.expect_round_trip("ping", 10);
        netem.set(&["--cut"]).expect(0, "");
        assert_eq!(client.ask("ping-for 300"), "error WouldBlock");
        netem.set(&["--heal"]).expect(0, "");
        client.number("read");
        netem.set(&["--reset"]).expect(0, "");
        assert_eq!(client.ask("read"), "error ConnectionReset");
        server.expect_resets(1);
        netem.set(&["--reset"]).expect(0, "there was no connection to reset");

        // The client of a relay is connected before the handshake has crossed the link.
        netem.set(&["--cut"]).expect(0, "");
        client.number("connect");
        netem.set(&["--reset"]).expect(0, "");
        assert_eq!(client.ask("read"), "error ConnectionReset");
        netem.set(&["--heal"]).expect(0, "");

        // 500 kB take half a second at this rate, however fast the host is.
        netem.set(&["--tc", "rate 8mbit"]).expect(0, "");
        assert!(client.number("transfer 500000") >= 500 * MS);
        assert_eq!(netem.stop()["connections"], 3);
    }
}

#[test]
fn a_refusal_a_half_close_and_a_thousand_connections_reach_the_client() {
    for relay in relays() {
        let (server, port) = Probe::server();
        let netem = Netem::relay(&port, &[relay, &["--tc", "delay 2ms"]].concat());
        let mut client = client_of(&netem);
        client.number("transfer 0");
        client.number("transfer 50000000");
        assert_eq!(client.number("many 1000"), 1000);
        assert!(peak_memory_mb(netem.pid()) < 200);
        drop(server);
        client.number("connect");
        assert_eq!(client.ask("read"), "error ConnectionReset");
    }
}

#[test]
fn loss_costs_retransmissions_and_no_data() {
    if has_backend("netns") {
        let (_server, port) = Probe::server();
        let netem = Netem::relay(&port, &["--tcp", "--tc", "delay 1ms loss 2%"]);
        client_of(&netem).number("transfer 2000000");
        let statistics = netem.stop();
        for direction in ["to_server", "to_clients"] {
            assert!(count(&statistics["retransmissions"][direction]) >= 10, "{statistics}");
        }
    }
}

#[test]
fn where_namespaces_are_forbidden_it_relays_the_stream_and_refuses_loss_by_name() {
    if !has_backend("netns") {
        return;
    }
    let forbid = r#"echo 0 > /proc/sys/user/max_net_namespaces && exec "$@""#;
    let wrapper = ["unshare", "--map-root-user", "sh", "-c", forbid, "sh"];
    let (_server, port) = Probe::server();
    let relay = ["--tcp", "--listen", "127.0.0.1:0", "--to", &format!("127.0.0.1:{port}"), "--tc"];
    let mut netem = Netem::under(&wrapper, &[&relay[..], &["delay 20ms"]].concat());
    let mut client = client_of(&netem);
    client.number("connect");
    client.expect_round_trip("ping", 40);
    netem
        .set(&["--tc", "loss 1% duplicate 1%"])
        .expect(2, "loss and duplicate cannot be applied to a stream");
    netem.signal(Signal::SIGTERM).expect(143, "relaying the stream of bytes, and not packets");

    let run = |arguments: &[&str]| {
        CommandOutput::of(std::process::Command::new("env").args(wrapper).arg(TICKLINE).args(arguments))
    };
    run(&[&["netem"], &relay[..], &["corrupt 1%"]].concat())
        .expect(2, "corrupt cannot be applied to a stream");
    run(&["exec", "--profile", "lan", "true"]).expect(125, "cannot make a network namespace");
}

#[test]
fn a_udp_relay_takes_changes_and_a_timeline() {
    let (_server, port) = Probe::server();
    let dir = TestDir::of_text("");
    let config = dir.write("slow.toml", "[[network.link]]\nfrom = 'n0'\ndelay = '40ms'");
    let netem = Netem::relay(&port, &["--config", config.to_str().unwrap()]);
    let mut client = client_of(&netem);
    client.expect_round_trip("udp", 40);
    netem.set(&["--tc", "delay 5ms"]).expect(0, "");
    client.expect_round_trip("udp", 10);
    netem.set(&["--reset"]).expect(2, "UDP has no connections");
    assert_eq!(netem.stop()["to_server"]["delivered"], 14);
}

#[test]
fn the_control_socket_is_the_users_own_and_replaces_no_file() {
    let (_server, port) = Probe::server();
    let mut netem = Netem::relay(&port, &["--profile", "lan"]);
    let control = netem.folder.path().join("control");
    assert_eq!(control.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let another = |control: &std::path::Path| {
        let relay = [
            "netem",
            "--listen",
            "127.0.0.1:0",
            "--to",
            &format!("127.0.0.1:{port}"),
            "--profile",
            "lan",
            "--for",
            "1ms",
        ];
        CommandOutput::of(tickline().args(relay).arg("--control").arg(control))
    };
    another(&control).expect(2, "is in use");
    let notes = netem.folder.path().join("notes");
    std::fs::write(&notes, "kept").unwrap();
    another(&notes).expect(2, "exists and is not a socket");
    assert_eq!(std::fs::read(&notes).unwrap(), b"kept");

    // A killed relay leaves its socket behind, and the next one takes it over.
    netem.signal(Signal::SIGKILL);
    netem.set(&["--cut"]).expect(3, "cannot reach");
    another(&control).expect(0, "listening on");
    assert!(!control.exists());
}

#[test]
fn a_port_in_use_and_options_that_do_not_go_together_are_named() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    let netem = |arguments: &[&str]| {
        CommandOutput::of(tickline().args(["netem", "--profile", "lan", "--for", "1ms"]).args(arguments))
    };
    netem(&["--tcp", "--listen", &taken, "--to", "127.0.0.1:1"]).expect(3, "Address already in use");
    netem(&["--tcp", "--listen", &taken, "--to", &taken]).expect(2, "it would relay to itself");
    netem(&["--listen", "127.0.0.1:0"]).expect(2, "--to <ADDR>");
    netem(&["--listen", "127.0.0.1:0", "--to", &taken, "--port", "1"]).expect(2, "cannot be used with");
    netem(&["--dev", "no-such-device"]).expect(2, "--dev needs a --dst or a --port");
    netem(&["--dev", "no-such-device", "--dst", "db"]).expect(2, "write an IP address or a network");
}
