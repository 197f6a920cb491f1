//! The network is really in a cluster's path.

use std::collections::HashMap;

use crate::harness::{MS, TestDir, count, pass};

pub(crate) fn an_uncontended_grant_takes_one_round_trip(backend: &str) {
    let ran =
        pass(&[backend, "workload={kind='mutex', client_nodes=['n1']}", "network.delay=20ms", "duration=2s"]);
    let mut requested = HashMap::new();
    let mut waits = Vec::new();
    for event in ran.events().into_iter().filter(|event| event["node"] == "n1") {
        let at = event["t_ns"].as_u64().unwrap();
        match event["kind"].as_str().unwrap() {
            "request" => {
                requested.insert(event["request"].to_string(), at);
            }
            "grant" => waits.push(at - requested[&event["request"].to_string()]),
            _ => {}
        }
    }
    // A busy host can slow any number of grants, so the fastest tells what the network added.
    let fastest = waits.into_iter().min().unwrap();
    assert!((40 * MS..=44 * MS).contains(&fastest), "{fastest}");
}

#[test]
fn every_packet_is_accounted_for() {
    let ran = pass(&[
        "workload={kind='kv', clients=32}",
        "network.profile=lossy",
        "duration=1s",
        "transport.congestion=bbr",
    ]);
    let total = |key: &str| ran.list("/links").iter().map(|link| link[key].as_u64().unwrap()).sum::<u64>();
    assert!(total("lost") > 0 && total("reordered") > 0);
    assert_eq!(
        total("packets") + total("duplicated"),
        total("delivered") + total("lost") + total("queued") + total("shim_dropped")
    );
    assert!(
        ran.list("/connections")
            .iter()
            .all(|path| count(&path["rtt_ns"]) > 0 && count(&path["congestion_window"]) > 0)
    );
}

#[test]
fn without_the_shim_nodes_talk_directly() {
    let ran = pass(&["workload.kind=kv", "network.shim=false", "duration=200ms"]);
    assert!(ran.list("/links").is_empty() && ran.summary["shim"].is_null());
}

#[test]
fn a_run_directory_keeps_its_own_copy_of_a_trace() {
    let dir = TestDir::of_text("duration = '500ms'\nnetwork.trace = 'link.down'\nworkload.kind = 'kv'");
    let trace = dir.write("link.down", "2\n4\n");
    let ran = dir.run(&[]).passed();
    assert_eq!(ran.link("n0", "n1")["phases"][0]["asked"]["bits_per_second"], 6_000_000);
    std::fs::remove_file(trace).unwrap();
    ran.then("check", &[]).expect(0, "PASS");
}
