//! Clusters of built-in nodes under faults, and the verdicts that they get.

use crate::harness::{FinishedRun, MS, TestDir, count, pass, seeds};

fn each_workload_and_seed(overrides: &[&str], more: impl Fn(&FinishedRun)) {
    for (seed, kind) in seeds(2).flat_map(|seed| [(seed, "mutex"), (seed, "kv")]) {
        let own = [
            &format!("seed={seed}"),
            &format!("workload.kind={kind}"),
            "workload.clients=2",
            "network.delay=2ms",
        ];
        more(&pass(&[&own, overrides].concat()));
    }
}

fn stalled_through_the_fault(ran: &FinishedRun) {
    // Operations that were under way may still finish after the fault begins.
    let at = ran.number("/faults/0/at_ns");
    let until = ran.number("/faults/0/until_ns");
    let covers = |stall: &serde_json::Value| {
        count(&stall["from_ns"]) < at.midpoint(until) && stall["to_ns"].as_u64() >= Some(until)
    };
    assert!(ran.list("/operations/stalls").iter().any(covers), "{}", ran.output.out);
    assert!(ran.summary["faults"][0]["resumed_after_ns"].is_u64());
}

#[test]
fn a_fifth_of_the_packets_lost() {
    each_workload_and_seed(&["network.loss=20%", "duration=1s"], |ran| {
        assert!(ran.list("/links").iter().any(|link| count(&link["lost"]) > 0));
    });
}

#[test]
fn a_partition_longer_than_the_idle_timeout() {
    each_workload_and_seed(
        &["fault=[{kind='partition', at='200ms', for='2s', node='n1'}]", "duration=2400ms"],
        |ran| {
            stalled_through_the_fault(ran);
            assert!(ran.list("/connections").iter().any(|path| path["connections"].as_u64() > Some(1)));
        },
    );
}

#[test]
fn a_pause() {
    each_workload_and_seed(
        &["fault=[{kind='pause', at='200ms', for='1s', node='n0'}]", "duration=1400ms"],
        stalled_through_the_fault,
    );
}

#[test]
fn kills_at_random_moments() {
    each_workload_and_seed(
        &["random_faults={count=4, kinds=['kill'], shortest='1ms'}", "duration=1500ms"],
        |ran| {
            let logs = (0..3).map(|node| ran.log(&format!("n{node}")));
            assert!(logs.collect::<String>().contains("is back from its journal"));
            assert_eq!(std::fs::read_dir(ran.dir.out().join("history")).unwrap().count(), 3);
        },
    );
}

#[test]
fn snapshots_and_phone_calls_come_through_kills_too() {
    for workload in
        ["workload={kind='bank', snapshot_period='20ms'}", "workload={kind='anomaly', pass_timestamp=true}"]
    {
        pass(&[
            workload,
            "random_faults={count=3, kinds=['kill']}",
            "duration=1s",
            "network.delay=2ms",
            "seed=3",
        ]);
    }
}

#[test]
fn each_shape_of_partition_cuts_its_own_links() {
    let shapes = [
        ("groups=[['n0'], ['n1', 'n2']], one_way=true", "n0>n1 n0>n2"),
        ("groups=[['n0', 'n1'], ['n1', 'n2']]", "n0>n2 n2>n0"),
        ("node='n1'", "n0>n1 n1>n0 n1>n2 n2>n1"),
        ("from='n2', to='n1'", "n2>n1"),
    ];
    for (shape, cut) in shapes {
        let ran =
            pass(&["workload.kind=kv", "duration=700ms", &format!("fault=[{{kind='partition', {shape}}}]")]);
        let links = ran.list("/links").iter().filter(|link| count(&link["partitioned"]) > 0);
        let names: Vec<_> =
            links.map(|link| format!("{}>{}", link["from"], link["to"]).replace('"', "")).collect();
        assert_eq!(names.join(" "), cut);
    }
}

#[test]
fn a_node_that_never_returns_fails_progress_by_name() {
    let ran = TestDir::of_text("").run(&[
        "workload.kind=kv",
        "duration=600ms",
        "fault=[{kind='kill', at='100ms', node='n2'}]",
    ]);
    ran.output.expect(1, "n2 stopped after");
    assert_eq!(ran.check("progress")["result"], "violated");
}

#[test]
fn a_network_that_never_delivers_ends_at_the_drain_limit() {
    let ran =
        TestDir::of_text("").run(&["workload.kind=kv", "duration=200ms", "drain=2s", "network.loss=100%"]);
    ran.output.expect(1, "never reached");
    assert!(ran.number("/operations/completed") == 0 && ran.number("/load_ns") == 200 * MS);
}

#[test]
fn a_fault_that_touched_nothing_is_flagged() {
    let ran = pass(&[
        "workload={kind='mutex', client_nodes=['n0']}",
        "duration=200ms",
        "fault=[{kind='forge', node='n1'}]",
    ]);
    ran.output.expect(0, "the fault \"forge n1\" at 0 touched nothing");
}

#[test]
fn a_cluster_that_is_only_slow_is_not_called_stuck() {
    let run = |overrides: &[&str]| {
        TestDir::of_text("duration = '100ms'\nworkload.kind = 'kv'").run(overrides).output
    };
    run(&["network.delay=300ms", "drain=100ms", "expect.violated=['progress']"])
        .expect(3, "the drain was too short to tell");
    run(&["network.rate=100kbit", "workload.payload=1000000", "drain=2s"])
        .expect(3, "the drain was too short to tell");
}

#[test]
fn what_never_happened_cannot_meet_an_expectation() {
    let run = |more: &[&str]| {
        TestDir::of_text("duration = '900ms'\nfault = [{kind='kill', at='400ms', node='n0'}]")
            .run(more)
            .output
    };
    run(&["workload.kind=kv", "expect={ignored=['progress'], max_p99='1h'}"])
        .expect(3, "expect.max_p99 cannot be judged");
    run(&["workload.kind=clock-sync", "clocks={sync=false, resync_at=['0ms', '800ms']}"])
        .expect(3, "resynchronization is unknown");
}

#[test]
fn physical_timestamps_that_outlive_a_jump_back_are_no_violation() {
    for seed in seeds(3) {
        let jump = "fault=[{kind='clock-jump', node='n0', by='1s', at='505ms', for='25ms'}]";
        pass(&[
            jump,
            "workload.kind=kv",
            "clocks.kind=physical",
            "cluster.nodes=2",
            "network.delay=60ms",
            "duration=1500ms",
            &format!("seed={seed}"),
        ]);
    }
}

#[test]
fn hybrid_timestamps_made_in_the_moment_before_a_jump_are_no_violation() {
    // A node takes its first steps, and those that fell due in a pause, all at one moment.
    let faults = "fault=[{kind='clock-jump', node='n0', by='1s', at='0s'}, \
        {kind='pause', node='n1', at='200ms', for='400ms'}, {kind='clock-jump', node='n1', by='2s', at='500ms'}]";
    let ran = pass(&[faults, "workload.kind=mutex", "clocks.kind=hybrid", "cluster.nodes=2", "duration=1s"]);
    assert_eq!(ran.check("hybrid-bound")["result"], "held");
}

#[test]
fn a_forged_hybrid_timestamp_is_out_of_bounds() {
    let overrides =
        ["workload.kind=mutex", "clocks.kind=hybrid", "duration=300ms", "fault=[{kind='forge', node='n1'}]"];
    TestDir::of_text("").run(&overrides).output.expect(1, "hybrid-bound was violated");
}

#[test]
fn a_slow_link_recovers_from_a_partition() {
    for seed in seeds(1) {
        // The partition is long enough to drop the connection, so that the node has to dial through the slow link.
        let fault = "fault=[{kind='partition', node='n0', at='500ms', for='5500ms'}]";
        let slow = ["cluster.nodes=2", "clocks.sync=false", "workload.kind=mutex", "network.rate=48kbit"];
        let ran = pass(&[&slow[..], &[fault, "duration=6s", &format!("seed={}", seed + 3)]].concat());
        assert!(count(&ran.list("/connections")[0]["connections"]) > 1, "{}", ran.output.out);
    }
}
