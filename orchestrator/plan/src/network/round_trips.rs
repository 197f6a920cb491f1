//! Parses a table of round trips, as a spreadsheet saves it.

use std::collections::{BTreeMap, HashSet};

use csv::{Position, ReaderBuilder, StringRecord, Trim};
use icu_normalizer::DecomposingNormalizerBorrowed;

use crate::config::values::Time;
use crate::config::{RoundTrips, TextValue};

/// Returns a form of a name that is the same in any letter case, and whichever way its accents are encoded.
pub(super) fn normalize_name(name: &str) -> String {
    DecomposingNormalizerBorrowed::new_nfd().normalize(name.trim()).to_lowercase()
}

/// Parses a matrix with regions along the top and down the side.
pub(super) fn parse_table(text: &str) -> Result<RoundTrips, String> {
    let delimiter = guess_delimiter(text);
    let content = blank_out_comments(text);
    // Spreadsheets that separate cells with semicolons write a decimal comma.
    let has_decimal_commas = delimiter == b';' && has_comma_between_digits(&content);
    let mut reader = ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .trim(Trim::All)
        .from_reader(content.as_bytes());
    let mut table = RoundTrips::new();
    let mut heading = None;
    let mut regions_seen = HashSet::new();
    for record in reader.records() {
        let record = record.map_err(|error| error.to_string())?;
        if record.iter().all(str::is_empty) {
            continue;
        }
        let Some(heading) = &heading else {
            heading = Some(record);
            continue;
        };
        let line = line_number(&record);
        let region = &record[0];
        if region.is_empty() {
            return Err(format!("line {line} has no region in its first cell"));
        }
        if !regions_seen.insert(normalize_name(region)) {
            return Err(format!(
                "line {line}: \"{region}\" has a second row; give a matrix, with one row for each region"
            ));
        }
        table.insert(region.to_owned(), parse_row(&record, heading, has_decimal_commas)?);
    }
    if table.values().all(BTreeMap::is_empty) {
        return Err(
            "it has no round trips; give a matrix with regions along the top and down the side".into()
        );
    }
    Ok(table)
}

/// Whether a line is part of the matrix. A blank line, a comment and Excel's `sep=` line are not.
fn is_content(line: &str) -> bool {
    !line.trim().is_empty() && !line.starts_with('#') && !line.starts_with("sep=")
}

/// Returns the delimiter that is most common in the heading. A tie goes to the later one in the list.
fn guess_delimiter(text: &str) -> u8 {
    let heading = text.lines().find(|line| is_content(line)).unwrap_or_default();
    let occurrences = |delimiter: &u8| heading.bytes().filter(|byte| byte == delimiter).count();
    [b'\t', b';', b','].into_iter().max_by_key(occurrences).unwrap_or(b',')
}

/// Replaces each line that is not part of the matrix by a space, so that the other lines keep their numbers.
fn blank_out_comments(text: &str) -> String {
    let lines: Vec<&str> = text.lines().map(|line| if is_content(line) { line } else { " " }).collect();
    lines.join("\n")
}

fn has_comma_between_digits(text: &str) -> bool {
    text.as_bytes().array_windows().any(|bytes| matches!(bytes, [b'0'..=b'9', b',', b'0'..=b'9']))
}

fn line_number(record: &StringRecord) -> u64 {
    record.position().map_or(0, Position::line)
}

/// Returns the round trips of one row, by the region at the top of each column. An empty cell or a `-` has none.
fn parse_row(
    record: &StringRecord,
    heading: &StringRecord,
    has_decimal_commas: bool,
) -> Result<BTreeMap<String, Time>, String> {
    let line = line_number(record);
    let mut row = BTreeMap::new();
    for (column, cell) in record.iter().enumerate().skip(1) {
        if cell.is_empty() || cell == "-" {
            continue;
        }
        let to = heading.get(column).unwrap_or_default();
        if to.is_empty() {
            return Err(format!(
                "line {line} has more cells than the first line has regions; start any title with #"
            ));
        }
        let time = parse_cell(cell, has_decimal_commas).map_err(|error| format!("line {line}: {error}"))?;
        if row.insert(to.to_owned(), time).is_some() {
            return Err(format!("\"{to}\" has a second column"));
        }
    }
    Ok(row)
}

/// Parses a time. A bare number is in milliseconds, as `ping` prints it.
fn parse_cell(cell: &str, has_decimal_commas: bool) -> Result<Time, String> {
    if has_decimal_commas && cell.contains('.') {
        return Err(format!(
            "the point in \"{cell}\" is ambiguous beside decimal commas; write it without one"
        ));
    }
    let mut time = if has_decimal_commas { cell.replace(',', ".") } else { cell.to_owned() };
    if time.ends_with(|last: char| last.is_ascii_digit()) {
        time.push_str("ms");
    }
    Time::read(&time)
}

#[cfg(test)]
mod tests {
    use super::parse_table;

    #[test]
    fn a_table_reads_the_same_from_any_spreadsheet() {
        let expected = parse_table(",eu,us\neu,,135.9\nus,136,\n").unwrap();
        assert_eq!(expected["eu"]["us"].to_string(), "135.9ms");
        for text in [
            "sep=;\nfrom;eu;us\n\neu;-;135,9\nus;136;\n;;",
            "# pings\nto\teu\tus\n\"eu\"\t\t 135.9 ms\nus\t0.136s",
        ] {
            assert_eq!(parse_table(text).as_ref(), Ok(&expected), "{text}");
        }
        assert!(parse_table(";a;b\na;2,5;1.210").unwrap_err().contains("ambiguous"));
        assert!(parse_table(",eu\n\nus,1,2").unwrap_err().contains("line 3"));
        assert!(parse_table(",eu\n,1").unwrap_err().contains("line 2 has no region"));
        assert!(parse_table(",a,b\neu,1,\nEU,,2").unwrap_err().contains("line 3: \"EU\" has a second row"));
    }
}
