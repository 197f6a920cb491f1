//! Programs of a user's own, good and bad.

use std::time::Duration;

use tickline_history::{Cause, Event, Kind, NodeLog, Status, TrueTime};

use crate::availability::has_backend;
use crate::containers::TestImage;
use crate::harness::{FinishedRun, TestDir, wait_for};
use crate::live::process_status;

/// The main loop of a Maelstrom node in shell. For each request it sets `src`, `me`, `id` and `type`. It answers
/// `init` itself, and runs `$1` for anything else. `ok FIELDS` sends a reply.
const SERVE_LOOP: &str = r#"
field() { rest=${line#*\"$1\":}; rest=${rest%%[,\}]*}; rest=${rest#\"}; value=${rest%\"}; }
ok() { echo "{\"src\":\"$me\",\"dest\":\"$src\",\"body\":{\"type\":\"${type}_ok\",\"in_reply_to\":$id$1}}"; }
while read -r line; do
    field src; src=$value; field dest; me=$value; field msg_id; id=$value; field type; type=$value; field echo
    if [ "$type" = init ]; then ok; else eval "$1"; fi
done
"#;
const ECHO: &str = r#"ok ",\"echo\":\"$value\"""#;

fn run(script: &str, overrides: &[&str]) -> FinishedRun {
    let dir = TestDir::of_text(
        "duration = '400ms'\ncluster = { nodes = 2, command = ['sh', 'node.sh'] }\nworkload.kind = 'echo'",
    );
    dir.write("node.sh", &format!("serve() {{{SERVE_LOOP}}}\n{script}"));
    dir.run(overrides)
}

#[test]
fn a_right_echo_passes_and_a_wrong_one_is_shown() {
    assert!(run(&format!("serve '{ECHO}'"), &[]).passed().number("/operations/completed") > 0);
    run(r#"serve 'ok ",\"echo\":1"'"#, &[]).output.expect(1, "and answered {\"echo\":1");
}

#[test]
fn a_forwarded_request_is_answered_past_the_shim_and_lost_packets_are_lost_messages() {
    // n0 passes each request on with the client's own `src`, and n1 answers.
    let forward = format!(
        r#"serve 'if [ $me = n0 ]; then echo "${{line%%\"n0\"*}}\"n1\"${{line#*\"n0\"}}"; else {ECHO}; fi'"#
    );
    let ran = run(
        &forward,
        &[
            "network={delay='1ms', link=[{from='n1', delay='100ms'}]}",
            "workload.client_nodes=['n0']",
            "workload.timeout=20s",
        ],
    )
    .passed();
    let events = ran.events();
    let completed = ran.number("/operations/completed");
    let time =
        |kind: &str| events.iter().find(|event| event["kind"] == kind).unwrap()["t_ns"].as_u64().unwrap();
    let of_kind = |kind: &'static str| events.iter().filter(move |event| event["kind"] == kind);
    assert!(time("send") + 1_000_000 <= time("recv") && completed > 0);
    // Each of n0's requests is one message, and no reply is.
    assert_eq!(of_kind("send").count(), of_kind("ask").filter(|ask| ask["node"] == "n0").count());
    assert!(of_kind("send").all(|send| send["node"] == "n0" && send["name"] == "echo"));
    let lossy = run(&forward, &["network.loss=30%", "workload.client_nodes=['n0']", "seed=1"]).passed();
    assert!(lossy.number("/operations/unknown") > 0);
}

#[test]
fn a_node_that_hears_late_of_the_start_receives_nothing_before_it_was_sent() {
    const SLOW_NODE: &str = r#"#!/bin/sh
while read -r line; do
    case $line in *'"me":1'*) wait=0.3;; *Start*) sleep ${wait:-0};; *Stop*) [ $((stops += 1)) = 1 ] || break;; esac
    printf '%s\n' "$line"
done | 'TICKLINE' node"#;
    let dir = TestDir::of_text("");
    let binary = dir.write_script("node", &SLOW_NODE.replace("TICKLINE", env!("CARGO_BIN_EXE_tickline")));
    let binary = format!("cluster.binary={}", binary.display());
    let script = format!(r#"serve 'if [ $type = echo ]; then echo "$news"; {ECHO}; fi'"#);
    let script = format!(r#"news='{{"dest":"n1","body":{{"type":"news"}}}}'; {script}"#);
    let events =
        run(&script, &[&binary, "workload.client_nodes=['n0']", "duration=1500ms"]).passed().events();
    let first =
        |kind: &str| events.iter().find(|event| event["kind"] == kind).unwrap()["t_ns"].as_u64().unwrap();
    assert!(first("send") < first("recv"), "{events:?}");
}

#[test]
fn a_message_between_nodes_may_hold_any_json() {
    let body = r#"{"type":"odd","huge":1e400,"half":"\udc80"}"#;
    let script = format!(
        r#"odd='{{"dest":"n1","body":{body}}}'; serve 'if [ $type = echo ]; then printf "%s\n" "$odd"; {ECHO}; else printf "%s\n" "$line" >&2; fi'"#
    );
    assert!(run(&script, &[]).passed().log("n1").contains(body));
}

#[test]
fn a_late_reply_is_judged_and_a_second_one_is_named() {
    // The program answers a request only when the next arrives, and the one client sends that only after a timeout.
    let behind = r#"serve 'now=$id; id=$last; last=$now; [ -z "$id" ] || ok ",\"id\":7"'"#;
    let one_client = "workload={kind='unique-ids', clients=1, timeout='10ms'}";
    run(behind, &[one_client, "duration=1s"]).output.expect(1, "gave it out again");
    run(&format!("serve '{ECHO}; {ECHO}'"), &[]).output.expect(0, "only the first is judged");
}

#[test]
fn a_program_that_falls_silent_is_named() {
    let once = format!("serve '[ $me$answered = n1yes ] || {ECHO}; answered=yes'");
    let unjudged = ["workload.clients=64", "drain=500ms", "expect.ignored=['recovery']"];
    run(&once, &unjudged).output.expect(0, "n1 gave no definite answer to its last");
}

#[test]
fn a_program_that_falls_behind_its_input_is_named() {
    let slow = format!("serve 'sleep 0.02; {ECHO}'");
    let eager = ["cluster.nodes=1", "workload={kind='echo', rate=200, clients=100, timeout='20s'}"];
    run(&slow, &eager).output.expect(0, "n0's program fell behind its input");
}

#[test]
fn a_service_that_is_not_there_is_said_to_be_unsupported() {
    let ask = r#"echo '{"src":"n0","dest":"seq-kv","body":{"type":"read","msg_id":1}}'"#;
    let ran =
        run(&format!(r#"{ask}; serve 'if [ $type = error ]; then echo "$line" >&2; else {ECHO}; fi'"#), &[])
            .passed();
    ran.output.expect(0, "\"seq-kv\" is not supported");
    assert!(ran.log("n0").contains("\"code\":10"));
}

#[test]
fn a_program_that_misbehaves_gets_a_clear_message() {
    let cases = [
        ("echo starting up; sleep 600", "the program printed \"starting up\": that is not JSON"),
        ("echo '[1]'; sleep 600", "a message needs `dest` and `body`"),
        ("tr '\\0' x </dev/zero", "the line is longer than the limit"),
        ("echo out of luck >&2; exit 4", "out of luck error: the program exited (exit status: 4)"),
        ("serve true", "never answered a client"),
        ("serve 'src=c3000; ok'", "its `dest` is not the `src` of the request"),
        ("serve 'id=null; ok'", "it needs `in_reply_to`"),
    ];
    for (script, words) in cases {
        run(script, &["workload.timeout=100ms", "drain=300ms"]).output.expect(3, words);
    }
    for silent in ["sleep 600", r#"yes '{"dest":"c9","body":{}}'"#] {
        run(silent, &["cluster.ready_timeout=300ms"])
            .output
            .expect(3, "the program did not answer \"init\" within 300ms");
    }
    run("", &["cluster.command=['no-such-program']"])
        .output
        .expect(2, "there is no executable `no-such-program` on the path");
}

#[test]
fn a_program_that_dies_in_the_middle_of_a_line_has_crashed() {
    run(r#"serve 'printf "{\"dest\":"; exit 9'"#, &[]).output.expect(1, "ended unasked with exit status: 9");
}

#[test]
fn a_program_that_does_not_come_back_from_a_restart_is_no_pass() {
    let script = format!("[ -e \"$1/started\" ] && sleep 600; touch \"$1/started\"; serve '{ECHO}'");
    let overrides = [
        "cluster.command=['sh', 'node.sh', '{data}']",
        "fault=[{kind='kill', node='n1', at='300ms', for='10ms'}]",
        "drain=500ms",
    ];
    run(&script, &overrides)
        .output
        .expect(3, "n1 gave no definite answer after the load, but the drain was too short to tell");
}

#[test]
fn a_request_is_in_the_history_before_the_program_can_act_on_it() {
    let ran = run("serve 'kill -KILL $PPID'", &["cluster.nodes=1"]);
    ran.output.expect(3, "SIGKILL");
    assert!(ran.events().iter().any(|event| event["kind"] == "ask"));
}

#[test]
fn writes_that_are_lost_with_a_history_are_not_held_against_the_program() {
    // n0 is made to have read a value that only n1's history could explain.
    let ran = run("serve true", &["workload={kind='lin-kv', timeout='50ms'}", "drain=100ms"]);
    let path = |node| ran.dir.out().join(format!("history/n{node}.events"));
    let mut log = NodeLog::read(&path(0)).unwrap();
    let read = [
        Kind::Ask {
            number: 0,
            cause: Cause::Client { late_ns: 0 },
            body: r#"{"type":"read","key":0}"#.into(),
        },
        Kind::Answer { number: 0, status: Status::Ok, body: r#"{"type":"read_ok","value":-1}"#.into() },
    ];
    log.events = read.map(|kind| Event::new(TrueTime(1), 1, kind)).into();
    log.write(&path(0)).unwrap();
    ran.then("check", &[]).expect(1, "linearizable was violated");
    std::fs::remove_file(path(1)).unwrap();
    ran.then("check", &[]).expect(3, "the history of n1 is cut short");
}

#[test]
fn a_flood_is_bounded() {
    let big = r#"big=$(head -c 1000000 /dev/zero | tr '\0' x); serve 'while :; do echo "{\"dest\":\"c1\",\"body\":{\"x\":\"$big\"}}"; done'"#;
    run(big, &["workload.client_nodes=['n0']", "duration=600s"]).output.expect(3, "it floods its clients");
    let ran = run(
        &format!("head -c 100000000 /dev/zero >&2; serve '{ECHO}'"),
        &["cluster.nodes=1", "cluster.ready_timeout=60s"],
    )
    .passed();
    assert!(ran.log("n0").len() < 68_000_000 && ran.log("n0").contains("the rest is dropped"));
}

#[test]
fn forks_that_hide_and_ignore_sigterm_do_not_outlive_a_kill_or_the_run() {
    let script = format!(
        "trap '' TERM; ln -s /bin/sleep серверузла; (setsid sh -c 'echo $$ >>pids; exec ./серверузла 600' &) ; echo $$ >>pids; serve '{ECHO}'; sleep 600"
    );
    let ran = run(&script, &["fault=[{kind='kill', node='n0', at='200ms', for='50ms'}]"]).passed();
    let pids = std::fs::read_to_string(ran.dir.folder.path().join("pids")).unwrap();
    assert!(pids.lines().count() >= 4);
    wait_for("the forks to go", Duration::from_secs(2), || {
        pids.lines().all(|pid| process_status(pid.parse().unwrap()).is_none())
    });
}

fn own_networking(command: &str, overrides: &[&str]) -> FinishedRun {
    let cluster = format!(
        "[cluster]\nnodes = 2\nbackend = 'netns'\nprotocol = 'none'\ncommand = ['sh', '-c', '''{command}''']"
    );
    TestDir::of_text(&format!("duration = '200ms'\n{cluster}")).run(overrides)
}

#[test]
fn with_no_adapter_exit_statuses_are_judged() {
    own_networking("true", &["cluster.backend=process"]).output.expect(2, "needs netns or docker");
    if has_backend("netns") {
        let ran = own_networking(
            "echo {name} {address} {peers}; touch \"{data}/file\"",
            &["cluster.must_exit=true"],
        )
        .passed();
        assert_eq!(ran.log("n1"), "n1 10.213.0.2 10.213.0.1\n");
        own_networking("exit {index}", &["cluster.must_exit=true"])
            .output
            .expect(1, "n1's program ended with exit status: 1");
        own_networking("sleep 600 & exit 1", &["cluster.must_exit=true"])
            .output
            .expect(1, "ended with exit status: 1");
        let orphan = "pid=$(sleep 0.1 >/dev/null & echo $!); while kill -0 $pid; do sleep 0.02; done";
        own_networking(orphan, &["cluster.must_exit=true"]).passed();
        let late_restart = ["fault=[{kind='kill', node='n0', at='800ms', for='200ms'}]", "duration=1s"];
        let recover = |status| {
            format!("[ -e \"{{data}}/old\" ] && sleep 0.1 && {status}; touch \"{{data}}/old\"; sleep 600")
        };
        own_networking(&recover("exit 7"), &late_restart).output.expect(1, "ended with exit status: 7");
        own_networking(&recover("true"), &late_restart).passed();
        own_networking("sleep 600", &[]).output.expect(0, "still running at the end");
        own_networking("sleep 600", &["cluster.must_exit=true", "drain=200ms"])
            .output
            .expect(1, "program was still running at the end");
        own_networking("sleep 600", &["cluster.ready=['false']", "cluster.ready_timeout=200ms"])
            .output
            .expect(3, "did not pass its readiness probe");
    }
}

fn figure_before(log: &str, words: &str) -> f64 {
    log.split(words).next().unwrap().split([' ', '/']).next_back().unwrap().parse().unwrap()
}

/// n0 pings n1, and only that direction loses packets.
fn ping_sees_the_delay_and_the_loss(overrides: &[&str]) {
    let network = "network={delay='10ms', link=[{from='n0', loss='20%'}]}";
    let own = [
        network,
        "seed=1",
        "cluster.must_exit=true",
        "cluster.node=[{name='n1', command=['sleep', '600'], must_exit=false}]",
        "drain=60s",
    ];
    let ran = own_networking("ping -q -c 300 -i 0.01 -W 1 n1", &[&own, overrides].concat()).passed();
    let log = ran.log("n0");
    let lost = ran.link("n0", "n1")["lost"].as_f64().unwrap();
    let fastest: f64 = log.split("mdev = ").nth(1).unwrap().split('/').next().unwrap().parse().unwrap();
    assert!(
        (20.0..22.0).contains(&fastest)
            && (40.0..80.0).contains(&lost)
            && (figure_before(&log, "% packet loss") - lost / 3.0).abs() < 3.0,
        "{log}"
    );
}

#[test]
#[ignore = "needs ping and the netns backend"]
fn ping_in_a_namespace() {
    ping_sees_the_delay_and_the_loss(&[]);
}

#[test]
#[ignore = "needs ping and Docker"]
fn ping_from_the_users_image() {
    let image = TestImage::with("docker", &["sh", "ping", "sleep"]);
    ping_sees_the_delay_and_the_loss(&["cluster.backend=docker", &image.setting()]);
}

#[test]
#[ignore = "needs iperf3 and the netns backend"]
fn iperf_sees_the_rate() {
    let ran = crate::harness::pass_example("systems/iperf", &["network={rate='20Mbit', queue=100}"]);
    let log = ran.log("n1");
    // TCP's headers take 24 of each 1,472 bytes that the rate counts.
    let megabits = figure_before(log.lines().find(|line| line.contains("receiver")).unwrap(), " Mbits/sec");
    assert!((17.0..=20.0).contains(&megabits), "{log}");
}
