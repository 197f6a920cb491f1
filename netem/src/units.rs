//! Times, shares and rates as people write them. A formatted value parses back to exactly itself.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::Invalid;

const BILLION: u64 = 1_000_000_000;

/// Splits `text` before the first character that `is_wanted` rejects.
fn split_while(text: &str, is_wanted: impl Fn(char) -> bool) -> (&str, &str) {
    let end = text.find(|c| !is_wanted(c)).unwrap_or(text.len());
    text.split_at(end)
}

/// Splits `20.5 ms` into `20.5` and `ms`.
pub(crate) fn split_number(text: &str) -> Result<(&str, &str), Invalid> {
    let text = text.trim();
    let (number, unit) = split_while(text, |c| c.is_ascii_digit() || c == '.');
    if text.contains(',') {
        let with_point = text.replace(',', ".");
        let without_comma = text.replace(',', "");
        Err(Invalid(format!(
            "the comma in \"{text}\" is ambiguous; write \"{with_point}\" or \"{without_comma}\""
        )))
    } else if text.starts_with('-') {
        Err(Invalid(format!("\"{text}\" is negative, and this cannot be")))
    } else if !number.contains(|c: char| c.is_ascii_digit()) || number.matches('.').count() > 1 {
        Err(Invalid(format!("\"{text}\" does not start with a number")))
    } else {
        Ok((number, unit.trim_start()))
    }
}

/// Multiplies a decimal number by `scale`, and rounds to the nearest whole number.
pub(crate) fn scaled(number: &str, scale: u64) -> Result<u64, Invalid> {
    match checked_scaled(number, scale) {
        None => Err(Invalid(format!("{number} is too large"))),
        Some(0) if number.contains(|c| ('1'..='9').contains(&c)) => {
            Err(Invalid(format!("{number} is too small to tell from zero")))
        }
        Some(value) => Ok(value),
    }
}

/// Returns `None` if the result does not fit.
fn checked_scaled(number: &str, scale: u64) -> Option<u64> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let fraction = &fraction[..fraction.len().min(15)];
    let divisor = 10u128.pow(fraction.len() as u32);
    let digits: u128 = format!("0{whole}{fraction}").parse().ok()?;
    let product = digits.checked_mul(scale.into())?;
    let rounded = product.checked_add(divisor / 2)? / divisor;
    u64::try_from(rounded).ok()
}

/// Writes `value / scale` in decimal. `scale` must be a power of ten.
fn decimal(value: u64, scale: u64) -> String {
    let text = format!("{}.{:0width$}", value / scale, value % scale, width = scale.ilog10() as usize);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// Reads `20ms`, `0.02 s`, `500µs` or `1m30s`.
pub fn parse_time(text: &str) -> Result<Duration, Invalid> {
    let text = text.trim();
    let mut rest = text;
    let mut total_ns = 0u64;
    loop {
        let (number, after) = split_number(rest)?;
        let (unit, after) = split_while(after, char::is_alphabetic);
        let unit_ns = match unit.to_lowercase().as_str() {
            "ns" | "nsec" | "nsecs" => 1,
            "us" | "µs" | "μs" | "usec" | "usecs" => 1_000,
            "ms" | "msec" | "msecs" => 1_000_000,
            "s" | "sec" | "secs" | "second" | "seconds" => BILLION,
            "m" | "min" | "mins" | "minute" | "minutes" => 60 * BILLION,
            "h" | "hour" | "hours" => 3600 * BILLION,
            "" if text == "0" => 0,
            "" if after.is_empty() => {
                return Err(Invalid(format!("{text} has no unit; write \"{text}ms\" or \"{text}s\"")));
            }
            _ => {
                return Err(Invalid(format!(
                    "\"{text}\" is not a time; the units are ns, us, ms, s, min and h"
                )));
            }
        };
        let part_ns = scaled(number, unit_ns)?;
        total_ns = total_ns.checked_add(part_ns).ok_or_else(|| Invalid(format!("{text} is too large")))?;
        rest = after.trim_start();
        if rest.is_empty() {
            return Ok(Duration::from_nanos(total_ns));
        }
    }
}

/// Writes a time exactly, in the largest of `s`, `ms`, `us` and `ns` that keeps the number at least 1. Zero
/// is `0ms`.
pub fn format_time(time: Duration) -> String {
    let ns = time.as_nanos() as u64;
    let units = [(BILLION, "s"), (1_000_000, "ms"), (1_000, "us"), (1, "ns")];
    let (scale, unit) = units.into_iter().find(|(scale, _)| ns >= *scale).unwrap_or((1_000_000, "ms"));
    format!("{}{unit}", decimal(ns, scale))
}

/// A part of a whole, from 0% to 100%, kept in parts per billion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Share(u32);

impl Share {
    /// The share 0%.
    pub const NONE: Self = Self(0);
    /// The share 100%.
    pub const ALL: Self = Self(BILLION as u32);

    /// Returns the share in parts per billion.
    pub fn ppb(self) -> u32 {
        self.0
    }

    /// Returns the share as a number from 0 to 1.
    pub fn fraction(self) -> f64 {
        f64::from(self.0) / 1e9
    }

    /// Returns 100% minus this share.
    pub fn complement(self) -> Self {
        Self(Self::ALL.0 - self.0)
    }

    /// Only zero needs no unit. The error for any other number suggests the two likely meanings.
    fn from_bare_number(number: &str) -> Result<Self, Invalid> {
        match scaled(number, BILLION) {
            Ok(0) => Ok(Self::NONE),
            Ok(as_fraction @ ..=BILLION) => {
                let percent = decimal(as_fraction, BILLION / 100);
                Err(Invalid(format!("{number} has no unit; write \"{number}%\" or \"{percent}%\"")))
            }
            Ok(_) | Err(_) => {
                Err(Invalid(format!("{number} has no unit; write \"{number}%\" or \"{number}ppm\"")))
            }
        }
    }
}

impl FromStr for Share {
    type Err = Invalid;

    /// Reads `1%`, `0.5 %` or `100ppm`.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (number, unit) = split_number(text)?;
        let ppb = match unit.to_lowercase().as_str() {
            "%" => scaled(number, BILLION / 100)?,
            "ppm" => scaled(number, 1_000)?,
            "ppb" => scaled(number, 1)?,
            "" => return Self::from_bare_number(number),
            _ => return Err(Invalid(format!("\"{text}\" is not a share; the units are %, ppm and ppb"))),
        };
        if ppb > BILLION {
            Err(Invalid(format!("{} is more than 100%", text.trim())))
        } else {
            Ok(Self(ppb as u32))
        }
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", decimal(self.0.into(), BILLION / 100))
    }
}

/// Splits a unit such as `Mbit` or `KiB` into the multiplier of its prefix and the rest.
pub(crate) fn split_prefix(unit: &str) -> (u64, &str) {
    let power = match unit.chars().next().map(|first| first.to_ascii_lowercase()) {
        Some('k') => 1,
        Some('m') => 2,
        Some('g') => 3,
        Some('t') => 4,
        _ => return (1, unit),
    };
    match unit[1..].strip_prefix(['i', 'I']) {
        Some(rest) => (1024u64.pow(power), rest),
        None => (1000u64.pow(power), &unit[1..]),
    }
}

/// Reads a rate as bits a second: `10Mbit`, `10 Mbit/s` and `10Mbps` are bits, and `1MB/s` is bytes.
pub fn parse_rate(text: &str) -> Result<u64, Invalid> {
    let (number, unit) = split_number(text)?;
    let (multiplier, unit) = split_prefix(unit);
    // Case matters only in the short forms, where `b` is a bit and `B` is a byte.
    let bits = match (unit, unit.to_lowercase().trim_end_matches("/s")) {
        (_, "bit" | "bits") | ("bps" | "b/s", _) => 1,
        ("B/s" | "Bps", _) | (_, "byte" | "bytes") => 8,
        _ => {
            let text = text.trim();
            return Err(Invalid(format!(
                "\"{text}\" is not a rate; write \"{number}Mbit\" for bits or \"{number}MB/s\" for bytes"
            )));
        }
    };
    scaled(number, multiplier * bits)
}

/// Reads `256MB`, `256 MiB` or `256m` as bytes.
pub fn parse_size(text: &str) -> Result<u64, Invalid> {
    let (number, unit) = split_number(text)?;
    match split_prefix(unit) {
        (multiplier @ 2.., "") | (multiplier, "B" | "b") => scaled(number, multiplier),
        _ => {
            Err(Invalid(format!("\"{}\" is not a size; write \"{number}MB\" or \"{number}GB\"", text.trim())))
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn spellings_of_one_time_agree() {
        for text in
            ["20ms", " 20 ms ", "0.02s", ".02 S", "20000us", "20000µs", "20000 μs", "10ms 10msec", "20MS"]
        {
            assert_eq!(parse_time(text), Ok(Duration::from_millis(20)), "{text}");
        }
        assert_eq!(parse_time("1m30s"), Ok(Duration::from_secs(90)));
    }

    #[test]
    fn what_is_ambiguous_is_refused_with_spellings_that_work() {
        let says = |error: Invalid, words: &str| assert!(error.0.contains(words), "{error}");
        says(parse_time("20").unwrap_err(), "\"20ms\"");
        says(parse_time("1,5ms").unwrap_err(), "\"1.5ms\"");
        says(parse_time("-1ms").unwrap_err(), "negative");
        says(parse_time("99999999999h").unwrap_err(), "too large");
        says("0.1".parse::<Share>().unwrap_err(), "\"0.1%\" or \"10%\"");
        says("101%".parse::<Share>().unwrap_err(), "more than 100%");
        says("0.00000001%".parse::<Share>().unwrap_err(), "too small");
        says(parse_rate("10MBPS").unwrap_err(), "\"10Mbit\"");
        says(parse_rate("10").unwrap_err(), "\"10MB/s\"");
    }

    #[test]
    fn rates_tell_bits_from_bytes() {
        for text in ["10Mbit", "10 Mbit/s", "10Mbps", "10mbps", "10000kbit", "1.25MB/s", "10000000bit/s"] {
            assert_eq!(parse_rate(text), Ok(10_000_000), "{text}");
        }
        assert_eq!(parse_rate("1KiB/s"), Ok(8192));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn what_is_written_reads_back(ns: u64, shift in 0..64u32, ppb in 0..=1_000_000_000u32) {
            let time = Duration::from_nanos(ns >> shift);
            prop_assert_eq!(parse_time(&format_time(time)), Ok(time));
            prop_assert_eq!(Share(ppb).to_string().parse(), Ok(Share(ppb)));
        }

        #[test]
        fn any_text_is_read_or_explained(text in "[0-9.,]{0,45}[ a-zA-Zµİ%/-]{0,6}[0-9.]{0,3}") {
            let errors = [parse_time(&text).err(), parse_rate(&text).err(), text.parse::<Share>().err()];
            prop_assert!(errors.iter().flatten().all(|error| !error.0.is_empty()));
        }
    }
}
