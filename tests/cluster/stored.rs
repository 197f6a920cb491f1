//! A run directory, read back.

use std::collections::HashMap;

use serde_json::Value;
use tickline_history::{Kind, NodeLog};

use crate::harness::{CommandOutput, FinishedRun, TestDir, count, pass, pass_example, tickline};

fn short_run() -> FinishedRun {
    pass_example("mutex", &["duration=500ms", "cluster.nodes=3"])
}

#[test]
fn check_gives_the_same_answer_as_the_run() {
    let ran = pass_example("faults/random", &["duration=1s"]);
    assert_eq!(ran.then("check", &[]).out, ran.output.out);
    assert_eq!(serde_json::from_str::<Value>(&ran.then("check", &["--json"]).out).unwrap(), ran.summary);
}

#[test]
fn the_stored_config_repeats_the_experiment() {
    let first = pass(&["workload.kind=kv", "duration=200ms"]);
    let second = TestDir::of_file(first.dir.out().join("config.toml")).run(&[]).passed();
    let read = |ran: &FinishedRun, name| std::fs::read_to_string(ran.dir.out().join(name)).unwrap();
    assert_eq!(read(&first, "config.toml"), read(&second, "config.toml"));
    let skew = read(&first, "skew.csv");
    let again = read(&second, "skew.csv");
    assert!(
        skew.starts_with("t_ns,skew_ns,n0_error_ns,n1_error_ns,n2_error_ns\n0,")
            && skew.lines().count() == 22
    );
    assert_eq!(skew.lines().nth(1), again.lines().nth(1));
    let keys = |ran: &FinishedRun| -> Vec<Value> {
        ran.events()
            .into_iter()
            .filter(|event| event["node"] == "n0" && event["kind"] == "invoke")
            .map(|event| event["key"].clone())
            .collect()
    };
    let first_keys = keys(&first);
    let second_keys = keys(&second);
    let shared = first_keys.len().min(second_keys.len());
    assert!(shared > 0 && first_keys[0].is_u64());
    assert_eq!(first_keys[..shared], second_keys[..shared]);
}

#[test]
fn exported_events_are_numbered_and_matched() {
    let mut counts = HashMap::new();
    let mut sends = HashMap::new();
    for event in short_run().events() {
        let seen = counts.entry(event["node"].to_string()).or_insert(0);
        *seen += 1;
        assert!(event["seq"] == *seen && event["t_ns"].is_u64());
        match event["kind"].as_str().unwrap() {
            "send" => assert!(sends.insert(event["msg"].to_string(), event).is_none()),
            "recv" => {
                let send = &sends[&event["msg"].to_string()];
                assert!(
                    send["node"] == event["from"] && send["to"].as_array().unwrap().contains(&event["node"])
                );
                assert!(
                    count(&send["clock"]) < count(&event["clock"])
                        && count(&send["t_ns"]) < count(&event["t_ns"])
                );
            }
            _ => assert!(event["resource"] == 0 && event["request"].is_string()),
        }
    }
    assert_eq!(counts.len(), 3);
}

#[test]
fn order_says_how_two_events_stand() {
    let ran = short_run();
    let receipt = ran.events().into_iter().find(|event| event["kind"] == "recv").unwrap();
    let send = receipt["msg"].as_str().unwrap();
    let recv = format!("{}:{}", receipt["node"].as_str().unwrap(), receipt["seq"]);
    ran.then("order", &[send, &recv]).expect(0, &format!("before {send} -> {recv}"));
    ran.then("order", &[&recv, send]).expect(0, &format!("after {send} -> {recv}"));
    ran.then("order", &["n0:1", "n0:2"]).expect(0, "before by the order of n0's own events");
    ran.then("order", &["n0:1", "n1:1"]).expect(0, "concurrent");
    ran.then("order", &["n0:1", "n1:0"]).expect(2, "no event n1:0");
    ran.then("order", &["n9:1", "n1:1"]).expect(2, "its nodes are n0 to n2");
}

#[test]
fn a_damaged_run_is_never_a_pass() {
    let ran = short_run();
    let with = |name: &str, change: &dyn Fn(&mut Vec<u8>)| {
        let path = ran.dir.out().join(name);
        let original = std::fs::read(&path).unwrap();
        let mut bytes = original.clone();
        change(&mut bytes);
        if bytes.is_empty() { std::fs::remove_file(&path) } else { std::fs::write(&path, bytes) }.unwrap();
        let output = ran.then("check", &[]);
        std::fs::write(&path, original).unwrap();
        output
    };
    with("history/n1.events", &|bytes| bytes.truncate(bytes.len() - 1))
        .expect(3, "the history of n1 is cut short");
    with("history/n1.events", &|bytes| bytes.clear()).expect(3, "the history of n1 is cut short");
    with("history/n1.events", &|bytes| bytes[22] ^= 1).expect(3, "n1.events: it is damaged at byte 12");
    with("history/n1.events", &|bytes| {
        *bytes = std::fs::read(ran.dir.out().join("history/n2.events")).unwrap()
    })
    .expect(3, "is that of n2");
    for length in [5, 15] {
        with("history/n1.events", &|bytes| bytes.truncate(length))
            .expect(3, "the history of n1 is cut short");
    }
    let other = short_run();
    with("run.json", &|bytes| *bytes = std::fs::read(other.dir.out().join("run.json")).unwrap())
        .expect(3, "are from different runs");
    with("config.toml", &|bytes| bytes.clear()).expect(2, "it has no config.toml");
    with("run.json", &|bytes| bytes.clear()).expect(3, "did not finish");
    with("run.json", &|bytes| bytes.truncate(40)).expect(3, "cannot read");
    let void = |bytes: &mut Vec<u8>| {
        let mut record: Value = serde_json::from_slice(bytes).unwrap();
        record["audit"]["socket_overflow"] = 1_000_000.into();
        *bytes = record.to_string().into();
    };
    with("run.json", &void).expect(3, "the host could not keep up");
    ran.then("check", &[]).expect(0, "PASS");
    CommandOutput::of(tickline().arg("check").arg(ran.dir.folder.path())).expect(2, "not a run directory");
}

#[test]
fn a_killed_nodes_history_that_has_lost_more_since_is_no_pass() {
    let kill = "fault=[{kind='kill', node='n1', at='500ms'}]";
    let ran =
        pass(&["workload.kind=mutex", "duration=600ms", "drain=100ms", kill, "expect.ignored=['progress']"]);
    ran.then("check", &[]).expect(0, "PASS");
    let path = ran.dir.out().join("history/n1.events");
    let mut log = NodeLog::read(&path).unwrap();
    log.events.pop().unwrap();
    log.write(&path).unwrap();
    ran.then("check", &[]).expect(3, "the history of n1 is cut short");
}

#[test]
fn check_reads_the_history_and_not_the_stored_verdict() {
    let ran = short_run();
    let path = ran.dir.out().join("history/n1.events");
    let mut log = NodeLog::read(&path).unwrap();
    log.events.iter_mut().find(|event| matches!(event.kind, Kind::Recv { .. })).unwrap().clock = 0;
    log.write(&path).unwrap();
    ran.then("check", &[]).expect(1, "clock-condition was violated");
}

/// Whether `new` has every field of `old`, with the same value. It may have more fields.
fn is_within(old: &Value, new: &Value) -> bool {
    match (old, new) {
        (Value::Object(old), _) => {
            old.iter().all(|(name, value)| new.get(name).is_some_and(|new| is_within(value, new)))
        }
        (Value::Array(old), Value::Array(new)) => {
            old.len() == new.len() && old.iter().zip(new).all(|(old, new)| is_within(old, new))
        }
        _ => old == new,
    }
}

#[test]
fn runs_of_every_released_format_still_open_whole() {
    let formats = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures")).unwrap();
    let runs: Vec<_> = formats
        .flat_map(|format| std::fs::read_dir(format.unwrap().path()).unwrap())
        .map(|run| run.unwrap().path())
        .collect();
    assert!(runs.len() >= 5);
    for path in runs {
        if path.is_file() {
            assert!(!tickline_orchestrator::bench::Results::read(&path).unwrap().benchmarks.is_empty());
            continue;
        }
        let dir = TestDir::of_text("");
        let copied = CommandOutput::of(std::process::Command::new("cp").arg("-r").arg(&path).arg(dir.out()));
        let ran = dir.into_finished_run(copied);
        assert!(
            is_within(&ran.summary, &serde_json::from_str(&ran.then("check", &["--json"]).out).unwrap()),
            "{path:?}"
        );
        let stored = std::fs::read_to_string(path.join("events.jsonl")).unwrap();
        assert!(
            is_within(
                &stored.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()).collect(),
                &ran.events().into()
            ),
            "{path:?}"
        );
        ran.then("report", &[]).expect(0, "report.html");
    }
}
