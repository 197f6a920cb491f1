//! Fuzzes the reader of `ping`'s output, and the fit. A fitted profile must have only real numbers.
#![no_main]

use tickline_netem::fit::{Pings, Profile};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(profile) = Pings::read(text).and_then(|pings| Profile::fit(&pings)) {
        assert!(!profile.to_string().contains("NaN"));
    }
});
