//! Every shipped config is run, and must do what its opening comment promises.

use std::path::Path;

use crate::harness::{FinishedRun, MS, count, pass_example, seeds};

/// Defines a test for each config. A negative control is run for several seeds.
macro_rules! examples {
    ($($(#[$needs:meta])? $test:ident: $name:literal $(=> $more:expr)?;)*) => {
        const NAMES: &[&str] = &[$($name),*];
        $(#[test]
        $(#[$needs])?
        fn $test() {
            let is_control = std::fs::read_to_string(crate::harness::example($name)).unwrap().contains("violated");
            for seed in seeds(2).take(if is_control { usize::MAX } else { 1 }) {
                let ran = pass_example($name, &[&format!("seed={seed}")]);
                assert!(ran.list("/checks").iter().any(|check| check["role"] == "must-fail") == is_control);
                $(($more as fn(&FinishedRun))(&ran);)?
            }
        })*
    };
}

fn within_the_bound(ran: &FinishedRun, diameter: u64) {
    assert_eq!(
        (ran.number("/clocks/diameter"), &ran.check("clock-skew")["result"]),
        (diameter, &"held".into())
    );
    for stretch in ran.list("/clocks/stretches") {
        assert!(count(&stretch["max_skew_ns"]) <= count(&stretch["bound_ns"]));
    }
}

fn per_entry(ran: &FinishedRun) -> f64 {
    ran.summary["messages"]["per_entry"].as_f64().unwrap()
}

fn decisions(ran: &FinishedRun) -> Vec<bool> {
    ran.events().iter().filter_map(|event| event["holds"].as_bool()).collect()
}

fn turns_true(ran: &FinishedRun) {
    assert_eq!(decisions(ran).last(), Some(&true));
}

examples! {
    mutex: "mutex" => |ran| {
        assert_eq!(ran.list("/links").len(), 20);
        assert!(ran.list("/links").iter().all(|link| link["reordered"].as_u64() > Some(0)));
        assert_eq!(ran.check("mutual-exclusion")["examined"], ran.number("/operations/completed"));
    };
    kv: "kv" => |ran| assert_eq!(ran.check("agreement")["examined"], ran.number("/operations/completed"));
    clock_sync: "clock-sync" => |ran| within_the_bound(ran, 1);
    mutex_unordered: "mutex-unordered" => |ran| ran.output.expect(0, "both held resource");
    mutex_plain: "papers/mutex-plain" => |ran| assert_eq!(per_entry(ran), 12.0);
    mutex_saved_acks: "papers/mutex-saved-acks" => |ran| assert!((8.0..12.0).contains(&per_entry(ran)));
    mutex_state_machine: "papers/mutex-state-machine" => |ran| assert_eq!(ran.check("agreement")["result"], "held");
    rotating_ties: "papers/rotating-ties" => |ran| assert!(ran.list("/messages/ties_won").iter().all(|won| count(won) > 0));
    friend_central: "papers/friend-central" => |ran| ran.output.expect(0, "by way of friend");
    friend_lamport: "papers/friend-lamport" => |ran| assert!(ran.number("/messages/by_type/friend") > 0);
    clocks_ring: "papers/clocks-ring" => |ran| within_the_bound(ran, 4);
    clocks_line: "papers/clocks-line" => |ran| within_the_bound(ran, 4);
    clocks_star: "papers/clocks-star" => |ran| within_the_bound(ran, 2);
    clocks_arcs: "papers/clocks-arcs" => |ran| within_the_bound(ran, 3);
    clocks_unsynchronized: "papers/clocks-unsynchronized" => |ran| assert_eq!(ran.number("/clocks/max_skew_ns"), 2 * MS);
    clocks_resync: "papers/clocks-resync" => |ran| {
        let round = |figure| ran.number(&format!("/clocks/resynchronizations/0/{figure}"));
        assert!(round("took_ns") <= round("limit_ns") && round("skew_after_ns") < round("skew_before_ns"));
    };
    anomaly_logical: "papers/anomaly-logical" => |ran| ran.output.expect(0, "After a phone call");
    anomaly_passed_timestamp: "papers/anomaly-passed-timestamp";
    anomaly_physical: "papers/anomaly-physical";
    anomaly_skewed: "papers/anomaly-skewed";
    physical_mutex: "papers/physical-mutex";
    physical_kv: "papers/physical-kv";
    hybrid_mutex: "papers/hybrid-mutex" => |ran| assert_eq!(ran.check("hybrid-bound")["result"], "held");
    hybrid_kv: "papers/hybrid-kv" => |ran| assert_eq!(ran.check("hybrid-bound")["result"], "held");
    snapshot_bank: "papers/snapshot-bank" => |ran| {
        assert!(decisions(ran).iter().all(|all_there| *all_there));
        assert!(ran.events().iter().any(|event| event["msgs"].get(0).is_some()));
    };
    snapshot_no_markers: "papers/snapshot-no-markers";
    snapshot_termination: "papers/snapshot-termination" => turns_true;
    snapshot_deadlock: "papers/snapshot-deadlock" => turns_true;
    snapshot_no_deadlock: "papers/snapshot-no-deadlock" => |ran| assert!(!decisions(ran).contains(&true));
    forged_timestamps: "papers/forged-timestamps" => |ran| ran.output.expect(0, "n2 backdated a request");
    kv_local_reads: "papers/kv-local-reads" => |ran| ran.output.expect(0, "No order of the operations on key");
    #[ignore = "needs python3"]
    ids: "systems/ids";
    #[ignore = "needs python3"]
    ids_in_memory: "systems/ids-in-memory" => |ran| ran.output.expect(0, "n1 gave out the id \"n1-1\"");
    #[ignore = "needs etcd, python3 and the netns backend"]
    etcd: "systems/etcd" => |ran| assert!(ran.number("/faults/0/touched") > 0 && ran.number("/operations/completed") > 50);
    #[ignore = "needs etcd, python3 and the netns backend"]
    etcd_serializable: "systems/etcd-serializable" => |ran| ran.output.expect(0, "a read of");
    #[ignore = "needs iperf3 and the netns backend"]
    iperf: "systems/iperf" => |ran| assert!(ran.link("n1", "n0")["delivered_bytes"].as_u64() > Some(1_000_000));
    partitions: "faults/partitions" => |ran| {
        assert!(ran.list("/faults").iter().all(|fault| count(&fault["touched"]) > 0));
        assert!(ran.list("/connections").iter().any(|path| path["connections"].as_u64() > Some(1)));
    };
    pause_and_kill: "faults/pause-and-kill" => |ran| assert_eq!(ran.number("/operations/completed") + ran.number("/operations/never_started"), 2000);
    killed_for_good: "faults/killed-for-good" => |ran| ran.output.expect(0, "n1 stopped after");
    clock_jump: "faults/clock-jump" => |ran| assert_eq!(ran.summary["clocks"]["hypotheses"]["steady-clocks"], false);
    random: "faults/random" => |ran| assert_eq!(ran.list("/faults").len(), 5);
    incident: "networks/incident" => |ran| assert_eq!(ran.link("n0", "n1")["phases"][1]["asked"]["loss"], 0.05);
    five_regions: "networks/five-regions" => |ran| {
        assert_eq!(ran.link("n3", "n4")["phases"][0]["asked"]["delay_mean_ns"], 160_550_000);
        assert!(ran.link("n3", "n4")["delay_min_ns"].as_u64() >= Some(160_550_000));
    };
    one_bad_link: "networks/one-bad-link" => |ran| {
        let loss = |from, to| ran.link(from, to)["phases"][0]["asked"]["loss"].as_f64().unwrap();
        assert_eq!([loss("n0", "n1"), loss("n0", "n2"), loss("n2", "n0")], [0.0, 0.002, 0.0625]);
    };
}

#[test]
fn every_config_has_a_test_and_a_line_in_the_manual() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let read =
        |folder: &str| std::fs::read_dir(root.join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let manual: String = read("docs").filter_map(|page| std::fs::read_to_string(page).ok()).collect();
    let files = ["configs", "configs/papers", "configs/faults", "configs/networks", "configs/systems"]
        .into_iter()
        .flat_map(read);
    for file in files.filter(|path| path.extension() == Some("toml".as_ref())) {
        let name = file.strip_prefix(root.join("configs")).unwrap().with_extension("");
        assert!(NAMES.contains(&name.to_str().unwrap()), "{name:?} has no test");
        assert!(manual.contains(&format!("{}.toml", name.display())), "{name:?} is not in the manual");
    }
}
