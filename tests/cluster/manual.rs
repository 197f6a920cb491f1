//! The manual and the built-in help agree with the product.

use serde_json::Value;

use crate::harness::{CommandOutput, TestDir, tickline};

fn manual() -> String {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = std::fs::read_dir(root.join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .chain([root.join("README.md")]);
    pages.filter_map(|page| std::fs::read_to_string(page).ok()).collect()
}

#[test]
fn every_config_in_the_manual_is_valid() {
    let manual = manual();
    let blocks: Vec<_> =
        manual.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(blocks.len() >= 10);
    for block in blocks {
        let is_whole = block.contains("[workload]") || block.contains("protocol");
        let overrides: Vec<String> = ["workload.kind=kv", "cluster.nodes=5"]
            .into_iter()
            .filter(|_| !is_whole)
            .map(String::from)
            .collect();
        assert_eq!(
            tickline_orchestrator::Plan::parse(block, "manual", &overrides)
                .map(drop)
                .map_err(|error| error.to_string()),
            Ok(())
        );
    }
}

#[test]
fn every_key_and_command_is_in_the_manual_and_each_help_has_an_example() {
    let manual = manual();
    let schema: Value = serde_json::from_str(&CommandOutput::of(tickline().arg("schema")).out).unwrap();
    let tables = schema["definitions"].as_object().unwrap().values().chain([&schema]);
    let keys: Vec<_> =
        tables.filter_map(|table| table["properties"].as_object()).flat_map(|keys| keys.keys()).collect();
    let is_named = |key: &str| {
        [format!("`{key}`"), format!("{key} = "), format!("{key}]")].iter().any(|form| manual.contains(form))
    };
    assert_eq!((keys.len() > 100, keys.iter().find(|key| !is_named(key))), (true, None));
    let help = CommandOutput::of(tickline().arg("--help")).out;
    let commands = help.split("Commands:\n").nth(1).unwrap().split("\n  help").next().unwrap().lines();
    for command in commands.map(|line| line.split_whitespace().next().unwrap()) {
        let help = CommandOutput::of(tickline().args([command, "--help"]));
        help.expect(0, "Example:");
        let flags = help.out.split_whitespace().filter(|word| word.starts_with("--") && *word != "--help");
        assert_eq!(
            flags
                .chain([format!("tickline {command}").as_str()])
                .find(|word| !manual.contains(word.trim_end_matches(','))),
            None
        );
    }
    CommandOutput::of(tickline().args(["completions", "bash"])).expect(0, "--baseline");
}

#[test]
fn init_writes_an_example_that_runs_and_never_overwrites() {
    let dir = TestDir::of_text("");
    let here =
        |arguments: &[&str]| CommandOutput::of(tickline().current_dir(dir.folder.path()).args(arguments));
    here(&["init"]).expect(0, "friend-central A negative control");
    here(&["init", "mutex"]).expect(0, "tickline run mutex.toml");
    here(&["run", "mutex.toml", "--set", "duration=200ms"]).expect(0, "PASS");
    here(&["init", "Mutex"]).expect(2, "never overwrites");
    here(&["init", "mutx"]).expect(2, "did you mean `mutex`?");
    here(&["init", "etcd"]).expect(0, "Wrote etcd.toml and etcd_adapter.py");
}

#[test]
fn every_workload_fault_and_check_is_in_the_manual() {
    let manual = manual();
    let schema: Value = serde_json::from_str(&CommandOutput::of(tickline().arg("schema")).out).unwrap();
    for kind in ["WorkloadKind", "FaultKind", "NamedCheck"] {
        for name in schema["definitions"][kind]["enum"].as_array().unwrap() {
            assert!(manual.contains(&format!("`{}`", name.as_str().unwrap())), "{name}");
        }
    }
}
