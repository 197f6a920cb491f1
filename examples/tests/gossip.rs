use tickline_orchestrator::{Plan, Run, Summary, Verdict};

const CONFIG: &str = r#"
duration = "1500ms"
drain = "6s"
cluster.nodes = 4
network = { delay = "2ms", loss = "10%" }
workload.kind = "broadcast"
"#;

/// The ledger is a whole tickline node, so it can also carry another program's messages.
fn run(arguments: &str) -> Summary {
    let example = |name| std::env::current_exe().unwrap().with_file_name("../examples").join(name);
    let command = format!("cluster.command=['{}', '{arguments}']", example("gossip").display());
    let plan = Plan::parse(CONFIG, "gossip", &[command]).unwrap();
    let folder = tempfile::tempdir().unwrap();
    Run::new(&plan).node_program(example("ledger")).out(folder.path()).finish().unwrap().summary
}

#[test]
fn a_node_that_retries_passes_under_loss() {
    let summary = run("");
    assert_eq!(summary.verdict, Verdict::Pass, "{:?}", summary.reasons);
    assert!(
        summary.messages.by_type["program"] > 0 && summary.links.iter().any(|link| link.counters.lost > 0)
    );
}

#[test]
fn a_node_that_never_retries_fails_under_loss() {
    let summary = run("--once");
    assert_eq!(summary.reasons, ["broadcast was violated"]);
    assert!(summary.checks[0].check.witness.as_ref().unwrap().text.contains("last read still lacks it"));
}
