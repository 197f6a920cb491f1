//! `netem --container` and `netem --dev`, on containers and in namespaces that the test has made.

use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;

use super::netem::Netem;
use super::probe::{Probe, TICKLINE};
use crate::availability::has_backend;
use crate::containers::{TestImage, docker};
use crate::harness::{CommandOutput, MS, test_program, tickline, wait_for};

/// Two containers on a network of their own, which are removed when it is dropped.
struct TwoContainers {
    network: String,
    image: TestImage,
}

impl TwoContainers {
    fn new() -> Self {
        let network = format!("tickline-test-egress-{}", std::process::id());
        docker(&["network", "create", "--internal", &network]);
        Self { network, image: TestImage::with("docker", &[&test_program("link-probe")]) }
    }

    fn name(&self, role: &str) -> String {
        format!("{}-{role}", self.network)
    }

    fn start(&self, role: &str) -> Probe {
        Probe::under(&[
            "docker",
            "run",
            "-i",
            "--name",
            &self.name(role),
            "--network",
            &self.network,
            self.image.name(),
        ])
    }
}

impl Drop for TwoContainers {
    fn drop(&mut self) {
        let _ = Command::new("docker")
            .args(["rm", "--force", &self.name("client"), &self.name("server")])
            .output();
        let _ = Command::new("docker").args(["network", "rm", &self.network]).output();
    }
}

/// Slows, cuts, heals and resets a connection that was open before `netem` started with a delay of 40 ms.
fn change_and_kill(mut netem: Netem, client: &mut Probe, server: &mut Probe) {
    client.expect_round_trip("ping", 40);
    client.expect_round_trip("udp", 40);
    client.number("transfer 3000000");
    netem.set(&["--cut"]).expect(0, "");
    assert_eq!(client.ask("ping-for 300"), "error WouldBlock");
    netem.set(&["--heal"]).expect(0, "");
    client.number("read");
    let resets = server.number("resets");
    netem.set(&["--reset"]).expect(0, "");
    assert_eq!(client.ask("read"), "error ConnectionReset");
    server.expect_resets(resets + 1);
    client.number("connect");
    client.expect_round_trip("ping", 40);

    netem.set(&["--cut"]).expect(0, "");
    netem.signal(Signal::SIGKILL);
    client.expect_round_trip("ping", 0);
}

#[test]
fn a_container_that_tickline_did_not_start_is_slowed_cut_healed_and_let_go() {
    if !has_backend("docker") || !nix::unistd::geteuid().is_root() {
        return;
    }
    let containers = TwoContainers::new();
    let mut server = containers.start("server");
    let mut client = containers.start("client");
    let server_name = containers.name("server");
    let port = server.number("serve 0.0.0.0").to_string();
    let other_port = server.number("serve 0.0.0.0");
    client.connect(&format!("{server_name}:{port}"));
    let netem = Netem::under(&[], &["--container", &containers.name("client"), "--tc", "delay 40ms"]);
    change_and_kill(netem, &mut client, &mut server);

    // On a server, a port is the source of the packets.
    let mut netem = Netem::under(&[], &["--container", &server_name, "--port", &port, "--tc", "delay 40ms"]);
    client.expect_round_trip("ping", 40);
    client.connect(&format!("{server_name}:{other_port}"));
    client.expect_round_trip("ping", 0);
    server.finish();
    netem.wait().expect(3, "has stopped");

    let refused =
        |name: &str| CommandOutput::of(tickline().args(["netem", "--profile", "3g", "--container", name]));
    refused(&server_name).expect(2, "is not running");
    refused(&containers.name("missing")).expect(2, "there is no container");
}

#[test]
#[ignore = "needs iproute2 and root"]
fn an_interface_is_impaired_for_the_chosen_destinations_and_left_as_it_was() {
    let mut client = Probe::under(&["unshare", "--net"]);
    let mut server = Probe::under(&["unshare", "--net"]);
    client.sh(&format!("ip link add out type veth peer name in netns {}", server.pid));
    server.sh("ip link set in up && for n in 2 3; do ip address add 192.0.2.$n/24 dev in; done");
    server.sh("ip address add fd00::2/64 dev in nodad");
    client.sh("ip link set lo up && ip link set out up && ip address add 192.0.2.1/24 dev out");
    client.sh("ip address add fd00::1/64 dev out nodad && echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter");
    let port = server.number("serve ::").to_string();
    let pid = client.pid.to_string();
    let inside = ["nsenter", "--net", "--target", &pid];
    let describe = "ip -br link | cut -d' ' -f1; ip rule; ip -6 rule; ip -4 route show table all; grep . /proc/sys/net/ipv4/conf/*/rp_filter";
    let before = client.sh(describe);

    for (destination, address) in [("192.0.2.2", "192.0.2.2"), ("fd00::/64", "[fd00::2]")] {
        let arguments = ["--dev", "out", "--dst", destination, "--tc", "delay 40ms"];
        client.connect(&format!("{address}:{port}"));
        change_and_kill(Netem::under(&inside, &arguments), &mut client, &mut server);
        wait_for("the rules to go", Duration::from_secs(10), || client.sh(describe) == before);

        let mut netem = Netem::under(&inside, &arguments);
        assert!(client.connect(&format!("{address}:{port}")) >= 40 * MS);
        client.connect(&format!("192.0.2.3:{port}"));
        client.expect_round_trip("ping", 0);
        netem.signal(Signal::SIGTERM).expect(143, "\"sent\":");
        assert_eq!(client.sh(describe), before);
    }
    for (device, words) in [
        ("out", "0 impairing out"),
        ("lo", "2 error: the packets on lo"),
        ("eth9", "2 error: there is no interface"),
    ] {
        let answer =
            client.ask(&format!("sh '{TICKLINE}' netem --dev {device} --port 9 --profile 3g --for 10ms"));
        assert!(answer.starts_with(&format!("ok {words}")), "{answer}");
    }
    assert_eq!(client.sh(describe), before);
}

#[test]
#[ignore = "needs iproute2 and root"]
fn new_routes_source_addresses_and_the_path_mtu_are_as_without_tickline() {
    let [mut client, mut router, mut server] = [(); 3].map(|()| Probe::under(&["unshare", "--net"]));
    let join = |one: &mut Probe, other: &mut Probe, number: u8| {
        one.sh(&format!("ip link add to{number} type veth peer name from{number} netns {}", other.pid));
        for (end, name, host) in [(one, "to", 1), (other, "from", 2)] {
            end.sh(&format!(
                "ip link set {name}{number} up && ip address add 10.{number}.0.{host}/24 dev {name}{number}"
            ));
            end.sh(&format!(
                "ip link set lo up && ip address add fd0{number}::{host}/64 dev {name}{number} nodad"
            ));
        }
    };
    join(&mut client, &mut router, 1);
    join(&mut router, &mut server, 2);
    router.sh("ip route change 10.2.0.0/24 dev to2 mtu lock 1400 && echo 1 > /proc/sys/net/ipv4/ip_forward");
    server.sh("ip route add default via 10.2.0.1");
    // As in a container of Docker.
    client.sh("echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6");
    let port = server.number("serve ::").to_string();
    let pid = client.pid.to_string();
    let start = |choice: [&str; 2]| {
        Netem::under(
            &["nsenter", "--net", "--target", &pid],
            &[&["--dev", "to1", "--tc", "delay 20ms"], &choice[..]].concat(),
        )
    };

    // A route that is added meanwhile leads to the real interface, is impaired, and outlasts tickline.
    let netem = start(["--dst", "0.0.0.0/0"]);
    client.sh("ip route add default via 10.1.0.2");
    client.connect(&format!("10.2.0.2:{port}"));
    wait_for("the new route to be impaired", Duration::from_secs(10), || client.number("ping") >= 20 * MS);
    netem.stop();
    assert_eq!(client.sh("ip route show default"), "default via 10.1.0.2 dev to1");

    let netem = start(["--port", &port]);
    assert!(client.number("transfer 100000") >= 20 * MS);
    netem.stop();

    // Of the client's two addresses, the other interface's is the nearer to this destination.
    client.sh("ip address add fd09::1/128 dev lo && ip route add fd09::/64 via fd01::2");
    let source = "ip route get fd09::2 ipproto tcp | grep -o 'src [^ ]*'";
    let before = client.sh(source);
    let _netem = start(["--dst", "fd09::/64"]);
    assert!(client.sh("ip route get fd09::2 ipproto tcp").contains("tickline0"));
    assert_eq!(client.sh(source), before);
}
