//! A program that does its own networking has no way round the shim.

use crate::availability::has_backend;
use crate::containers::{TestImage, made_by};
use crate::harness::{CommandOutput, FinishedRun, MS, TestDir, count, test_program};
use crate::messages::arrivals;

const ADDRESSES: [&str; 3] = ["10.213.0.1", "10.213.0.2", "10.213.0.3"];

/// Makes each node send datagrams to `host`. Links take 30 ms, and the link from n2 to n0 loses everything.
fn send_to(backend: &str, image: &TestImage, host: &str) -> FinishedRun {
    let config = format!(
        "duration = '1500ms'\nnetwork = {{ delay = '30ms', link = [{{ from = 'n2', to = 'n0', loss = '100%' }}] }}\n\
         cluster = {{ backend = '{backend}', protocol = 'none', must_exit = true, command = ['{}', 'udp', '{host}'] }}",
        test_program("network-probe")
    );
    let dir = TestDir::of_text(&config);
    let process = dir.command(&[&image.setting()]).stdout(std::process::Stdio::piped()).spawn().unwrap();
    let pid = process.id();
    let ran = dir.into_finished_run(CommandOutput::from(process.wait_with_output().unwrap())).passed();
    assert!(backend != "docker" || made_by(pid).is_empty());
    ran
}

fn assert_heard(ran: &FinishedRun, from: usize, to: usize, is_heard: bool) {
    let got = arrivals(ran, ADDRESSES[from], &format!("n{to}"));
    assert_eq!(!got.is_empty(), is_heard, "n{from} to n{to}: {got:?}");
    assert!(got.iter().all(|arrival| arrival.delay_ns() >= 30 * MS), "{got:?}");
}

fn names_broadcast_and_multicast_cross_the_links(backend: &str, groups: &[&str]) {
    if !has_backend(backend) {
        return;
    }
    let image = TestImage::with(backend, &[&test_program("network-probe")]);
    let named = send_to(backend, &image, "n0");
    assert_heard(&named, 1, 0, true);
    assert_heard(&named, 2, 0, false);
    let log = named.log("n1");
    let routes: Vec<_> = log.lines().filter(|line| line.starts_with("ROUTE")).collect();
    assert!(!routes.is_empty() && routes.iter().all(|route| *route == "ROUTE tickline0"), "{log}");

    for group in groups {
        let ran = send_to(backend, &image, group);
        for (from, to) in [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)] {
            assert_heard(&ran, from, to, (from, to) != (2, 0));
        }
        // Joining a group makes the kernel send reports, which are not the program's traffic.
        assert!(ran.list("/links").iter().all(|link| count(&link["packets"]) == 50), "{}", ran.output.out);
    }
}

#[test]
fn in_namespaces() {
    let groups = ["239.7.7.7", "10.213.0.255", "10.213.255.255", "255.255.255.255"];
    names_broadcast_and_multicast_cross_the_links("netns", &groups);
}

#[test]
fn in_containers() {
    names_broadcast_and_multicast_cross_the_links("docker", &["239.7.7.7"]);
}

#[test]
fn packets_for_no_node_are_named_and_so_are_links_that_carried_nothing() {
    if has_backend("netns") {
        let ran = send_to("netns", &TestImage::with("netns", &[]), "10.213.0.9");
        ran.output
            .expect(0, "n1 sent packets to 10.213.0.9, which is no node's IPv4 address; the shim dropped 50");
        ran.output.expect(0, "the impaired links carried nothing");
    }
}
