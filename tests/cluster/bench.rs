//! The benchmarks run, and the gate reads what they store. No speed is asserted here.

use serde_json::Value;

use crate::harness::{CommandOutput, TestDir, tickline};

#[test]
fn every_benchmark_gives_a_figure_and_a_floor() {
    let dir = TestDir::of_text("");
    CommandOutput::of(
        tickline().args(["bench", "--rounds", "2", "--length", "200ms", "--json"]).arg(dir.out()),
    )
    .expect(0, "ordering-latency");
    let results: Value = serde_json::from_slice(&std::fs::read(dir.out()).unwrap()).unwrap();
    let benchmarks = results["benchmarks"].as_array().unwrap();
    assert!(
        benchmarks.len() == 11 && benchmarks.iter().all(|benchmark| benchmark["ratio"].as_f64() > Some(0.0))
    );
}

#[test]
fn the_gate_fails_against_a_far_faster_baseline_and_passes_against_a_far_slower() {
    let gate = |value: f64, more: &[&str]| {
        let sample = serde_json::json!({ "value": value, "floor": 1.0 });
        let benchmark = serde_json::json!({
            "name": "mutex", "unit": "per_second", "floor_name": "", "gated": true, "value": value, "floor": 1.0, "ratio": value, "samples": [sample, sample],
        });
        let stored = serde_json::json!({
            "format": 1, "version": "", "optimized": !cfg!(debug_assertions), "cores": 2, "length_ns": 100_000_000, "benchmarks": [benchmark],
        });
        let dir = TestDir::of_text("");
        CommandOutput::of(
            tickline()
                .args(["bench", "--only", "mutex", "--rounds", "5", "--baseline"])
                .arg(dir.write("baseline.json", &stored.to_string()))
                .args(more),
        )
    };
    gate(1e9, &[]).expect(1, "SLOWER");
    gate(1e-9, &[]).expect(0, "PASS");
    gate(1e9, &["--json", "/dev/full"]).expect(1, "cannot write /dev/full");
    gate(0.0, &[]).expect(2, "is no baseline");
}
