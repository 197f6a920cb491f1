//! One suite, on every backend that this host has.

use nix::sys::signal::Signal;

use crate::availability::has_backend;
use crate::containers::{docker, made_by};
use crate::harness::{CommandOutput, TestDir, pass, pass_example, tickline, wait_for};
use crate::live::{LiveRun, WAIT_TIMEOUT, processes};

macro_rules! on_each_backend {
    ($($test:ident: $run:path;)*) => {
        on_each_backend!(process { $($test: $run;)* });
        on_each_backend!(netns { $($test: $run;)* });
        on_each_backend!(docker { $($test: $run;)* });
    };
    ($backend:ident { $($test:ident: $run:path;)* }) => {
        mod $backend {
            $(#[test]
            fn $test() {
                if super::has_backend(stringify!($backend)) {
                    $run(concat!("cluster.backend=", stringify!($backend)));
                }
            })*
        }
    };
}

on_each_backend! {
    mutex_through_a_partition: super::mutex_through_a_partition;
    state_machine_through_a_pause_and_a_kill: super::state_machine_through_a_pause_and_a_kill;
    negative_control: super::negative_control;
    round_trip: crate::network::an_uncontended_grant_takes_one_round_trip;
    conditions: super::conditions;
    a_program_measures_its_links: crate::messages::each_link_has_its_conditions;
    a_program_sends_messages_of_any_size: crate::messages::size_does_not_change_a_fate;
    a_program_measures_its_faults: crate::messages::partitions_cut_exactly_and_a_pause_loses_nothing;
}

pub(crate) fn mutex_through_a_partition(backend: &str) {
    let ran = pass_example(
        "mutex",
        &[
            backend,
            "cluster.nodes=3",
            "duration=2s",
            "fault=[{kind='partition', node='n0', at='300ms', for='1200ms'}]",
        ],
    );
    assert!(ran.number("/faults/0/touched") > 0 && !ran.list("/operations/stalls").is_empty());
}

fn state_machine_through_a_pause_and_a_kill(backend: &str) {
    let faults = "fault=[{kind='pause', node='n0', at='200ms', for='600ms'}, {kind='kill', node='n2', at='1s', for='200ms'}]";
    let ran = pass_example("kv", &[backend, faults, "duration=1500ms"]);
    assert!(!ran.list("/operations/stalls").is_empty() && !ran.dir.out().join("scratch").exists());
    assert!(ran.log("n2").contains("is back from its journal"));
}

pub(crate) fn negative_control(backend: &str) {
    pass_example("mutex-unordered", &[backend]).output.expect(0, "both held resource");
}

fn conditions(backend: &str) {
    let network = "network={loss='10%', ecn=true, corrupt='5%', duplicate='5%'}";
    let ran = pass(&[backend, network, "workload.kind=kv", "duration=700ms", "transport.pcap=true"]);
    let total = |list, key: &str| ran.list(list).iter().map(|item| item[key].as_u64().unwrap()).sum::<u64>();
    assert!(
        ["marked", "corrupted", "duplicated"].iter().all(|key| total("/links", key) > 0)
            && total("/connections", "lost_packets") > 0
    );
    assert!(
        ran.dir.out().join("packets.pcap").metadata().unwrap().len() > total("/links", "delivered_bytes")
    );
}

#[test]
fn a_backend_that_is_not_there_is_exit_3_with_the_doctors_advice() {
    let dir = TestDir::of_text("workload.kind = 'kv'");
    let absent = format!("unix://{}", std::env::temp_dir().join("tickline-absent.sock").display());
    CommandOutput::of(dir.command(&[]).args(["--backend", "docker"]).env("DOCKER_HOST", &absent))
        .expect(3, "start Docker, add yourself to its group");
    CommandOutput::of(tickline().arg("doctor").env("DOCKER_HOST", &absent))
        .expect(0, "start Docker, add yourself to its group");
    assert!(!dir.out().exists());
}

#[test]
fn namespaces_go_with_their_run_however_it_ends() {
    for signal in [Signal::SIGINT, Signal::SIGKILL].into_iter().filter(|_| has_backend("netns")) {
        let namespace = |pid: &u32| std::fs::read_link(format!("/proc/{pid}/ns/net")).ok();
        let live = LiveRun::start(&["cluster.backend=netns"]);
        let mut all: Vec<_> =
            live.nodes.iter().chain([&live.pid]).map(|pid| namespace(pid).unwrap()).collect();
        all.sort();
        all.dedup();
        assert_eq!(all.len(), 4);
        // Only those processes and the orchestrator's descriptors held the namespaces.
        let held = [live.nodes.clone(), vec![live.pid]].concat();
        live.interrupt(signal);
        assert!(processes().all(|pid| !held.contains(&pid) || namespace(&pid).is_none()));
    }
}

#[test]
fn containers_go_with_their_run_and_a_dead_runs_are_cleared_by_the_next() {
    if !has_backend("docker") {
        return;
    }
    let limits = "cluster={backend='docker', cpus=0.5, memory='64MiB', node=[{name='n1', memory='96MiB'}]}";
    let alive = LiveRun::start(&[limits]);
    let doomed = LiveRun::start(&["cluster.backend=docker", "fault=[{kind='pause', node='n0', at='1s'}]"]);
    let alive_pid = alive.pid;
    let doomed_pid = doomed.pid;
    doomed.interrupt(Signal::SIGKILL);
    wait_for("its containers to stop", WAIT_TIMEOUT, || !made_by(doomed_pid).contains(&"running".into()));
    pass(&["cluster.backend=docker", "workload.kind=kv", "duration=100ms"]);
    wait_for("its remains to go", WAIT_TIMEOUT, || made_by(doomed_pid).is_empty());
    assert_eq!(made_by(alive_pid), ["running", "running", "running", "running", "network"]);

    let names = docker(&["ps", "--format", r#"{{.Label "tickline.owner"}} {{.Names}}"#]);
    let n1 = names
        .lines()
        .find(|line| line.starts_with(&format!("{alive_pid} ")) && line.ends_with("-n1"))
        .unwrap()
        .rsplit(' ')
        .next()
        .unwrap();
    let settings = "{{.HostConfig.NanoCpus}} {{.HostConfig.Memory}} {{.HostConfig.PublishAllPorts}} {{len .NetworkSettings.Ports}}";
    assert_eq!(docker(&["inspect", "--format", settings, n1]).trim(), "500000000 100663296 false 0");
    assert_eq!(
        docker(&["network", "inspect", "--format", "{{.Internal}}", n1.trim_end_matches("-n1")]).trim(),
        "true"
    );
    let ran = alive.interrupt(Signal::SIGINT);
    assert!(
        ran.output.status == Some(130)
            && ran.number("/operations/completed") > 0
            && made_by(alive_pid).is_empty()
    );
}

#[test]
fn a_node_that_dies_in_its_container_is_named_and_leaves_nothing() {
    if has_backend("docker") {
        let dir = TestDir::of_text(
            "workload.kind = 'kv'\ncluster = { backend = 'docker', binary = '/usr/bin/env' }",
        );
        let process = dir.command(&[]).stdout(std::process::Stdio::piped()).spawn().unwrap();
        let pid = process.id();
        CommandOutput::from(process.wait_with_output().unwrap())
            .expect(3, "exited unasked (exit status: 127). Its log ends:");
        assert!(made_by(pid).is_empty());
    }
}
