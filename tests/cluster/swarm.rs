//! A Swarm of two engines whose clocks are far apart. `scripts/two-engines.sh` provides it.

use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::containers::{TestImage, docker};
use crate::harness::{
    CommandOutput, MS, TestDir, count, example, pass, pass_example, test_program, wait_for,
};
use crate::live::{LiveRun, WAIT_TIMEOUT};

fn variable(name: &str) -> String {
    std::env::var(name).expect("run this under scripts/two-engines.sh")
}

/// The setting for a cluster with n0 on the machine alpha and n1 on beta. The image is copied to beta.
fn cluster(nodes: u16) -> String {
    let pins = "[{name='n0', label='host=alpha'}, {name='n1', label='host=beta'}]";
    format!(
        "cluster={{backend='swarm', nodes={nodes}, node={pins}, engines=['{}']}}",
        variable("TICKLINE_SECOND_ENGINE")
    )
}

/// Gives one test sole use of the Swarm. When dropped, it asserts that the test left nothing there.
struct SwarmGuard(#[allow(dead_code, reason = "it is only held")] MutexGuard<'static, ()>);

fn lock_swarm() -> SwarmGuard {
    static SWARM: Mutex<()> = Mutex::new(());
    SwarmGuard(SWARM.lock().unwrap_or_else(PoisonError::into_inner))
}

impl Drop for SwarmGuard {
    fn drop(&mut self) {
        let second = variable("TICKLINE_SECOND_ENGINE");
        let ours = ["--quiet", "--filter", "label=tickline.run"];
        let on_the_manager: [&[&str]; 4] =
            [&["service", "ls"], &["secret", "ls"], &["network", "ls"], &["ps", "--all"]];
        let on_the_worker: [&[&str]; 2] =
            [&["--host", &second, "ps", "--all"], &["--host", &second, "network", "ls"]];
        if !std::thread::panicking() {
            assert_eq!(on_the_manager.map(|list| docker(&[list, &ours].concat())).concat(), "");
            wait_for("the worker to tidy up", WAIT_TIMEOUT, || {
                on_the_worker.iter().all(|list| docker(&[list, &ours[..]].concat()).is_empty())
            });
        }
    }
}

#[test]
#[ignore = "needs scripts/two-engines.sh"]
fn the_mutex_passes_through_a_partition_and_a_negative_control_still_fails() {
    let _swarm = lock_swarm();
    crate::backends::mutex_through_a_partition(&cluster(3));
    crate::backends::negative_control(&cluster(2));
}

#[test]
#[ignore = "needs scripts/two-engines.sh"]
fn the_state_machine_passes_through_faults_and_each_clock_is_measured_within_its_error() {
    let _swarm = lock_swarm();
    let faults = "fault=[{kind='partition', node='n0', at='300ms', for='500ms'}, {kind='kill', node='n1', at='1500ms', for='100ms'}]";
    let ran = pass_example("kv", &[&cluster(4), faults, "clocks.kind=hybrid"]);
    assert_eq!(ran.then("check", &[]).out, ran.output.out);
    assert!(
        ran.number("/clocks/skew_error_ns") > 0
            && ran.link("n1", "n0")["delay_mean_ns"].as_f64() > Some(8.0 * MS as f64)
    );
    let offsets = variable("TICKLINE_CLOCK_OFFSETS");
    for ((name, other), seconds) in [("alpha", "beta"), ("beta", "alpha")].into_iter().zip(offsets.split(' '))
    {
        let machine = ran.list("/machines").iter().find(|machine| machine["name"] == name).unwrap();
        let wrong_by =
            machine["offset_ns"].as_i64().unwrap().abs_diff(seconds.parse::<i64>().unwrap() * 1_000_000_000);
        println!("{name} was measured {wrong_by} ns wrong, and claims {}", machine["error_ns"]);
        assert!(Some(wrong_by) <= machine["error_ns"].as_u64() && machine["round_trips_ns"][other].is_u64());
    }
}

#[test]
#[ignore = "needs scripts/two-engines.sh"]
fn nodes_spread_by_themselves_and_the_image_can_come_from_a_registry() {
    let _swarm = lock_swarm();
    // Another node program makes another image, which beta cannot have from an earlier test.
    let binary =
        format!("cluster={{backend='swarm', nodes=4, binary='{}'}}", env!("CARGO_BIN_EXE_tickline-node"));
    TestDir::of_file(example("kv")).run(&[&binary]).output.expect(3, "name a cluster.registry");
    let ran = pass_example(
        "kv",
        &[&binary, &format!("cluster.registry={}/tickline", variable("TICKLINE_REGISTRY")), "duration=300ms"],
    );
    assert!(
        ran.list("/machines").len() == 2
            && ran.list("/machines").iter().all(|machine| machine["nodes"][0].is_string())
    );
}

#[test]
#[ignore = "needs scripts/two-engines.sh"]
fn a_label_that_no_machine_has_is_explained() {
    let _swarm = lock_swarm();
    TestDir::of_file(example("kv"))
        .run(&[&cluster(2), "cluster.node.1.label=host=gamma"])
        .output
        .expect(3, "the task of n1 did not start: no suitable node");
}

#[test]
#[ignore = "needs scripts/two-engines.sh"]
fn a_lost_machine_is_named_and_what_was_collected_is_kept() {
    let _swarm = lock_swarm();
    let set_wire = |state| {
        let host = ["--target", &variable("TICKLINE_SECOND_HOST_PID"), "--net"];
        CommandOutput::of(Command::new("nsenter").args(host).args(["ip", "link", "set", "wire", state]))
            .expect(0, "");
    };
    let mut live = LiveRun::start(&[&cluster(3)]);
    set_wire("down");
    let ran = live.wait();
    set_wire("up");
    ran.output.expect(3, "the machine beta, with");
    assert!(ran.check("mutual-exclusion")["examined"].as_u64() > Some(0));
    wait_for("beta to return", WAIT_TIMEOUT, || {
        !docker(&["node", "ls", "--format", "{{.Status}}"]).contains("Down")
    });
}

#[test]
#[ignore = "needs scripts/two-engines.sh"]
fn a_programs_messages_cross_their_links_between_machines() {
    let _swarm = lock_swarm();
    let program = test_program("reference-node");
    let image = TestImage::with("swarm", &[&program]);
    let faults = "fault=[{kind='partition', node='n0', at='100ms', for='300ms'}, {kind='kill', node='n1', at='500ms', for='100ms'}]";
    let command = format!("cluster.command=['{program}', '{{data}}']");
    let network = "network={delay='20ms', loss='10%', duplicate='10%'}";
    let ran = pass(&[
        &cluster(2),
        &image.setting(),
        &command,
        network,
        faults,
        "workload.kind=lin-kv",
        "duration=1500ms",
        "seed=1",
    ]);
    let link = ran.link("n1", "n0");
    assert!(["lost", "duplicated", "partitioned"].iter().all(|fate| count(&link[fate]) > 0), "{link}");
    assert!(
        count(&link["messages"]["delay_ns"]["p50"]) + ran.number("/clocks/skew_error_ns") >= 20 * MS,
        "{link}"
    );
}
