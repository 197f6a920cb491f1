//! A command under `tickline exec`.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::probe::{Probe, TICKLINE, TIMEOUT, peak_memory_mb};
use crate::availability::has_backend;
use crate::harness::{CommandOutput, MS, TestDir, tickline, wait_for};

/// Starts a probe behind a network, and aims it at a forwarded port.
fn client(network: &[&str], port: &str) -> Probe {
    let mut client =
        Probe::under(&[&[TICKLINE, "exec", "--seed", "1", "--forward", port], network, &["--"]].concat());
    client.number(&format!("aim 127.0.0.1:{port}"));
    client
}

fn exec(arguments: &[&str]) -> CommandOutput {
    CommandOutput::of(tickline().arg("exec").args(arguments))
}

#[test]
fn tcp_and_udp_to_a_forwarded_port_take_the_round_trip() {
    if !has_backend("netns") {
        return;
    }
    let (_server, port) = Probe::server();
    let mut client = client(&["--tc", "delay 30ms"], &port);
    assert!(client.connect(&format!("localhost:{port}")) >= 60 * MS);
    client.expect_round_trip("ping", 60);
    client.number(&format!("aim 127.0.0.1:{port}"));
    client.expect_round_trip("udp", 60);

    // The host's other ports are out of reach, and the command's own loopback is not impaired.
    let (_other, other_port) = Probe::server();
    client.number(&format!("aim 127.0.0.1:{other_port}"));
    assert_eq!(client.ask("connect"), "error ConnectionRefused");
    assert_eq!(client.ask(&format!("listen 0.0.0.0:{port}")), "error AddrInUse");
    let own_port = client.number("serve 127.0.0.1");
    client.connect(&format!("127.0.0.1:{own_port}"));
    client.expect_round_trip("ping", 0);
    client.finish().expect(0, "");
}

#[test]
fn a_lost_packet_is_sent_again_by_the_commands_own_kernel() {
    if has_backend("netns") {
        let (_server, port) = Probe::server();
        let mut client = client(&["--tc", "delay 1ms loss 2% corrupt 1% duplicate 1%"], &port);
        client.number("transfer 2000000");
        assert!(client.number("retransmissions") >= 20);
    }
}

#[test]
fn a_refusal_a_half_close_and_a_thousand_connections_are_as_without_tickline() {
    if !has_backend("netns") {
        return;
    }
    let (server, port) = Probe::server();
    let mut client = client(&["--tc", "delay 2ms"], &port);
    client.number("transfer 0");
    client.number("transfer 50000000");
    assert_eq!(client.number("many 1000"), 1000);
    assert!(peak_memory_mb(client.pid) < 150);
    drop(server);
    assert_eq!([client.ask("connect"), client.ask("udp")], ["error ConnectionRefused"; 2]);
}

#[test]
fn what_a_command_has_sent_arrives_after_its_exit() {
    if has_backend("netns") {
        let (mut server, port) = Probe::server();
        let mut client = client(&["--tc", "delay 40ms loss 5%"], &port);
        client.number("send 100000");
        let output = client.finish();
        assert!(output.status == Some(0) && !output.err.contains("arrived"), "{output:?}");
        wait_for("the server to read it all", TIMEOUT, || server.number("received") == 100_000);
    }
}

#[test]
fn the_command_can_change_cut_heal_and_reset_its_own_network() {
    if !has_backend("netns") {
        return;
    }
    let (mut server, port) = Probe::server();
    let mut client = client(&["--profile", "perfect"], &port);
    client.number("connect");
    client.expect_round_trip("ping", 0);
    client.sh(&format!("'{TICKLINE}' set --tc 'delay 25ms'"));
    client.expect_round_trip("ping", 50);
    client.sh(&format!("'{TICKLINE}' set --cut"));
    assert_eq!(client.ask("ping-for 300"), "error WouldBlock");
    client.sh(&format!("'{TICKLINE}' set --heal"));
    client.number("read");
    client.expect_round_trip("ping", 50);

    // A change that is refused leaves the network as it was.
    assert!(client.ask(&format!("sh '{TICKLINE}' set --tc 'delay fast'")).starts_with("ok 2 error:"));
    client.expect_round_trip("ping", 50);

    client.sh(&format!("'{TICKLINE}' set --reset"));
    assert_eq!(client.ask("ping"), "error ConnectionReset");
    server.expect_resets(1);
    client.number("connect");
    client.expect_round_trip("ping", 50);
}

#[test]
fn a_reset_is_in_force_at_once_for_a_new_connection_and_during_a_cut() {
    if !has_backend("netns") {
        return;
    }
    let (mut server, port) = Probe::server();
    let mut client = client(&["--tc", "delay 300ms"], &port);
    for (resets, host, before) in [
        (1, "127.0.0.1", "true"),
        (2, "0.0.0.0", "true"),
        (3, "127.0.0.1", &format!("'{TICKLINE}' set --cut")),
    ] {
        client.connect(&format!("{host}:{port}"));
        assert_eq!(client.sh(&format!("{before} && '{TICKLINE}' set --reset")), "");
        assert_eq!(client.ask("ping-for 1"), "error ConnectionReset");
        server.expect_resets(resets);
    }
}

#[test]
fn a_config_plays_its_faults_in_time() {
    if !has_backend("netns") {
        return;
    }
    let (mut server, port) = Probe::server();
    let dir = TestDir::of_text("");
    let faults = "network.delay = '10ms'\nfault = [{ kind = 'partition', for = '700ms' }, \
        { kind = 'reset', at = '1s' }, { kind = 'network', at = '1s', from = 'n1', delay = '50ms' }]";
    let mut client = client(&["--profile", "perfect"], &port);
    client.number("connect");
    let began = std::time::Instant::now();
    client.sh(&format!(
        "cd '{}' && '{TICKLINE}' set --config faults.toml",
        dir.write("faults.toml", faults).parent().unwrap().display()
    ));
    // The echo may come between the end of the partition and the reset, or not at all.
    let _ = client.ask("ping-for 30000");
    assert!(began.elapsed().as_millis() >= 700);
    server.expect_resets(1);
    assert!(began.elapsed().as_millis() >= 1000);
    client.number("connect");
    client.expect_round_trip("ping", 60);

    let config = dir.write("late.toml", "fault = [{ kind = 'partition', at = '1h' }]");
    exec(&["--config", config.to_str().unwrap(), "true"])
        .expect(0, "the command ended before its timeline did");
    let config = dir.write("kill.toml", "[[fault]]\nkind = 'kill'");
    exec(&["--config", config.to_str().unwrap(), "true"]).expect(125, "a kill acts on a node of a cluster");
}

#[test]
fn a_fault_on_one_port_spares_the_others_and_a_cut_spares_none() {
    if !has_backend("netns") {
        return;
    }
    let (_slow, slow_port) = Probe::server();
    let (_fast, fast_port) = Probe::server();
    let dir = TestDir::of_text("");
    let config = dir
        .write("port.toml", &format!("fault = [{{ kind = 'network', port = {slow_port}, delay = '30ms' }}]"));
    let mut client = client(&["--config", config.to_str().unwrap(), "--forward", &slow_port], &fast_port);
    client.number("connect");
    client.expect_round_trip("ping", 0);
    client.connect(&format!("127.0.0.1:{slow_port}"));
    client.expect_round_trip("ping", 60);
    client.sh(&format!("'{TICKLINE}' set --cut"));
    assert_eq!(client.ask("ping-for 300"), "error WouldBlock");
}

#[test]
fn the_command_keeps_its_user_folder_environment_and_streams() {
    if !has_backend("netns") {
        return;
    }
    let dir = TestDir::of_text("");
    let script = r#"id -u; id -g; pwd; echo "$KEPT" "$@"; ulimit -n; umask; ls /proc/self/fd; grep -E 'Sig(Blk|Ign)' /proc/self/status; cat; exit 7"#;
    let run = |wrapper: &[&str]| {
        let mut command = std::process::Command::new("env");
        command.args(wrapper).args(["sh", "-c", script, "sh", "--help", "--", "a  b"]).env("KEPT", "yes");
        let input = std::fs::File::open(dir.write("input", "from standard input")).unwrap();
        let output = CommandOutput::of(command.current_dir(dir.folder.path()).stdin(input));
        (output.status, output.out)
    };
    let alone = run(&[]);
    assert!(
        alone.0 == Some(7)
            && alone.1.contains("yes --help -- a  b")
            && alone.1.ends_with("from standard input")
    );
    assert_eq!(run(&[TICKLINE, "exec", "--profile", "3g", "--"]), alone);
}

#[test]
fn a_signal_reaches_the_command_and_its_death_is_passed_on() {
    if !has_backend("netns") {
        return;
    }
    let start = |script| {
        let mut command = tickline();
        command
            .args(["exec", "--profile", "lan", "sh", "-c", script])
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        let mut process = command.spawn().unwrap();
        let mut line = String::new();
        BufReader::new(process.stdout.take().unwrap()).read_line(&mut line).unwrap();
        (process, line.trim().to_owned())
    };
    let signal = |script, signal| {
        let (mut process, command_pid) = start(script);
        kill(Pid::from_raw(process.id() as i32), signal).unwrap();
        let status = process.wait().unwrap();
        let is_gone =
            || std::fs::read(format!("/proc/{command_pid}/cmdline")).map_or(true, |words| words.is_empty());
        wait_for("the command to end", TIMEOUT, is_gone);
        (status.code(), status.signal())
    };
    assert_eq!(
        signal("trap 'exit 9' TERM; echo $$; while sleep 0.01; do :; done", Signal::SIGTERM),
        (Some(9), None)
    );
    assert_eq!(signal("echo $$; exec sleep 100", Signal::SIGTERM), (None, Some(15)));
    assert_eq!(signal("echo $$; exec sleep 100", Signal::SIGKILL), (None, Some(9)));
}

#[test]
fn its_own_failures_have_statuses_of_their_own() {
    exec(&["--profile", "3g"]).expect(125, "<COMMAND>");
    exec(&["true"]).expect(125, "--profile");
    exec(&["--profile", "3gg", "true"]).expect(125, "did you mean `3g`?");
    exec(&["--profile", "3g", "--forward", "0", "true"]).expect(125, "--forward");
    CommandOutput::of(tickline().args(["set", "--cut"]).env_remove("TICKLINE_CONTROL"))
        .expect(2, "no network to change");
    CommandOutput::of(tickline().args(["set", "--cut", "--heal"])).expect(2, "cannot be used with");
    if has_backend("netns") {
        exec(&["--profile", "3g", "no-such-program"]).expect(127, "cannot run `no-such-program`");
        exec(&["--profile", "3g", "/"]).expect(126, "Permission denied");
        let unforwarded = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut client = Probe::under(&[TICKLINE, "exec", "--profile", "3g"]);
        client.number(&format!("aim {}", unforwarded.local_addr().unwrap()));
        assert_eq!(client.ask("connect"), "error ConnectionRefused");
        client.finish().expect(0, "needs --forward PORT");
    }
}

#[test]
#[ignore = "needs iproute2 and root"]
fn a_user_with_no_privilege_reaches_names_and_addresses_of_both_versions() {
    // This stands for the host. It has a name server on loopback, as with systemd-resolved.
    let dir = TestDir::of_text("");
    let resolver = dir.write("resolv.conf", "nameserver 127.0.0.53\n");
    let mut host = Probe::under(&["unshare", "--net", "--mount"]);
    host.sh("ip link set lo up && ip address add 192.0.2.7 dev lo && ip address add fd00::7 dev lo");
    host.sh(&format!("mount --bind '{}' /etc/resolv.conf", resolver.display()));
    host.sh("mount -t tmpfs none /dev/net && mknod -m 666 /dev/net/tun c 10 200");
    host.sh(&format!(
        "mount -t tmpfs none /mnt && cp '{TICKLINE}' '{}' /mnt",
        crate::harness::test_program("link-probe")
    ));
    host.number("name-server 127.0.0.53 192.0.2.7");
    let port = host.number("serve ::");

    let wrapper = format!(
        "nsenter --net --mount --target {} setpriv --reuid 65534 --regid 65534 --clear-groups \
         /mnt/tickline exec --tc delay\t20ms sh -c /mnt/link-probe",
        host.pid
    );
    let mut client = Probe::under(&wrapper.split(' ').collect::<Vec<_>>());
    assert_eq!(client.sh("id -u; grep CapEff /proc/self/status"), "65534 CapEff:\t0000000000000000");
    // Looking up the name takes a round trip, and connecting another.
    assert!(client.connect(&format!("db.example.:{port}")) >= 80 * MS);
    for server in [format!("192.0.2.7:{port}"), format!("[fd00::7]:{port}")] {
        client.connect(&server);
        client.expect_round_trip("ping", 40);
        client.expect_round_trip("udp", 40);
        client.number("transfer 1000000");
    }
    for (server, error) in [
        ("192.0.2.7:1", "ConnectionRefused"),
        ("[fd00::7]:1", "ConnectionRefused"),
        ("192.0.2.8:1", "NetworkUnreachable"),
    ] {
        client.number(&format!("aim {server}"));
        assert_eq!(client.ask("connect"), format!("error {error}"));
    }
    client.finish().expect(0, "");
}
