use tickline_orchestrator::{Plan, Run, Verdict};

const CONFIG: &str = r#"
duration = "1s"
network = { profile = "wan", loss = "5%" }
workload = { kind = "custom", clients = 4 }
fault = [{ kind = "kill", node = "n1", at = "300ms", for = "100ms" }]
"#;

#[test]
fn the_ledgers_agree_through_loss_and_a_restart() -> Result<(), Box<dyn std::error::Error>> {
    // In a package of your own, this is `env!("CARGO_BIN_EXE_ledger")`.
    let ledger = std::env::current_exe()?.with_file_name("../examples/ledger");
    let plan = Plan::parse(CONFIG, "ledger", &[format!("cluster.binary={}", ledger.display())])?;
    let folder = tempfile::tempdir()?;
    let summary = Run::new(&plan).out(folder.path()).finish()?.summary;
    assert_eq!(summary.verdict, Verdict::Pass, "{:?}", summary.reasons);
    Ok(())
}
