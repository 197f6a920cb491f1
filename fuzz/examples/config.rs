//! Fuzzes the config. The resolved form of an accepted config must load again, and resolve to the same text.
//!
//! Zero bytes divide the input. The first part is the config. The second is the file `side`, which the config may name
//! as a trace, a profile or a table of round trips. Each further part is an override.
#![no_main]

use tickline_orchestrator::Plan;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("config.toml");
    let mut parts = bytes.split(|byte| *byte == 0);
    std::fs::write(&path, parts.next().unwrap_or_default()).unwrap();
    std::fs::write(folder.path().join("side"), parts.next().unwrap_or_default()).unwrap();
    let overrides: Vec<String> = parts.map(|part| String::from_utf8_lossy(part).into()).collect();
    match Plan::load(&path, &overrides) {
        Ok(plan) => {
            let resolved = plan.to_toml().unwrap();
            std::fs::write(&path, &resolved).unwrap();
            assert_eq!(Plan::load(&path, &[]).unwrap().to_toml().unwrap(), resolved);
        }
        Err(error) => assert!(!error.to_string().is_empty()),
    }
});
