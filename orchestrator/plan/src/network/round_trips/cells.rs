//! The names and the times in a table of round trips.

use icu_normalizer::DecomposingNormalizerBorrowed;

use crate::config::TextValue;
use crate::config::values::Time;

/// The ways in which a table says that it has no figure.
const BLANKS: [&str; 8] = ["", "-", "–", "—", "n/a", "na", "#n/a", "null"];

/// Returns a form of a name that is the same in any letter case, and whichever way its accents are encoded.
pub(crate) fn normalize_name(name: &str) -> String {
    DecomposingNormalizerBorrowed::new_nfd().normalize(name.trim()).to_lowercase()
}

pub(super) fn is_blank(cell: &str) -> bool {
    BLANKS.iter().any(|blank| blank.eq_ignore_ascii_case(cell))
}

/// Parses a time. A bare number is in milliseconds, as `ping` prints it, and may have an exponent.
pub(super) fn parse_time(cell: &str) -> Result<Time, String> {
    match cell.parse::<f64>() {
        Ok(number) if number.is_finite() => Time::read(&format!("{number}ms")),
        Ok(_) | Err(_) => Time::read(cell),
    }
}
