//! Reads a table of round trips from a file, and notices entries that look wrong.

mod cells;
mod doubts;
mod json;
mod matrix;

pub(super) use cells::normalize_name;
pub(super) use doubts::doubts;

use crate::config::RoundTrips;

/// Parses a table in CSV or JSON. Returns it with remarks on the parts of the text that were passed over.
pub(super) fn parse_table(text: &str) -> Result<(RoundTrips, Vec<String>), String> {
    // Text that is copied from a chat or a README may keep its code fences. Spaces keep the line numbers right.
    let lines: Vec<&str> =
        text.lines().map(|line| if line.starts_with("```") { " " } else { line }).collect();
    let text = &lines.join("\n");
    let mut remarks = Vec::new();
    let parse = if json::is_json(text) { json::parse } else { matrix::parse };
    let table = parse(text, &mut remarks)?;
    Ok((table, remarks))
}
