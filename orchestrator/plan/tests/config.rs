//! Tests of the plans and the errors that configs give.

use std::fs;
use std::path::Path;

use tickline_plan::Plan;

/// The only key that a config must have.
const KIND: &str = "\n[workload]\nkind = \"mutex\"\n";

/// Plans a config, or returns each of its errors as the user sees it.
fn plan(text: &str, overrides: &[&str]) -> Result<Plan, Vec<String>> {
    let overrides: Vec<String> = overrides.iter().map(|setting| setting.to_string()).collect();
    Plan::parse(text, "test.toml".as_ref(), &overrides)
        .map_err(|error| error.problems.iter().map(ToString::to_string).collect())
}

/// Returns a valid config with every default filled in.
fn resolved(text: &str, overrides: &[&str]) -> toml::Table {
    let plan = plan(&format!("seed = 1\n{text}{KIND}"), overrides).unwrap();
    plan.to_toml().unwrap().parse().unwrap()
}

/// Asserts that a config has exactly one error, which is on this line and has these words.
#[track_caller]
fn assert_refused(text: &str, line: usize, words: &str) {
    let problems = plan(&format!("{text}{KIND}"), &[]).expect_err(text);
    assert_eq!(problems.len(), 1, "{text}\n{problems:#?}");
    let problem = &problems[0];
    assert!(problem.starts_with(&format!("test.toml:{line}: ")), "{text}\n{problem}");
    assert!(problem.contains(words), "{text}\n{problem}");
}

#[test]
fn a_mistake_in_a_key_or_a_value_is_refused_once_with_its_line_and_its_fix() {
    assert_refused("[network]\ndealy = \"1ms\"", 2, "unknown key `network.dealy`; did you mean `delay`?");
    assert_refused("[netwrok]\ndelay = \"1ms\"", 1, "did you mean `network`?");
    assert_refused("nodes = 5", 1, "it belongs under [cluster]");
    assert_refused("[cluster]\nduration = \"1s\"", 2, "it belongs at the top");
    assert_refused(
        "[cluster]\nnodes = \"5\"",
        2,
        "expected a whole number that is not negative; remove the quotes",
    );
    assert_refused("[cluster]\nnodes = 0", 2, "use 1 to 256");
    assert_refused("[cluster]\nbackend = \"proces\"", 2, "did you mean `process`?");
    assert_refused("cluster = 3", 1, "expected a table");
    assert_refused("[network]\ndelay = 20", 2, "20 has no unit; write \"20ms\"");
    assert_refused("[network]\ndelay = \"1,5ms\"", 2, "write \"1.5ms\"");
    assert_refused("[network]\ndelay = 20ms", 2, "not valid TOML");
    assert_refused("\nduration = “2s”", 2, "replace the curly quotes");
    assert_refused(r#"cluster.binary = "C:\Users""#, 1, "plain text in 'single quotes'");
    assert_refused("format = 2", 1, "upgrade tickline");
}

#[test]
fn a_mistake_in_the_network_is_refused_once_with_its_line_and_its_fix() {
    assert_refused("[network]\ndelay = \"20m\"", 2, "more than the limit");
    assert_refused("[network]\nloss = 0.1", 2, "write \"0.1%\" or \"10%\"");
    assert_refused("[network]\nloss = { r = \"1%\" }", 2, "needs `p`");
    assert_refused("[network]\nloss = { p = \"1%\", p13 = \"1%\" }", 2, "has no `p13`");
    assert_refused("[network]\nreorder = \"1%\"", 2, "give a delay");
    assert_refused("[network]\ndelay = 5\nreorder = \"1%\"", 2, "has no unit");
    assert_refused("[network]\nmtu = 1000", 2, "at least 1228");
    assert_refused("[network]\nprofile = \"satelite\"", 2, "did you mean `satellite`?");
    assert_refused("[network]\nprofile = \"gone.toml\"", 2, "cannot read");
    assert_refused("[network]\ntrace = \"gone.down\"", 2, "cannot read");
    assert_refused("[network]\ntc = \"delay 1ms slots 1ms\"", 2, "`slots`: netem has no such option");
    assert_refused("[network]\nslot = \"20m\"", 2, "more than the limit");
    assert_refused("[network]\nshim = false\ndelay = \"1ms\"", 2, "needs the shim");
    assert_refused("[[network.link]]\nfrom = \"n0\"\nto = \"n7\"", 3, "there is no node n7; use n0 to n2");
    assert_refused("[[network.link]]\nfrom = \"alice\"", 2, "nodes are named \"n0\"");
    assert_refused("[network.link]\nfrom = \"n0\"", 1, "head each with [[network.link]]");
    assert_refused(
        "[cluster]\nregions = [\"eu\", \"su\"]\n[network.round_trips]\neu.us = \"9ms\"",
        2,
        "no region \"su\"",
    );
}

#[test]
fn a_shared_bandwidth_that_cannot_be_given_is_refused() {
    assert_refused("[[network.node]]\nup = '1Mbit'", 1, "network.node.name: it is missing");
    assert_refused("[[network.node]]\nname = 'n7'\nup = '1Mbit'", 2, "there is no node n7");
    assert_refused("[[network.node]]\nname = 'n0'", 1, "limits nothing");
    assert_refused("[[network.node]]\nname = 'n0'\nup = '0bit'", 3, "zero");
    assert_refused("[[network.node]]\nname = 'n0'\nup = '1Mbit'\nqueue = 0", 4, "at least 1");
    assert_refused("network.node = [{name='n0', up='1Mbit'}, {name='n0', down='1Mbit'}]", 1, "two tables");
    assert_refused("network.shim = false\nnetwork.node = [{name='n0', up='1Mbit'}]", 1, "needs the shim");
    assert_refused("cluster.backend = 'swarm'\nnetwork.node = [{name='n0', down='1Mbit'}]", 2, "Swarm");
}

#[test]
fn a_shared_bandwidth_lengthens_timeouts_and_outlasts_a_profile() {
    let text = "network.node = [{name='n0', up='24kbit'}]\nfault = [{kind='network', profile='lan'}]";
    let shared = plan(&format!("{text}{KIND}"), &[]).unwrap();
    assert!(shared.network.phases(0, 1).iter().all(|phase| phase.conditions.uplink.is_some()));
    // A full packet for each of the two peers takes a second.
    assert!(shared.transport().idle_timeout.as_secs() >= 16);
}

#[test]
fn ports_and_resets_need_a_program_that_does_its_own_networking() {
    assert_refused("[[fault]]\nkind = 'partition'\nnode = 'n0'\nport = 80", 4, "its own networking");
    assert_refused("[[fault]]\nkind = 'reset'\nnode = 'n0'", 2, "its own networking");
    assert_refused("random_faults.kinds = ['reset']", 1, "its own networking");
    assert_refused("[[fault]]\nkind = 'pause'\nnode = 'n0'\nport = 80", 4, "does not go with this pause");
    let own = |text| {
        plan(&format!("cluster = {{ backend='netns', protocol='none', command=['true'] }}\n{text}"), &[])
    };
    assert!(own("fault = [{kind='reset', port=65536}]").unwrap_err()[0].contains("1 to 65535"));
    assert!(own("fault = [{kind='reset', for='1s'}]").unwrap_err()[0].contains("takes no time"));
    let random = own("random_faults.kinds = ['reset']").unwrap().to_toml().unwrap();
    assert_eq!(plan(&random, &[]).unwrap().to_toml().unwrap(), random);
}

#[test]
fn a_mistake_in_the_clocks_is_refused_once_with_its_line_and_its_fix() {
    assert_refused(
        "[clocks]\ntopology = [[\"n0\", \"n1\"], [\"n1\", \"n2\"]]",
        2,
        "no path leads from n1 to n0",
    );
    assert_refused("[clocks]\ntopology = \"rign\"", 2, "did you mean `ring`?");
}

#[test]
fn a_mistake_in_a_fault_is_refused_once_with_its_line_and_its_fix() {
    assert_refused("[[fault]]\nat = \"1s\"", 1, "fault.kind: it is missing");
    assert_refused("[[fault]]\nkind = \"pause\"", 1, "a pause needs one");
    assert_refused("[[fault]]\nkind = \"pause\"\nnode = \"n0\"\nat = \"9s\"", 4, "would never happen");
    assert_refused(
        "[[fault]]\nkind = \"pause\"\nnode = \"n0\"\nloss = \"1%\"",
        4,
        "does not go with this pause",
    );
    assert_refused("[[fault]]\nkind = \"partition\"", 1, "needs `groups`");
    assert_refused("[[fault]]\nkind = \"partition\"\ngroups = [[\"n0\"], [\"n1\"]]", 3, "n2 is in no group");
    assert_refused("[[fault]]\nkind = \"partition\"\ngroups = [[\"n0\"], [1]]", 3, "there is no node \"1\"");
    assert_refused("[[fault]]\nkind = \"network\"", 2, "changes nothing");
    assert_refused(
        "[[fault]]\nkind = \"kill\"\nnode = \"n0\"\n[[fault]]\nkind = \"pause\"\nnode = \"n0\"\nat = \"1s\"",
        7,
        "overlaps",
    );
}

#[test]
fn a_mistake_in_the_expectations_is_refused_once_with_its_line_and_its_fix() {
    assert_refused("[expect]\nviolated = [\"agreement\"]", 2, "this run has no check \"agreement\"");
    assert_refused("[expect]\nviolated = [\"mutual-exclusoin\"]", 2, "did you mean `mutual-exclusion`?");
    assert_refused("[expect]\nmin_throughput = nan", 2, "must be a number");
}

#[test]
fn all_mistakes_are_reported_together() {
    let text = "duration = 5\n[cluster]\nnode = 9\n[[network.link]]\nto = \"n8\"\njitter = true\n[clocks]\ndrift = \"90%\"\n";
    let problems = plan(text, &["transport.orderd=false"]).unwrap_err();
    let places: Vec<_> = problems.iter().map(|problem| problem.split(": ").next().unwrap()).collect();
    assert_eq!(
        places,
        [
            "test.toml",
            "test.toml:1",
            "test.toml:3",
            "test.toml:6",
            "test.toml:8",
            "override transport.orderd=false"
        ]
    );
}

#[test]
fn different_ways_to_write_one_config_give_one_plan() {
    let expected = resolved(
        "[network]\ndelay = \"20ms\"\njitter = \"500us\"\nrate = \"8Mbit\"\n[clocks]\nkind = \"hybrid\"",
        &[],
    );
    assert_eq!(
        resolved(
            "[network]\ndelay = \" 0.02 s\"\njitter = \"500µs\"\nrate = \"1MB/s\"\n[clocks]\nkind = \"Hybrid\"",
            &[]
        ),
        expected
    );
    assert_eq!(
        resolved("", &["network.tc=delay 20ms 0.5ms rate 8mbit", "clocks.kind = \"HYBRID\""]),
        expected
    );
    assert_eq!(expected["network"]["rate"].as_str(), Some("8000000bit/s"));
}

#[test]
fn keys_override_the_tc_line_which_overrides_the_profile() {
    let config = resolved("[network]\ndelay = \"7ms\"\ntc = \"delay 1ms 2ms\"\nprofile = \"satellite\"", &[]);
    let keys = ["delay", "jitter", "loss"].map(|key| config["network"][key].as_str().unwrap());
    assert_eq!(keys, ["7ms", "2ms", "0.5%"]);
}

#[test]
fn slots_are_the_same_from_keys_and_from_a_tc_line() {
    let keys = "[network]\nslot = '15ms'\nslot_jitter = '5ms'\nslot_packets = 4\nslot_bytes = 2048";
    let config = resolved(keys, &[]);
    assert_eq!(resolved("", &["network.tc=slot 10ms 20ms packets 4 bytes 2k"]), config);
    assert_eq!(config["network"]["slot_packets"].as_integer(), Some(4));
    // The default drain grows with the longest round trip, of which a slot is a part.
    assert_eq!(resolved("network.slot = '3s'", &[])["network"]["slot"].as_str(), Some("3s"));
    assert_ne!(resolved("network.slot = '3s'", &[])["drain"], resolved("", &[])["drain"]);
}

#[test]
fn an_override_reaches_into_a_list() {
    let text = "[[fault]]\nkind = \"pause\"\nnode = \"n0\"";
    assert_eq!(resolved(text, &["fault.0.at=2s"])["fault"][0]["at"].as_str(), Some("2s"));
    for setting in
        ["fault.1.at=2s", "fault.at=2s", "network.link.0.delay=1ms", "seed", "a..b=1", "workload.kind.x=1"]
    {
        let problems = plan(&format!("{text}{KIND}"), &[setting]).unwrap_err();
        assert!(problems[0].starts_with(&format!("override {setting}: ")), "{problems:?}");
    }
}

#[test]
fn a_random_schedule_follows_its_seed_and_becomes_ordinary_faults() {
    let schedule = |seed| resolved("[random_faults]\ncount = 9", &[seed]);
    assert_eq!(schedule("seed=5"), schedule("seed=5"));
    assert_ne!(schedule("seed=5")["fault"], schedule("seed=6")["fault"]);
    let largest = plan(&format!("[random_faults]\ncount = 9{KIND}"), &["seed=18446744073709551615"]).unwrap();
    assert!(largest.to_toml().unwrap().contains("seed = 18446744073709551615"));
    assert_eq!(schedule("seed=5")["fault"].as_array().unwrap().len(), 9);
    assert_eq!(schedule("seed=5").get("random_faults"), None);
}

#[test]
fn every_random_schedule_is_valid_and_resolves_to_itself() {
    let kinds = "random_faults.kinds=['partition', 'network', 'pause', 'kill', 'clock-jump', 'forge']";
    for seed in 0..300 {
        let nodes = format!("cluster.nodes={}", 1 + seed % 6);
        let seed = format!("seed={seed}");
        let first = plan(KIND, &[kinds, "random_faults.count=20", &seed, &nodes]).unwrap().to_toml().unwrap();
        assert_eq!(plan(&first, &[]).unwrap().to_toml().unwrap(), first);
    }
}

#[test]
fn files_are_found_beside_the_config_and_their_mistakes_have_a_line() {
    let folder = tempfile::Builder::new().prefix("with space é").tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    let load = || Plan::load(&folder.path().join("run.toml"), &[]);
    write(
        "run.toml",
        &format!(
            "[cluster]\nregions = ['a', 'b']\n[network]\nprofile = 'mine.toml'\nround_trips = 'pings.csv'{KIND}"
        ),
    );
    write("pings.csv", ",a,b\na,,80\n");
    write("link.down", "1\n2\n");
    write("mine.toml", "jitter = '3ms'\ntrace = 'link.down'\n");
    let config: toml::Table = load().unwrap().to_toml().unwrap().parse().unwrap();
    assert_eq!(config["network"]["round_trips"]["a"]["b"].as_str(), Some("80ms"));
    assert_eq!(Path::new(config["network"]["trace"].as_str().unwrap()), folder.path().join("link.down"));

    write("mine.toml", "jitter = '3ms'\nlos = '1%'\n");
    assert!(load().unwrap_err().to_string().contains("mine.toml:2: unknown key `los`"));
}

#[test]
fn a_region_is_the_same_in_any_case_and_with_accents_in_either_form() {
    let regions = "cluster.regions = ['Zürich', 'us']\n[network.round_trips]\nus.'Zürich' = '1s'\n";
    // The default drain grows with the longest round trip.
    let drain = |row: &str| resolved(&format!("{regions}{row}"), &[])["drain"].clone();
    let expected = drain("'Zürich'.us = '3s'");
    assert_ne!(drain(""), expected);
    assert_eq!(drain("'ZU\u{308}RICH'.US = '3s'"), expected);
    let twice = plan(&format!("{regions}US.'zürich' = '2s'{KIND}"), &[]).err().unwrap();
    assert!(twice[0].contains("is given twice"), "{twice:?}");
}

/// Plans a cluster in the regions `east` and `west`, whose round trips are in a file with this text.
fn plan_with_table(text: &str) -> Result<Plan, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("table"), text).unwrap();
    let config = format!("cluster.regions = ['east', 'west']\nnetwork.round_trips = 'table'{KIND}");
    Plan::parse(&config, &folder.path().join("run.toml"), &[]).map_err(|error| error.to_string())
}

#[test]
fn a_table_of_round_trips_is_read_as_people_paste_it() {
    let cases = [
        ("to,east,west\neast,N/A,6.15E+01\nwest,62,\n", None),
        ("Pings\nin May, by Ann\n\nto,east,west\neast,1,61.5\nwest,62,1\n", Some("title above line 4")),
        ("Pings, east, west\nto;east;west\neast;1,5;61,5\nwest;62;1\n", Some("title above line 2")),
        ("Pings,,\nYear,2024,\nto,east,west\neast,1,61.5\nwest,62,1\n", Some("title above line 3")),
        ("to,city,east,west,note\neast,Oslo,,61.5,ok\nwest,Cork,62,,2\n", Some("\"city\", \"note\"")),
        ("```json\n{\"east\": {\"west\": 61.5}, \"west\": {\"east\": 62}}\n```", None),
        (r#"{"east": {"east": null, "west": 61.5}, "west": {"east": "62ms"}}"#, None),
        (r#"{"about": {"p": 50}, "data": {"east": {"west": 61.5}, "west": {"east": 62}}}"#, Some("`data`")),
    ];
    for (text, remark) in cases {
        let plan = plan_with_table(text).unwrap();
        let config: toml::Table = plan.to_toml().unwrap().parse().unwrap();
        let table = &config["network"]["round_trips"];
        let times = [&table["east"]["west"], &table["west"]["east"]].map(|time| time.as_str().unwrap());
        assert_eq!(times, ["61.5ms", "62ms"], "{text}");
        assert_eq!(plan.remarks().len(), usize::from(remark.is_some()), "{text}");
        assert!(remark.is_none_or(|words| plan.remarks()[0].contains(words)), "{:?}", plan.remarks());
    }
}

#[test]
fn a_mistake_in_a_table_of_round_trips_is_named() {
    for (text, words) in [
        ("to,east,west\neast,1,slow\nwest,62,fast\n", "line 2: \"slow\""),
        ("to,east,west\neast,1,-1\n", "negative"),
        ("only a title\n", "no round trips"),
        (r#"{"east": {"east": 1, "west": true}}"#, "from \"east\" to \"west\""),
        (r#"{"p50": {"east": {"west": 1}}, "p99": {"east": {"west": 2}}}"#, "`p50` and `p99`"),
        (r#"[{"from": "east", "to": "west", "ms": 1}]"#, "an object for each region"),
        (r#"{"east": "#, "not valid JSON"),
    ] {
        let error = plan_with_table(text).err().unwrap();
        assert!(error.contains(words), "{text}: {error}");
    }
}

#[test]
fn a_misspelled_or_unmeasured_region_gets_a_remark() {
    let remarks = |text| plan_with_table(text).unwrap().remarks().join("\n");
    assert!(remarks(",east,west\neast,,30\nwets,90,\n").contains("a row \"wets\" and no row \"west\""));
    assert!(remarks(",east,Oregon\neast,1,30\nwest,90,1\n").contains("a column \"Oregon\""));
    assert!(remarks(",east,west\neast,0,0\n").contains("\"west\" looks unmeasured"));
    // Half a matrix is fine, and so are zeros within a region or for a region with no node.
    assert_eq!(remarks(",east,west\nnorth,10,20\neast,,30\n"), "");
    assert_eq!(remarks(",east,west,south\neast,0,30,0\nwest,30,0,0\n"), "");
}

/// Values that are extreme, or of the wrong type for most keys.
const EXTREME_VALUES: &[&str] = &[
    "0",
    "-1",
    "1e308",
    "nan",
    "18446744073709551615",
    "0ms",
    "1ns",
    "580000h",
    "-290000h",
    "100%",
    "n65535",
    "''",
    "[]",
    "[[]]",
    "{}",
    "true",
    "1979-05-27",
];

/// The keys to try them on, after the path of their table.
const KEYS_BY_TABLE: &[(&str, &[&str])] = &[
    ("", &["duration", "drain", "seed", "name", "format"]),
    ("cluster.", &["nodes", "regions", "binary"]),
    (
        "network.",
        &[
            "delay",
            "jitter",
            "loss",
            "reorder",
            "gap",
            "rate",
            "queue",
            "mtu",
            "overhead",
            "cell_size",
            "slot",
            "slot_jitter",
            "slot_bytes",
            "round_trips",
            "trace",
        ],
    ),
    (
        "clocks.",
        &[
            "drift",
            "offset",
            "sync_period",
            "topology",
            "min_delay",
            "resync_at",
            "node.0.offset",
            "node.0.drift",
        ],
    ),
    (
        "workload.",
        &["clients", "rate", "hold", "resources", "payload", "client_nodes", "friend", "snapshot_period"],
    ),
    ("fault.", &["0.at", "0.for", "0.by", "0.node", "1.groups", "1.delay", "1.jitter", "1.from"]),
    ("random_faults.", &["count", "shortest", "longest", "kinds"]),
];

#[test]
fn no_value_of_any_key_panics() {
    let faults = "[[fault]]\nkind = 'clock-jump'\nnode = 'n0'\nby = '1s'\n[[fault]]\nkind = 'network'\ndelay = '1ms'\n[[clocks.node]]\nname = 'n0'";
    let mut settings = Vec::new();
    for (table, keys) in KEYS_BY_TABLE {
        for key in *keys {
            settings.extend(EXTREME_VALUES.iter().map(|value| format!("{table}{key}={value}")));
        }
    }
    let mut accepted = 0;
    let mut refused = 0;
    for setting in &settings {
        for kind in ["mutex", "kv", "clock-sync", "bank"] {
            match plan(faults, &[&format!("workload.kind={kind}"), setting]) {
                Ok(plan) => accepted += usize::from(plan.to_toml().is_ok()),
                Err(problems) => refused += usize::from(!problems.is_empty()),
            }
        }
    }
    assert!(accepted > 100 && refused > 1000, "{accepted} and {refused}");
}
