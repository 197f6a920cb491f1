//! What decides a verdict beside the workload's own check, and how that is reported.

use serde_json::Value;

use crate::harness::{CommandOutput, MS, TestDir, count, pass, test_program, tickline};
use crate::reference::reference;

#[test]
fn a_follower_that_only_refuses_has_recovered() {
    let ran = reference("lin-kv", "followers-refuse", &[]).passed();
    assert_eq!(
        (&ran.check("recovery")["result"], count(&ran.check("recovery")["examined"])),
        (&"held".into(), 3)
    );
}

#[test]
fn after_a_kill_for_good_recovery_is_reported_and_does_not_decide() {
    let ran = reference("lin-kv", "", &["fault=[{kind='kill', node='n0', at='600ms'}]", "drain=4s"]).passed();
    assert_eq!(
        (&ran.check("recovery")["result"], &ran.check("recovery")["role"]),
        (&"violated".into(), &"ignored".into())
    );
}

#[test]
fn a_crash_can_be_the_negative_control() {
    reference("echo", "crash", &["expect.violated=['exit-status']"]).passed();
}

#[test]
fn every_key_is_read_on_every_node_after_the_load() {
    let events =
        reference("lin-kv", "", &["workload.keys=40", "workload.client_nodes=['n1']"]).passed().events();
    for (node, key) in ["n0", "n1", "n2"].into_iter().flat_map(|node| (0..40).map(move |key| (node, key))) {
        let is_final_read = |event: &Value| {
            event["node"] == node
                && event["body"]["key"] == key
                && event["body"]["type"] == "read"
                && count(&event["t_ns"]) >= 800 * MS
        };
        assert!(events.iter().any(is_final_read), "{node} {key}");
    }
}

#[test]
fn a_store_that_never_settles_a_compare_and_set_is_no_pass() {
    reference("lin-kv", "cas-never-definite", &["workload.rate=300"])
        .output
        .expect(3, "no cas ever succeeded");
}

#[test]
fn max_p99_counts_operations_that_never_started() {
    let limit = ["expect.max_p99=500ms", "duration=1500ms"];
    reference("echo", "", &limit).passed();
    for kind in ["pause", "kill"] {
        let fault = format!("fault=[{{kind='{kind}', node='n1', at='505ms'}}]");
        reference("echo", "", &[limit[0], limit[1], &fault]).output.expect(1, "expect.max_p99");
    }
}

#[test]
fn min_throughput_counts_refusals_only_if_they_tell_what_a_key_held() {
    let limit = ["expect.min_throughput=70", "workload.keys=100"];
    assert!(reference("lin-kv", "", &limit).passed().number("/operations/completed") < 40);
    reference("lin-kv", "followers-refuse", &limit).output.expect(1, "expect.min_throughput is 70");
}

#[test]
fn max_skew_is_not_met_when_it_judged_too_little() {
    let run = |overrides: &[&str]| {
        TestDir::of_text("seed = 1\nduration = '1s'\nworkload.kind = 'clock-sync'\nexpect.max_skew = '200ms'")
            .run(overrides)
    };
    run(&["clocks.offset=5s"]).output.expect(3, "before the clocks settled");
    run(&["clocks.offset=50ms"]).passed();
    run(&["cluster.nodes=1", "workload.kind=kv", "duration=100ms"])
        .output
        .expect(3, "expect.max_skew judged nothing");
}

#[test]
fn a_fault_touches_only_the_systems_own_messages() {
    let cut = "fault=[{kind='partition', from='n1', to='n2', at='100ms'}]";
    let idle = reference("unique-ids", "", &[cut, "network.delay=1ms"]).passed();
    idle.output.expect(0, "touched nothing");
    idle.output.expect(0, "the impaired links carried nothing");
    // Only QUIC's keep-alives cross between two clients of a central scheduler.
    let central =
        pass(&["workload={kind='mutex', scheduler='central'}", "clocks.sync=false", "duration=800ms", cut]);
    assert!(central.number("/faults/0/touched") == 0 && count(&central.link("n1", "n2")["partitioned"]) > 0);
    let busy = reference("broadcast", "", &[cut, "network.delay=1ms"]).passed();
    assert!(
        busy.number("/faults/0/touched") > 0 && !busy.output.out.contains("nothing"),
        "{}",
        busy.output.out
    );
}

#[test]
fn a_built_in_nodes_messages_show_what_quic_added() {
    let ran = pass(&[
        "workload.kind=kv",
        "cluster.nodes=2",
        "clocks.sync=false",
        "duration=1s",
        "network={delay='10ms', loss='20%'}",
    ]);
    let messages = &ran.link("n0", "n1")["messages"];
    assert_eq!(count(&messages["sent"]), count(&messages["received"]));
    assert!(count(&messages["delay_ns"]["max"]) > 25 * MS, "{messages}");
    let page = std::fs::read_to_string(ran.dir.out().join("report.html")).unwrap();
    assert!(page.contains("Messages, as the nodes recorded them"));
}

#[test]
fn slow_operations_are_not_stalls_and_an_outage_is() {
    let dir = TestDir::of_text("");
    let script = r#"while read -r line; do id=${line#*\"msg_id\":}; id=${id%%[,\}]*}; src=${line#*\"src\":\"}; src=${src%%\"*}
        case $line in *init*) type=init_ok;; *) type=generate_ok; sleep 0.3;; esac
        echo "{\"dest\":\"$src\",\"body\":{\"type\":\"$type\",\"in_reply_to\":$id,\"id\":$id}}"; done"#;
    let command =
        format!("cluster={{nodes=1, command=['sh', '{}']}}", dir.write("slow.sh", script).display());
    let ran = pass(&["workload={kind='unique-ids', rate=2}", "duration=2s", &command]);
    assert!(
        ran.number("/operations/latency_ns/p50") >= 300 * MS && ran.list("/operations/stalls").is_empty()
    );
    let paused = reference(
        "echo",
        "",
        &["cluster.nodes=1", "duration=1500ms", "fault=[{kind='pause', node='n0', at='300ms', for='900ms'}]"],
    );
    assert!(!paused.passed().list("/operations/stalls").is_empty());
}

#[test]
fn an_error_names_the_node_whose_command_is_wrong() {
    let own = |command: &str| format!("cluster.node=[{{name='n2', command={command}}}]");
    reference("echo", "", &[&own("['no-such-program']")])
        .output
        .expect(2, "cluster.node.0.command, for n2: there is no");
    reference("echo", "", &[&own("[]")]).output.expect(2, "for n2, give the program");
}

#[test]
fn a_sweep_shows_warnings_and_no_skew_for_a_program() {
    let config = format!(
        "duration = '200ms'\nworkload.kind = 'echo'\ncluster.command = ['{}', '{{data}}']",
        test_program("reference-node")
    );
    let dir = TestDir::of_text(&config);
    let mut sweep = tickline();
    sweep.arg("sweep").arg(dir.folder.path().join("test.toml")).args([
        "--vary",
        "network.delay=0ms,1ms",
        "--seed",
        "1",
    ]);
    CommandOutput::of(sweep.arg("--out").arg(dir.out()))
        .expect(0, "1ms seed 1: warning: the impaired links carried nothing");
    let read = |name: &str| std::fs::read_to_string(dir.out().join(name)).unwrap();
    let csv = read("sweep.csv");
    let rows: Vec<Vec<_>> = csv.lines().map(|line| line.split(',').collect()).collect();
    let cell = |row: usize, name| rows[row][rows[0].iter().position(|heading| *heading == name).unwrap()];
    assert_eq!([cell(1, "max_skew_ns"), cell(1, "warnings")], ["", ""]);
    assert!(cell(2, "warnings").contains("carried nothing"), "{csv}");
    assert!(read("report.html").contains("carried nothing") && !read("report.html").contains("Clock skew"));
    let summary: Value = serde_json::from_str(&read("runs/0001/summary.json")).unwrap();
    assert_eq!(summary["clocks"].get("max_skew_ns"), Some(&Value::Null));
    assert_eq!(read("runs/0001/skew.csv").lines().count(), 1);
}

#[test]
fn losing_one_node_for_good_does_not_excuse_another_that_never_restarts() {
    let faults =
        "fault=[{kind='kill', node='n0', at='100ms', for='50ms'}, {kind='kill', node='n2', at='200ms'}]";
    let run = |switch, more: &str| crate::reference::reference("echo", switch, &[faults, "drain=3s", more]);
    run("", "seed=1").passed();
    run("hang-on-restart", "seed=1")
        .output
        .expect(3, "INCONCLUSIVE n0's program was not ready again by the end");
    run("hang-on-restart", "expect.ignored=['recovery']").passed();
}
