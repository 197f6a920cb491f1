//! Fuzzes the parsers of times, shares, rates and sizes. An accepted value must be the same after it is printed and
//! parsed again.
#![no_main]

use tickline_netem::units::{Share, format_time, parse_rate, parse_size, parse_time};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(time) = parse_time(text) {
        assert_eq!(parse_time(&format_time(time)), Ok(time));
    }
    if let Ok(share) = text.parse::<Share>() {
        assert_eq!(share.to_string().parse(), Ok(share));
    }
    if let Ok(bits) = parse_rate(text) {
        assert_eq!(parse_rate(&format!("{bits}bit/s")), Ok(bits));
    }
    if let Ok(bytes) = parse_size(text) {
        assert_eq!(parse_size(&format!("{bytes}B")), Ok(bytes));
    }
});
