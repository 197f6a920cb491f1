//! The built-in workloads at several cluster sizes and loads, and the verdicts that they get.

use tickline_orchestrator::{Plan, Run, Verdict};

use crate::harness::{MS, TestDir, example, pass};

#[test]
fn small_clusters_reach_a_pass() {
    for nodes in [1, 2, 5] {
        for kind in ["mutex", "kv"] {
            let ran = pass(&[
                &format!("cluster.nodes={nodes}"),
                &format!("workload.kind={kind}"),
                "duration=500ms",
            ]);
            assert!(ran.number("/operations/completed") > 0);
            assert_eq!(ran.list("/links").len(), nodes * (nodes - 1));
        }
    }
}

/// A busy client on every node would queue so many packets at the shim that the host's speed decided the verdict.
#[test]
fn thirty_two_nodes_reach_a_pass_with_one_client_through_the_shim_and_with_all_directly() {
    for kind in ["workload.kind=mutex", "workload.kind=kv"] {
        let run = |more: &[&str]| pass(&[&[kind, "cluster.nodes=32", "duration=500ms"], more].concat());
        let shimmed = run(&["workload.client_nodes=['n31']", "clocks.sync=false"]);
        assert!(shimmed.number("/operations/completed") > 0);
        assert_eq!(shimmed.list("/links").len(), 32 * 31);
        assert!(run(&["network.shim=false"]).number("/operations/completed") > 0);
    }
}

#[test]
fn a_test_can_run_a_config_with_the_node_binary_and_get_a_typed_outcome() {
    let folder = tempfile::tempdir().unwrap();
    let overrides =
        [format!("cluster.binary={}", env!("CARGO_BIN_EXE_tickline-node")), "duration=500ms".into()];
    let plan = Plan::load(example("kv"), &overrides).unwrap();
    let outcome = Run::new(&plan).node_program("/nowhere").out(folder.path()).finish().unwrap();
    assert_eq!(outcome.summary.verdict, Verdict::Pass);
    assert_eq!(
        outcome.summary.check(tickline_history::CheckName::Agreement).unwrap().examined,
        outcome.summary.operations.completed
    );
}

#[test]
fn at_a_fixed_rate_latency_counts_from_when_an_operation_was_due() {
    // One client needs 50 ms for each operation, and one falls due every 10 ms.
    let ran = pass(&[
        "workload={kind='kv', rate=100, clients=1, client_nodes=['n0']}",
        "network.delay=25ms",
        "duration=1s",
    ]);
    let completed = ran.number("/operations/completed");
    assert_eq!(completed + ran.number("/operations/never_started"), 100);
    assert!(ran.number("/operations/latency_ns/max") >= (completed * 40 + 10) * MS);
    ran.output.expect(0, "the rate was not kept");
}

#[test]
fn with_ties_broken_by_id_the_last_node_never_wins_one() {
    let ran = crate::harness::pass_example("papers/rotating-ties", &["clocks.tie_break=id"]);
    assert!(ran.number("/messages/ties_won/0") > 0 && ran.number("/messages/ties_won/2") == 0);
}

#[test]
fn a_violation_or_an_unmet_expectation_is_a_fail() {
    let run = |name, overrides: &[&str]| {
        TestDir::of_file(example(name)).run(&[&["duration=600ms"], overrides].concat())
    };
    let violated = run("papers/friend-central", &["expect.violated=[]"]);
    violated.output.expect(1, "FAIL request-order was violated");
    assert_eq!(violated.check("request-order")["witness"]["events"].as_array().unwrap().len(), 5);
    run("papers/friend-central", &["expect.violated=[]", "expect.ignored=['request-order']"]).passed();
    run("kv", &["expect.violated=['agreement']"])
        .output
        .expect(1, "agreement held, and expect.violated says that it must fail");
    let slow = run("kv", &["expect={min_throughput=1e9, max_p99='1ms', max_skew='1ns'}"]);
    assert_eq!((slow.output.status, slow.list("/reasons").len()), (Some(1), 3));
    run("kv", &["expect={min_throughput=0.1, max_p99='1h', max_skew='1s'}"]).passed();
}

#[test]
fn a_run_that_examined_nothing_is_no_pass() {
    let run = |overrides: &[&str]| TestDir::of_text("duration = '200ms'").run(overrides).output;
    run(&["workload.kind=bank"]).expect(3, "the history has no snapshots to examine");
    run(&["workload.kind=clock-sync", "cluster.nodes=1"]).expect(3, "INCONCLUSIVE");
    run(&[
        "workload.kind=kv",
        "clocks.sync=false",
        "expect.ignored=['clock-condition', 'progress', 'agreement', 'linearizable']",
    ])
    .expect(3, "nothing was judged");
}

#[test]
fn an_overstated_min_delay_is_named_and_not_judged() {
    let ran = TestDir::of_file(example("clock-sync")).run(&["clocks.min_delay=2s", "duration=1s"]);
    ran.output.expect(3, "and min_delay is 2.00 s");
    assert_eq!(ran.summary["clocks"]["hypotheses"]["min-delay"], false);
}

#[test]
fn a_digest_keeps_no_commands_and_is_still_judged() {
    let overrides = ["record=digest", "workload={kind='kv', clients=64}", "duration=600ms"];
    let ran =
        pass(&[&overrides[..], &["fault=[{kind='kill', node='n1', at='200ms', for='100ms'}]"]].concat());
    assert_eq!(ran.check("agreement")["examined"], ran.number("/operations/completed"));
    assert!(
        ran.number("/operations/latency_ns/p50") > 0
            && ran.events().iter().all(|event| event["msg"].is_string())
    );
    assert_eq!(ran.then("check", &[]).out, ran.output.out);
    let forged = TestDir::of_text("fault = [{ kind = 'forge', node = 'n2', at = '100ms' }]").run(&overrides);
    forged.output.expect(1, "n2 backdated");
    forged.output.expect(1, "agreement was violated");
}

#[test]
fn a_mutex_is_never_judged_from_a_digest() {
    let ran = crate::harness::pass_example("mutex-unordered", &["record=digest"]);
    ran.output.expect(0, "cannot be judged from a digest, so its events are kept");
}
