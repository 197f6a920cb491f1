//! Numbers as `tc` reads and prints them. Every word is in lower case.

use std::time::Duration;

use crate::Invalid;
use crate::units::{Share, parse_time, scaled, split_number, split_prefix};

/// Rewrites a word such as `1e-05%` or `+2ms` with a plain decimal number.
fn plain(word: &str) -> String {
    let word = word.strip_prefix('+').unwrap_or(word);
    let number = word.trim_end_matches(|c: char| !c.is_ascii_digit());
    match number.parse::<f64>() {
        Ok(value) if number.contains('e') && value.is_finite() => format!("{value}{}", &word[number.len()..]),
        Ok(_) | Err(_) => word.to_owned(),
    }
}

pub(super) fn time(word: &str) -> Result<Duration, Invalid> {
    parse_time(&plain(word))
}

/// Parses a share. The percent sign is optional.
pub(super) fn percent(word: &str) -> Result<Share, Invalid> {
    let word = plain(word);
    if word.ends_with(|c: char| c.is_ascii_digit() || c == '.') {
        format!("{word}%").parse()
    } else {
        word.parse()
    }
}

/// Parses a whole number. As in C, it is hexadecimal after `0x`, and octal after `0`.
pub(super) fn whole(word: &str) -> Result<u32, Invalid> {
    let parsed = match word.strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16),
        None if word.starts_with('0') => u32::from_str_radix(word, 8),
        None => word.parse(),
    };
    parsed.map_err(|_| {
        Invalid(format!("\"{word}\" is not a whole number from 0 to {}, with no leading zero", u32::MAX))
    })
}

/// Parses a size such as `10k`. Its prefixes are powers of 1,024.
pub(super) fn size(word: &str) -> Result<u32, Invalid> {
    if word.starts_with("0x") {
        return whole(word);
    }
    let text = plain(word);
    let (number, unit) = split_number(&text)?;
    let multiplier = match unit {
        "" | "b" => 1,
        "k" | "kb" => 1 << 10,
        "m" | "mb" => 1 << 20,
        "g" | "gb" => 1 << 30,
        "kbit" => 1 << 7,
        "mbit" => 1 << 17,
        "gbit" => 1 << 27,
        _ => return Err(Invalid(format!("\"{word}\" is not a size; write {number} or {number}k"))),
    };
    u32::try_from(scaled(number, multiplier)?).map_err(|_| Invalid(format!("{word} is too large")))
}

/// Parses a rate, and returns it in bits a second.
pub(super) fn rate(word: &str) -> Result<u64, Invalid> {
    let text = plain(word);
    let (number, unit) = split_number(&text)?;
    match split_prefix(unit) {
        (1, "") => scaled(number, 1),
        (multiplier, "bit") => scaled(number, multiplier),
        (multiplier, "bps") => scaled(number, multiplier * 8),
        (1, "%") => Err(Invalid(format!(
            "{word} is a share of a device's speed, and a link has none; write a rate such as 10mbit"
        ))),
        _ => Err(Invalid(format!(
            "\"{word}\" is not a rate; write {number}mbit for bits or {number}mbps for bytes"
        ))),
    }
}
