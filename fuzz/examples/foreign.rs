//! Fuzzes the histories of other tools: Jepsen logs, EDN and JSON Lines. A history must either be judged, or be
//! refused with an error whose line number, if it has one, is within the text.
#![no_main]

use tickline_history::foreign::ClientHistory;
use tickline_history::linear::{Budget, Model};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut budget = Budget::default();
    budget.memory_bytes = 1 << 20;
    for model in [Model::Register, Model::Kv] {
        match ClientHistory::parse(text, model) {
            Ok(history) => {
                let check = history.check(budget);
                assert_eq!(check.violations > 0, check.witness.is_some());
            }
            Err(error) => assert!(error.line.is_none_or(|line| line <= text.lines().count() + 1)),
        }
    }
});
