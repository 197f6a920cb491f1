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

/// Gives the requests to n0 and n1 in turn, each with its reply. A null reply stands for an unknown outcome.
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
        for (node, messages) in [(0, json!([7])), (1, last)] {
            if messages.is_null() {
                continue;
            }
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
    assert_held(judge(json!([7.0]), Ending::Quiet), 1);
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
    assert_violated(judge(written, json!({ "type": "read_ok" })), "must be a read_ok with a `value`");
    assert_violated(judge(error(11), json!({ "type": "read_ok", "value": 5 })), "a read of 5");
    assert_eq!(judge(error(11), error(20)).result, Outcome::Unknown);
}

fn final_reads(script: &mut Script, messages: [Value; 2]) {
    for (node, messages) in (0..).zip(messages) {
        let reply = json!({ "type": "read_ok", "messages": messages });
        exchange(script, node, Cause::Peer, json!({ "type": "read" }), Status::Ok, reply);
    }
}

/// n0 is asked to broadcast 7, which it acknowledges, and then 8, which times out.
fn one_broadcast_and_a_timeout() -> Script {
    let mut script =
        answered(&[(json!({ "type": "broadcast", "message": 7 }), json!({ "type": "broadcast_ok" }))]);
    let body = json!({ "type": "broadcast", "message": 8 }).to_string().into();
    script.add(0, Kind::Ask { number: 1, cause: CLIENT, body });
    script.add(0, Kind::Answer { number: 1, status: Status::Unknown, body: "".into() });
    script
}

#[test]
fn a_broadcast_that_is_acknowledged_late_or_is_seen_must_spread() {
    let judge = |is_acknowledged, reads| {
        let mut script = one_broadcast_and_a_timeout();
        if is_acknowledged {
            let body = r#"{"type":"broadcast_ok"}"#.into();
            script.add(0, Kind::Answer { number: 1, status: Status::Ok, body });
        }
        final_reads(&mut script, reads);
        programs::broadcast(&script.history(), Ending::Quiet)
    };
    assert_held(judge(false, [json!([7]), json!([7])]), 1);
    assert_held(judge(true, [json!([7, 8]), json!([7, 8])]), 2);
    assert_violated(judge(true, [json!([7]), json!([7])]), "n0 acknowledged the broadcast of 8");
    assert_violated(judge(false, [json!([7, 8]), json!([7])]), "n0 read 8");
    assert_violated(judge(false, [json!([7]), Value::Null]), "n1's last read still lacks it");
}

#[test]
fn a_message_that_shows_itself_after_the_drain_need_not_spread() {
    let mut script = one_broadcast_and_a_timeout();
    final_reads(&mut script, [json!([7]), json!([7])]);
    let drained_at = TrueTime(script.now);
    final_reads(&mut script, [json!([7, 8]), json!([7])]);
    assert_held(programs::broadcast_until(&script.history(), Ending::Quiet, drained_at), 1);
    script.logs[1].closing = None;
    let alone = programs::broadcast(&script.history(), Ending::Quiet);
    assert_eq!(alone.note.as_deref(), Some("only one node was left, so no message had to spread"));
}

#[test]
fn a_longer_drain_is_advised_only_for_a_program_that_sends_unprompted() {
    for (silence_ns, is_advised) in [(0, false), (1_000_000_000, true)] {
        let mut script = one_broadcast_and_a_timeout();
        script.now += silence_ns;
        script.send(0, 1, Label::Program("gossip".into()));
        final_reads(&mut script, [json!([7]), json!([])]);
        let witness = programs::broadcast(&script.history(), Ending::Quiet).witness.unwrap();
        assert_eq!(witness.text.contains("raise `drain`"), is_advised, "{}", witness.text);
    }
}

#[test]
fn codes_20_and_22_say_what_a_compare_and_set_saw_and_30_does_not() {
    let judge = |from: u64, code: u64| {
        let script = answered(&[
            (json!({ "type": "write", "key": 1, "value": 5 }), json!({ "type": "write_ok" })),
            (
                json!({ "type": "cas", "key": 1, "from": from, "to": 6 }),
                json!({ "type": "error", "code": code }),
            ),
            (json!({ "type": "read", "key": 1 }), json!({ "type": "read_ok", "value": 5 })),
        ]);
        programs::lin_kv(&script.history(), Budget::default())
    };
    assert_held(judge(4, 22), 3);
    assert_held(judge(5, 30), 2);
    assert_violated(judge(5, 22), "a write of 5");
    assert_violated(judge(5, 22), "with code 22). On a compare-and-set");
    assert_violated(judge(4, 20), "Code 30 says nothing about the key");
}

#[test]
fn many_writes_of_unknown_outcome_do_not_exhaust_the_search() {
    let write = |value: u64, reply| (json!({ "type": "write", "key": 1, "value": value }), reply);
    let refusal = |from: u64| {
        (json!({ "type": "cas", "key": 1, "from": from, "to": 0 }), json!({ "type": "error", "code": 22 }))
    };
    // Each refusal needs one of the forty unknown writes to have taken effect, so the last one cannot be explained.
    let unknown = (1000..1040).map(|value| write(value, Value::Null));
    let refused = (1..=41).flat_map(|value| [write(value, json!({ "type": "write_ok" })), refusal(value)]);
    let script = answered(&unknown.chain(refused).collect::<Vec<_>>());
    assert_violated(programs::lin_kv(&script.history(), Budget::default()), "compare-and-set from 41");
}

#[test]
fn a_malformed_reply_is_counted_apart() {
    let give = |reply: Value| (json!({ "type": "generate" }), reply);
    let good = || give(json!({ "type": "generate_ok", "id": 1 }));
    let bad = || give(json!({ "type": "generate_ok", "idd": 2 }));
    let check = programs::unique_ids(&answered(&[bad(), good(), good()]).history());
    assert_eq!((check.violations, check.malformed), (2, 1));
    assert!(check.note.as_deref().unwrap().contains("must be a generate_ok"));
    assert_violated(check, "gave it out again");
}

#[test]
fn every_living_node_must_answer_after_the_load_and_one_must_serve() {
    let stuck = Ending::TimedOut { stuck_since: TrueTime(1_000_000) };
    let script = |statuses: [Status; 2]| {
        let mut script = Script::new(2);
        for (node, status) in (0..).zip(statuses) {
            let reply = if status == Status::Unknown { Value::Null } else { json!({}) };
            exchange(&mut script, node, Cause::Peer, json!({ "type": "generate" }), status, reply);
        }
        script
    };
    let judge = |statuses, ending| programs::recovery(&script(statuses).history(), ending);
    assert_held(judge([Status::Ok, Status::Failed], stuck), 2);
    assert_violated(judge([Status::Ok, Status::Unknown], stuck), "n1 gave no definite answer");
    assert_violated(judge([Status::Failed, Status::Failed], stuck), "No node served");
    for (ending, is_advised) in
        [(Ending::Hurried, true), (Ending::Aborted, false), (Ending::Disturbed, false)]
    {
        let check = judge([Status::Ok, Status::Unknown], ending);
        assert_eq!(
            (check.result, check.note.unwrap().contains("raise `drain`")),
            (Outcome::Unknown, is_advised)
        );
    }
    let mut crashed = script([Status::Ok, Status::Unknown]);
    crashed.add(1, Kind::Exit { fate: Fate::Failed, how: "ended with signal: 6\nout of luck".into() });
    assert_held(programs::recovery(&crashed.history(), stuck), 1);
    assert_violated(programs::exit_status(&crashed.history(), stuck), "Its log ends:\n  out of luck");
}
