//! Figures and users' text, as the terminal and the reports both show them.

/// With commas between the thousands.
pub fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

pub fn rate(per_second: f64) -> String {
    if per_second < 1000.0 {
        format!("{per_second:.1}/s")
    } else {
        format!("{}/s", count(per_second.round() as u64))
    }
}

pub fn percent(share: f64) -> String {
    let decimals = if share == 0.0 { 0 } else { 1 + usize::from(share < 0.00995) };
    format!("{:.decimals$}%", share * 100.0)
}

/// Spells out control characters, so that text cannot move a cursor or spoil an XML file.
pub fn harmless(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for letter in text.chars() {
        if (letter.is_control() && letter != '\n' && letter != '\t')
            || matches!(letter, '\u{fffe}' | '\u{ffff}')
        {
            plain.extend(letter.escape_default());
        } else {
            plain.push(letter);
        }
    }
    plain
}
