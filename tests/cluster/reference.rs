//! The reference node: each planted bug fails, and with no bug the same experiment passes.

use crate::harness::{FinishedRun, TestDir, seeds, test_program};

const WORKLOADS: [&str; 4] = ["echo", "unique-ids", "broadcast", "lin-kv"];
const KILL: &str = "fault=[{kind='kill', node='n0', at='500ms', for='50ms'}]";
const KILL_AT_THE_END: &str = "fault=[{kind='kill', node='n0', at='700ms', for='100ms'}]";
/// A run that is stuck waits for the whole of its drain.
const SHORT_DRAIN: &str = "drain=4s";

pub(crate) fn reference(workload: &str, switch: &str, overrides: &[&str]) -> FinishedRun {
    let command = format!("['{}', '{{data}}', '{switch}']", test_program("reference-node"));
    let config =
        format!("seed = 1\nduration = '800ms'\ncluster.command = {command}\nworkload.kind = '{workload}'");
    TestDir::of_text(&config).run(overrides)
}

/// A planted bug. It must violate `check`, with a witness that contains `words`.
struct Bug {
    switch: &'static str,
    /// The switch that gives the correct version of the same behaviour, which must pass.
    twin: &'static str,
    setting: &'static [&'static str],
    check: &'static str,
    words: &'static str,
}

const fn bug(
    switch: &'static str,
    setting: &'static [&'static str],
    check: &'static str,
    words: &'static str,
) -> Bug {
    Bug { switch, twin: "", setting, check, words }
}

impl Bug {
    fn is_caught_and_its_twin_passes(&self, workload: &str) {
        let ran = reference(workload, self.switch, &[self.setting, &[SHORT_DRAIN]].concat());
        ran.output.expect(1, &format!("{} was violated", self.check));
        ran.output.expect(1, self.words);
        let events = ran.events();
        let time_of = |id: &serde_json::Value| {
            let event = events
                .iter()
                .find(|event| *id == format!("{}:{}", event["node"].as_str().unwrap(), event["seq"]));
            event.unwrap()["t_ns"].as_u64().unwrap()
        };
        assert!(
            ran.check(self.check)["witness"]["events"].as_array().unwrap().iter().map(time_of).is_sorted()
        );
        reference(workload, self.twin, self.setting).passed();
    }
}

/// These bugs apply to every workload.
const COMMON_BUGS: [Bug; 6] = [
    bug("crash", &[], "exit-status", "an invariant is broken"),
    bug("exit", &[], "exit-status", "n2's program ended unasked with exit status: 0"),
    bug("crash-on-restart", &[KILL], "exit-status", "the journal is corrupt"),
    bug("hang", &["workload.timeout=200ms"], "recovery", "n2 gave no definite answer after the load"),
    bug("refuse", &[], "recovery", "No node served"),
    bug("hang-on-restart", &[KILL], "recovery", "n0's program was not ready again by the end"),
];

macro_rules! bugs {
    ($($test:ident: $workload:literal, $bug:expr;)*) => {
        $(#[test]
        fn $test() {
            $bug.is_caught_and_its_twin_passes($workload);
        })*
    };
}

bugs! {
    a_crash: "broadcast", COMMON_BUGS[0];
    an_exit_with_status_0: "echo", COMMON_BUGS[1];
    a_crash_on_restart: "lin-kv", COMMON_BUGS[2];
    a_node_that_hangs: "unique-ids", COMMON_BUGS[3];
    a_cluster_that_refuses_for_ever: "lin-kv", COMMON_BUGS[4];
    a_hang_on_restart: "echo", COMMON_BUGS[5];
    a_wrong_echo: "echo", bug("wrong-echo", &[], "echo", "something else");
    ids_without_the_node: "unique-ids", bug("no-node-in-id", &[], "unique-ids", "gave it out again");
    ids_in_memory: "unique-ids", bug("forget", &[KILL], "unique-ids", "n0 gave it out again");
    messages_in_memory: "broadcast", bug("forget", &[KILL], "broadcast", "n0's last read still lacks it");
    an_invented_message: "broadcast", bug("invent", &[], "broadcast", "which was never broadcast");
    gossip_that_never_retries: "broadcast",
        bug("no-retry", &["fault=[{kind='partition', node='n1', at='100ms'}]"], "broadcast", "still lacks it");
    a_late_acknowledgment_of_a_dropped_message: "broadcast", Bug {
        twin: "late-ack",
        ..bug("late-ack-and-drop", &["workload.timeout=100ms"], "broadcast", "acknowledged the broadcast of")
    };
    a_message_that_is_shown_and_not_spread: "broadcast", bug("show-and-keep", &[], "broadcast", "still lacks it");
    a_cluster_that_takes_no_more_broadcasts: "broadcast",
        bug("broadcasts-hang", &["workload.timeout=200ms"], "recovery", "\"type\":\"broadcast\"");
    keys_that_stay_locked: "lin-kv", bug("lock-old-keys", &[], "recovery", "No node served");
    writes_dropped_after_the_last_restart: "lin-kv",
        bug("drop-writes-after-restart", &[KILL_AT_THE_END, "cluster.nodes=1"], "linearizable", "after the load");
    data_lost_at_the_end: "lin-kv", bug("forget", &[KILL_AT_THE_END], "linearizable", "after the load");
    data_lost_among_many_keys: "lin-kv", bug("forget", &[KILL_AT_THE_END, "workload.keys=1000000"], "linearizable", "after the load");
    stale_reads: "lin-kv", bug("stale-reads", &["workload.keys=2"], "linearizable", "a read of");
    a_duplicate_applied_twice: "lin-kv",
        bug("apply-twice", &["workload.keys=2", "network={delay='40ms', jitter='40ms', duplicate='50%'}"], "linearizable", "No order");
    a_cas_that_does_not_compare: "lin-kv", bug("cas-ignores-from", &["cluster.nodes=1"], "linearizable", "a compare-and-set from");
    a_cas_that_creates_its_key: "lin-kv", bug("cas-creates-keys", &["cluster.nodes=1", "workload.keys=200"], "linearizable", "a compare-and-set from");
    a_cas_that_always_differs: "lin-kv", bug("cas-says-differs", &[], "linearizable", "with code 22");
    a_cas_that_finds_no_key: "lin-kv", bug("cas-says-no-key", &[], "linearizable", "with code 20");
    a_store_that_only_reads: "lin-kv",
        bug("writes-hang", &["workload.timeout=200ms", "workload.rate=200"], "recovery", "\"type\":\"write\"");
}

#[test]
fn a_malformed_reply_fails_and_satisfies_no_negative_control() {
    for (workload, check) in WORKLOADS.into_iter().zip(["echo", "unique-ids", "broadcast", "linearizable"]) {
        let ran =
            reference(workload, "malformed", &[&format!("expect.violated=['{check}']"), "duration=200ms"]);
        ran.output.expect(1, "The reply must be");
        ran.output.expect(1, "found a malformed reply");
    }
}

#[test]
fn the_correct_node_passes_under_random_faults() {
    for (workload, seed) in
        WORKLOADS.into_iter().flat_map(|workload| seeds(1).map(move |seed| (workload, seed)))
    {
        let faults = "random_faults={count=4, kinds=['partition', 'network', 'pause', 'kill']}";
        reference(
            workload,
            "",
            &[faults, "network.profile=lossy", "duration=1500ms", &format!("seed={seed}")],
        )
        .passed();
    }
}

/// Runs one workload with every common bug, every kind of fault and every network profile.
fn every_bug_fault_and_profile(workload: &str) {
    COMMON_BUGS.iter().for_each(|bug| bug.is_caught_and_its_twin_passes(workload));
    let faults = [
        "kind='partition', groups=[['n0'], ['n1', 'n2']]",
        "kind='partition', groups=[['n0', 'n1'], ['n1', 'n2']]",
        "kind='partition', node='n0', one_way=true",
        "kind='partition', from='n1', to='n0'",
        "kind='network', loss='50%', duplicate='50%', corrupt='10%'",
        "kind='network', delay='100ms', jitter='100ms', reorder='25%', rate='100kbit'",
        "kind='pause', node='n0'",
        "kind='kill', node='n0'",
    ];
    for fault in faults {
        for lasts in ["600ms", "1100ms"] {
            let fault = format!("fault=[{{at='400ms', for='{lasts}', {fault}}}]");
            reference(workload, "", &[&fault, "duration=1500ms"]).passed();
        }
    }
    reference(workload, "", &["fault=[{kind='kill', node='n1', at='400ms'}]"]).passed();
    for profile in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/configs/profiles")).unwrap() {
        let profile = format!("network.profile={}", profile.unwrap().path().file_stem().unwrap().display());
        reference(workload, "", &[&profile, "random_faults.count=2", "duration=1500ms"]).passed();
    }
}

macro_rules! whole_tables {
    ($($test:ident: $workload:literal;)*) => {
        $(#[test]
        #[ignore = "takes a minute or two"]
        fn $test() {
            every_bug_fault_and_profile($workload);
        })*
    };
}

whole_tables! {
    the_whole_table_for_echo: "echo";
    the_whole_table_for_unique_ids: "unique-ids";
    the_whole_table_for_broadcast: "broadcast";
    the_whole_table_for_lin_kv: "lin-kv";
}
