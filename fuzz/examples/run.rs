//! Fuzzes a run directory. It must either be refused, or be judged and reported without a panic.
//!
//! The input is the run's config, a zero byte, its `run.json`, and then its history files.
#![no_main]

use std::fs;

use tickline_orchestrator::StoredRun;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (texts, histories) = tickline_fuzz::split_histories(bytes);
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("history")).unwrap();
    for (name, text) in ["config.toml", "run.json"].into_iter().zip(texts.split(|byte| *byte == 0)) {
        fs::write(folder.path().join(name), text).unwrap();
    }
    for (node, history) in histories.into_iter().enumerate() {
        fs::write(folder.path().join(format!("history/n{node}.events")), history).unwrap();
    }
    if let Ok(run) = StoredRun::open(folder.path()) {
        run.write_report().unwrap();
    }
});
