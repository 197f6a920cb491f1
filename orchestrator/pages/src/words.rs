//! Formats figures and users' text, in the same way for the terminal and for the reports.

/// Formats a number with commas between the thousands, as in `12,345`.
pub fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// Formats a rate, as in `96.6/s` or `9,230/s`.
pub fn rate(per_second: f64) -> String {
    if per_second < 1000.0 {
        format!("{per_second:.1}/s")
    } else {
        format!("{}/s", count(per_second.round() as u64))
    }
}

/// Formats a share from 0 to 1 as a percentage, as in `0%`, `0.25%` or `12.5%`.
pub fn percent(share: f64) -> String {
    let decimals = if share == 0.0 {
        0
    } else if share < 0.00995 {
        2
    } else {
        1
    };
    format!("{:.decimals$}%", share * 100.0)
}

/// Escapes control characters other than newline and tab, so that the text cannot move a terminal's cursor or make
/// an XML file invalid.
pub fn escape_control_characters(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        let is_control = character.is_control() && character != '\n' && character != '\t';
        let is_invalid_in_xml = matches!(character, '\u{fffe}' | '\u{ffff}');
        if is_control || is_invalid_in_xml {
            escaped.extend(character.escape_default());
        } else {
            escaped.push(character);
        }
    }
    escaped
}
