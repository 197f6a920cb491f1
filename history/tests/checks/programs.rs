//! Each check of a user's program is seen to fail.

use serde_json::{Value, json};
use tickline_history::check::{Ending, programs};
use tickline_history::linear::Budget;
use tickline_history::*;

use crate::script::{CLIENT, Script, assert_held, assert_violated};

fn exchange(script: &mut Script, node: u16, cause: Cause, request: Value, status: Status, reply: Value) {
    let number = script.now as u32;
    script.add(node, Kind::Ask { number, cause, body: request.to_string().into() });
    script.add(node, Kind::Answer { number, status, body: reply.to_string().into() });
}

fn answered(exchanges: &[(Value, Value)]) -> Script {
    let mut script = Script::new(2);
    for (node, (request, reply)) in [0, 1].into_iter().cycle().zip(exchanges) {
        let status = if reply.is_null() {
            Status::Unknown
        } else if reply["type"] == "error" {
            Status::Failed
        } else {
            Status::Ok
        };
        exchange(&mut script, node, CLIENT, request.clone(), status, reply.clone());
    }
    script
}

#[test]
fn an_echo_must_be_the_same_and_come_from_every_node() {
    let ask = || json!({ "type": "echo", "echo": "a" });
    let second = |reply| {
        programs::echo(
            &answered(&[(ask(), json!({ "type": "echo_ok", "echo": "a" })), (ask(), reply)]).history(),
        )
    };
    assert_held(second(json!({ "type": "echo_ok", "echo": "a" })), 2);
    assert_violated(second(json!({ "type": "echo_ok", "echo": "b" })), "n1 was asked");
    assert_violated(second(json!({ "type": "echo", "echo": "a" })), "n1 was asked");
    assert_eq!(
        second(Value::Null).note.as_deref(),
        Some("n1 never answered a client with a definite outcome")
    );
}

#[test]
fn ids_are_compared_as_values() {
    let give = |id: &str| {
        (
            json!({ "type": "generate" }),
            json!({ "type": "generate_ok", "id": serde_json::from_str::<Value>(id).unwrap() }),
        )
    };
    assert_violated(programs::unique_ids(&answered(&[give("1"), give("1.0")]).history()), "again");
    let long = answered(&[give("18446744073709551617"), give("18446744073709551999")]);
    assert_eq!(programs::unique_ids(&long.history()).result, Outcome::Unknown);
    assert_held(programs::unique_ids(&answered(&[give("1"), give("\"1\"")]).history()), 2);
    assert_violated(
        programs::unique_ids(&answered(&[give(r#"{"a":1,"b":2}"#), give(r#"{"b":2,"a":1}"#)]).history()),
        "n1 gave it out again",
    );
}

#[test]
fn a_broadcast_must_reach_every_last_read_and_none_may_be_invented() {
    let judge = |last: Value, ending| {
        let mut script =
            answered(&[(json!({ "type": "broadcast", "message": 7 }), json!({ "type": "broadcast_ok" }))]);
        for (node, messages) in
            [(0, json!([7])), (1, last)].into_iter().filter(|(_, messages)| !messages.is_null())
        {
            exchange(
                &mut script,
                node,
                Cause::Peer,
                json!({ "type": "read" }),
                Status::Ok,
                json!({ "type": "read_ok", "messages": messages }),
            );
        }
        programs::broadcast(&script.history(), ending)
    };
    assert_held(judge(json!([7]), Ending::Quiet), 1);
    assert_violated(
        judge(json!([]), Ending::TimedOut { stuck_since: TrueTime(1_000_000) }),
        "n1's last read still lacks it",
    );
    assert_violated(judge(json!([7, 8]), Ending::Quiet), "n1 read 8");
    assert_violated(judge(json!("7"), Ending::Quiet), "n1 was asked");
    for (last, ending) in [
        (json!([]), Ending::Aborted),
        (json!([]), Ending::TimedOut { stuck_since: TrueTime(0) }),
        (Value::Null, Ending::Quiet),
    ] {
        assert_eq!(judge(last, ending).result, Outcome::Unknown);
    }
}

#[test]
fn a_lost_write_is_found_and_a_store_that_does_nothing_is_no_pass() {
    let judge = |wrote: Value, read: Value| {
        let script = answered(&[
            (json!({ "type": "write", "key": 1, "value": 5 }), wrote),
            (json!({ "type": "read", "key": 1 }), read),
        ]);
        programs::lin_kv(&script.history(), Budget::default())
    };
    let written = json!({ "type": "write_ok" });
    let error = |code| json!({ "type": "error", "code": code });
    assert_held(judge(written.clone(), json!({ "type": "read_ok", "value": 5 })), 2);
    assert_violated(judge(written.clone(), error(20)), "a read of null");
    assert_violated(judge(written, json!({ "type": "read_ok" })), "No order");
    assert_violated(judge(error(11), json!({ "type": "read_ok", "value": 5 })), "a read of 5");
    assert_eq!(judge(error(11), error(20)).result, Outcome::Unknown);
}

#[test]
fn a_broadcast_that_is_acknowledged_late_may_be_read_and_need_not_be() {
    let mut script =
        answered(&[(json!({ "type": "broadcast", "message": 7 }), json!({ "type": "broadcast_ok" }))]);
    let body = json!({ "type": "broadcast", "message": 8 }).to_string().into();
    script.add(0, Kind::Ask { number: 1, cause: CLIENT, body });
    script.add(0, Kind::Answer { number: 1, status: Status::Unknown, body: "".into() });
    script.add(0, Kind::Answer { number: 1, status: Status::Ok, body: r#"{"type":"broadcast_ok"}"#.into() });
    for (node, messages) in [(0, json!([7, 8])), (1, json!([7]))] {
        let reply = json!({ "type": "read_ok", "messages": messages });
        exchange(&mut script, node, Cause::Peer, json!({ "type": "read" }), Status::Ok, reply);
    }
    assert_held(programs::broadcast(&script.history(), Ending::Quiet), 1);
    script.logs[1].closing = None;
    let alone = programs::broadcast(&script.history(), Ending::Quiet);
    assert_eq!(alone.note.as_deref(), Some("only one node was left, so no message had to spread"));
}
