//! The link model on whole messages, with receivers that pause, die and come back.

use tickline_netem::{Conditions, Counters, Dispatch, Health, Link, Phase, Switch, tc};

const MS: u64 = 1_000_000;
const MESSAGE: &str = "{}";

fn switch(line: &str) -> Switch<&'static str> {
    let mut conditions = Conditions::default();
    conditions.mtu = u32::MAX;
    tc::apply(line, &mut conditions).unwrap();
    let link = |_, _| Link::new(1, 0, vec![Phase { from_ns: 0, conditions: conditions.clone() }]);
    let mut switch = Switch::new(2, link, None).unwrap();
    assert!(switch.handle_up(1, 0).is_empty());
    switch
}

fn receive_on_time(switch: &mut Switch<&str>, copies: &[Dispatch<&str>]) {
    for copy in copies {
        switch.handle_receipt(1, copy.ticket, copy.due_ns);
    }
}

/// Finishes the switch, and returns the counters of the link from member 0 to member 1.
fn counters(switch: Switch<&str>) -> Counters {
    switch.finish().links[1][0]
}

#[test]
fn a_message_has_one_fate_whatever_its_size() {
    let survivors = |bytes| {
        let mut switch = switch("loss 10%");
        let mut survivors = Vec::new();
        for sent_ns in 1..=2000 {
            let copies = switch.handle_send(0, 1, sent_ns, bytes, &MESSAGE);
            receive_on_time(&mut switch, &copies);
            if !copies.is_empty() {
                survivors.push(sent_ns);
            }
        }
        survivors
    };
    assert_eq!(survivors(50), survivors(1 << 20));
    assert!((1750..1850).contains(&survivors(50).len()));
}

#[test]
fn a_corrupted_message_is_lost() {
    let mut switch = switch("corrupt 100%");
    assert!(switch.handle_send(0, 1, 1, 2, &MESSAGE).is_empty());
    let counters = counters(switch);
    assert_eq!((counters.corrupted, counters.lost), (1, 1));
}

#[test]
fn a_restarted_receiver_misses_only_what_fell_due_while_it_was_down() {
    let mut switch = switch("delay 100ms");
    switch.handle_send(0, 1, 10 * MS, 2, &MESSAGE);
    switch.handle_send(0, 1, 40 * MS, 2, &MESSAGE);
    switch.handle_down(1);
    assert!(switch.handle_send(0, 1, 60 * MS, 2, &MESSAGE).is_empty());
    let again = switch.handle_up(1, 120 * MS);
    assert_eq!(again.iter().map(|copy| copy.due_ns).collect::<Vec<_>>(), [140 * MS, 160 * MS]);
    receive_on_time(&mut switch, &again);
    let counters = counters(switch);
    assert_eq!((counters.node_down, counters.delivered), (1, 2));
}

#[test]
fn waiting_for_a_paused_receiver_is_not_lateness() {
    for (awake_since_ns, too_late) in [(0, 1), (900 * MS, 0)] {
        let mut switch = switch("delay 1ms");
        let ticket = switch.handle_send(0, 1, MS, 2, &MESSAGE)[0].ticket;
        switch.handle_awake(1, awake_since_ns);
        switch.handle_receipt(1, ticket, 901 * MS);
        assert_eq!(counters(switch).too_late, too_late);
    }
}

#[test]
fn a_message_that_was_due_and_has_no_receipt_voids_the_run() {
    let health = |stop_ns| {
        let mut switch = switch("delay 1s");
        switch.handle_send(0, 1, MS, 2, &MESSAGE);
        switch.handle_stop(1, stop_ns);
        switch.finish().health()
    };
    assert_eq!(health(500 * MS), Health::Good);
    assert!(matches!(health(2000 * MS), Health::Void(_)));
}

#[test]
fn memory_is_bounded_and_a_dead_receiver_uses_none() {
    let dropped = |is_down| {
        let mut switch = switch("delay 1ms");
        if is_down {
            switch.handle_down(1);
        }
        for sent_ms in 1..=1000 {
            switch.handle_send(0, 1, sent_ms * MS, 1 << 20, &MESSAGE);
        }
        counters(switch).shim_dropped
    };
    assert_eq!((dropped(false), dropped(true)), (1000 - 255, 0));
}
